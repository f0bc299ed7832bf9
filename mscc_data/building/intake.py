"""Taking sources into a store: all are staged, and then the sound ones are admitted."""

from functools import partial

from mscc_data.building import admission
from mscc_data.building.admission import Arrival
from mscc_data.building.disk_space import estimate_bytes, require_disk_space
from mscc_data.building.duplicates import join_twins
from mscc_data.building.execution import Pool
from mscc_data.building.sources import Source
from mscc_data.building.splitting import assign_new_scenes
from mscc_data.building.staging import Stage, Staged, StagedPiece, stage_source
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log, warn_of
from mscc_data.store.arrays import kind_of
from mscc_data.store.manifest import Manifest, ShardKey
from mscc_data.store.writer import Writer


def stage_all(pool: Pool, stage: Stage, sources: list[Source], manifest: Manifest) -> list[Arrival]:
    """Stage the sources that the store lacks, and know the others again."""
    lost = {key.scene for key in manifest.missing() if not kind_of(key.array).source}
    files = [(s.source_checksum, s.file_name) for s in manifest.scenes]
    known = set(files) - {files[row] for row in lost}
    results: dict[Source, Staged] = {}

    def done(source: Source, staged: Staged) -> None:
        if staged.pieces and not results and len(sources) > 1:
            _check_room_early(stage, manifest, staged, len(sources) - len(known))
        results[source] = staged

    pool.run(partial(stage_source, stage, known=known), sources, "Reading", "scenes", done)
    arrivals = [Arrival(source, results[source]) for source in sources]
    admission.recognise(arrivals, manifest.scenes, stage.files.location)
    # A second copy of a known file was taken for the first.
    copies = [a.source for a in arrivals if not (a.rows or a.staged.pieces or a.staged.fault)]
    pool.run(partial(stage_source, stage), copies, "Reading", "copies", results.__setitem__)
    for arrival in arrivals:
        arrival.staged = results[arrival.source]
    return arrivals


def _check_room_early(stage: Stage, manifest: Manifest, first: Staged, scenes: int) -> None:
    """So that hours of reading do not end in a refusal. Halved, as one scene is a weak guide."""
    sized = manifest.emptied().set_size(stage.size or first.size)
    keys = [ShardKey(array, 0) for array in sized.arrays if sized.is_stored(array)]
    needed = estimate_bytes(sized, keys) * len(first.pieces) * scenes
    if needed / 2 > (stage.files.free_bytes() or needed):
        require_disk_space(stage.files, needed)


def admit(
    writer: Writer, manifest: Manifest, arrivals: list[Arrival], stage: Stage, credit: str
) -> None:
    """Commit the manifest with the new scenes, and move their cubes into place."""
    fitting = f"--fit {stage.fit}"
    new = [arrival for arrival in arrivals if not arrival.rows]
    if stage.size is None:
        manifest.set_size(admission.common_size(new, None if writer.is_new else manifest.size))
    if writer.is_new:
        _suit_recipe(manifest)
    waiting: dict[int, StagedPiece] = {}
    for arrival in arrivals:
        waiting |= _known_pieces(arrival, manifest, fitting if stage.size else None)
    records = admission.new_records(new, manifest.scenes, fitting, manifest.size, credit)
    for record, piece in records:
        waiting[len(manifest.scenes)] = piece
        manifest.scenes.append(record)
    join_twins(writer.files, manifest, {row: p.files["cube"] for row, p in waiting.items()})
    assign_new_scenes(manifest)
    rendered = [key for key in manifest.missing() if key.array != "cube"]
    require_disk_space(writer.files, estimate_bytes(manifest, rendered), announce=False)
    writer.commit(manifest)
    missing = set(manifest.missing())
    for row, piece in waiting.items():
        for array, (path, shard) in piece.files.items():
            if (key := ShardKey(array, row)) in missing:
                writer.files.move(path, manifest.path(key))
                writer.record(key, shard)


def _suit_recipe(manifest: Manifest) -> None:
    if (suited := manifest.recipe.for_size(manifest.size)) != manifest.recipe:
        log.info(
            "An MS image of %dx%d averages the scene: ms_resampling is area.", *manifest.ms_size
        )
    manifest.recipe = suited
    warn_of(filter(None, [suited.ms_caveat(manifest.size)]))


def _known_pieces(
    arrival: Arrival, manifest: Manifest, fitting: str | None
) -> dict[int, StagedPiece]:
    """The staged pieces of a scene that the store has already, which must be read as it was."""
    pieces = {piece.content: piece for piece in arrival.staged.pieces}
    found = {}
    for row in arrival.rows:
        scene, now = manifest.scenes[row], arrival.source.settings
        read_with, fitted, how = scene.settings.partition("--fit")
        refitted = fitted and (fitting or pieces) and fitting != fitted + how
        if read_with.strip() != now or refitted or (pieces and scene.content not in pieces):
            asked = " ".join(filter(None, (now, fitting))) or "none"
            raise MsccError(
                f"{arrival.source.shown} is in the store as {scene.name}, read with "
                f"{scene.settings or 'no options'}, not with {asked}. "
                "Repeat its options, or choose another output."
            )
        if arrival.name not in ("", scene.whole_name):
            raise MsccError(
                f"{arrival.source.shown} is in the store as {scene.whole_name}, and --names would "
                f"call it {arrival.name}. Scenes keep their names: choose another output."
            )
        if pieces:
            found[row] = pieces[scene.content]
    return found
