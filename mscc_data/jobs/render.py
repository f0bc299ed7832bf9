"""Render scenes into a store."""

import os
from collections.abc import Sequence
from functools import partial
from typing import get_args

from mscc_data.building import admission
from mscc_data.building.admission import Arrival
from mscc_data.building.completion import complete, expected_bytes, require_room
from mscc_data.building.execution import Pool, open_pool
from mscc_data.building.ingredients import (
    Choice,
    NameOrFile,
    add_camera,
    add_cameras,
    first_manifest,
    require_same,
)
from mscc_data.building.placement import place_new_scenes
from mscc_data.building.sources import Regions, Source, find_sources
from mscc_data.building.staging import Stage, Staged, StagedPiece, stage_source
from mscc_data.building.transfer import copy_store
from mscc_data.files.access import Files, LocalFiles
from mscc_data.files.locations import Location, files_at
from mscc_data.formats.wavelengths import GivenWavelengths, given_wavelengths
from mscc_data.imaging.preparation import Fit
from mscc_data.runtime.errors import MsccError
from mscc_data.store import manifest_file, reader
from mscc_data.store.arrays import kind_of
from mscc_data.store.manifest import Manifest, ShardKey
from mscc_data.store.writer import Writer, writing


def render(
    scenes: Location | Sequence[Location],
    output: Location,
    *,
    cameras: Sequence[NameOrFile] = (),
    ms_sensor: NameOrFile | None = None,
    illuminants: NameOrFile | None = None,
    illuminant_ids: Sequence[int] | None = None,
    recipe: NameOrFile | None = None,
    builtin: bool = False,
    compact: bool = False,
    size: tuple[int, int] | None = None,
    fit: Fit | None = None,
    wavelengths: GivenWavelengths | None = None,
    key: str | None = None,
    masks: Regions | None = None,
    whites: Regions | None = None,
    names: str | None = None,
    credit: str = "",
    skip_bad: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> reader.Store:
    """Render scenes, or the cubes of a store, into the store `output`, and open it.

    The arguments are the options of `mscc-data render`. A store that exists is finished, or grows
    by the new scenes and cameras; what it holds is never rewritten.
    """
    locations = [scenes] if isinstance(scenes, str | os.PathLike) else list(scenes)
    cameras = [cameras] if isinstance(cameras, str | os.PathLike) else cameras
    choice = Choice(cameras, ms_sensor, illuminants, illuminant_ids, recipe, builtin)
    if fit not in (None, *get_args(Fit)) or not locations:
        raise MsccError("render needs scenes, and a `fit` of crop, resize or tile.")
    if stores := [files for files in map(files_at, locations) if _is_store(files)]:
        if len(locations) > 1 or any((size, fit, key, masks, whites, names, credit)):
            raise MsccError(
                f"{stores[0].location} is a store, whose scenes are rendered as they are. Give it "
                "alone, without the options for reading and fitting scenes."
            )
        _render_store(stores[0], output, choice, compact, workers, scheduler)
        return reader.open(output)
    if names:
        admission.patterned_name(names, 0, "scene")
    sources = find_sources(locations, given_wavelengths(wavelengths), key, masks, whites)
    with writing(output, create=True) as writer:
        manifest = _manifest(writer, choice, compact, size)
        if fit and not size and writer.is_new:
            raise MsccError(f"--fit {fit} needs a size to fit to. Add --size HxW.")
        target = manifest.size if size or fit else None
        stage = Stage(writer.files, manifest.recipe, target, fit or "crop")
        with open_pool(workers, scheduler) as pool:
            arrivals = _stage_all(pool, stage, sources, manifest)
            if names:
                admission.number(arrivals, names)
            _admit(writer, manifest, admission.sound(arrivals, skip_bad), stage, credit)
            complete(writer, pool)
    return reader.open(output)


def _is_store(files: Files) -> bool:
    """Whether a place has a store's manifest; a folder of scenes may have a list of that name."""
    if isinstance(files, LocalFiles) and not files.root.is_dir():
        return False
    try:
        return b'"mscc-store"' in files.read_range(manifest_file.MANIFEST, 0, 64)
    except (FileNotFoundError, NotADirectoryError):
        return False


def _render_store(
    source: Files,
    output: Location,
    choice: Choice,
    compact: bool,
    workers: int | None,
    scheduler: str | None,
) -> None:
    origin = manifest_file.require(source)
    wanted = origin.copy()
    add_cameras(wanted, choice, source.location)
    with writing(output, create=True) as writer, open_pool(workers, scheduler) as pool:
        if source.is_same_place(writer.files):
            if compact and not origin.compact:
                raise MsccError(f"{source.location} cannot become compact in place. Give a new -o.")
            manifest = writer.manifest.copy()
            manifest.cameras, manifest.arrays = wanted.cameras, wanted.arrays
            writer.commit(manifest)
            complete(writer, pool)
        else:
            copy_store(source, wanted, writer, pool, compact=compact)


def _manifest(
    writer: Writer, choice: Choice, compact: bool, size: tuple[int, int] | None
) -> Manifest:
    """The store's manifest with the chosen cameras; for a new store, one without scenes."""
    location = writer.files.location
    if not writer.is_new and "cube" not in writer.manifest.arrays:
        raise MsccError(f"{location} was imported, and cannot take rendered scenes. Give a new -o.")
    asked = first_manifest(choice, with_cameras=writer.is_new)
    asked.compact = compact
    if writer.is_new:
        return _with_size(asked, size or asked.size)
    manifest = writer.manifest.copy()
    require_same(manifest, _with_size(asked, size or manifest.size), location)
    for record in asked.cameras.values():
        add_camera(manifest, record)
    return manifest


def _with_size(manifest: Manifest, size: tuple[int, int]) -> Manifest:
    manifest.size = int(size[0]), int(size[1])
    manifest.ms_size = manifest.recipe.ms_size_for(manifest.size)
    return manifest


def _stage_all(
    pool: Pool, stage: Stage, sources: list[Source], manifest: Manifest
) -> list[Arrival]:
    lost = {key.scene for key in manifest.missing() if not kind_of(key.array).source}
    files = [(s.source_checksum, s.source.partition("/")[2]) for s in manifest.scenes]
    known = set(files) - {files[row] for row in lost}
    results: dict[Source, Staged] = {}

    def done(source: Source, staged: Staged) -> None:
        if staged.pieces and not results and len(sources) > 1:
            _check_room_early(stage, manifest, staged, len(sources) - len(known))
        results[source] = staged

    pool.run(partial(stage_source, stage, known=known), sources, ("Reading", "scenes"), done)
    arrivals = [Arrival(source, results[source]) for source in sources]
    admission.recognise(arrivals, manifest.scenes, stage.files.location)
    # A second copy of a known file was taken for the first.
    copies = [a.source for a in arrivals if not (a.rows or a.staged.pieces or a.staged.fault)]
    pool.run(partial(stage_source, stage), copies, ("Reading", "copies"), results.__setitem__)
    for arrival in arrivals:
        arrival.staged = results[arrival.source]
    return arrivals


def _check_room_early(stage: Stage, manifest: Manifest, first: Staged, scenes: int) -> None:
    """So that hours of reading do not end in a refusal. Halved, as one scene is a weak guide."""
    sized = _with_size(manifest.emptied(), stage.size or first.size)
    keys = [ShardKey(array, 0) for array in sized.arrays if sized.is_stored(array)]
    needed = expected_bytes(sized, keys) * len(first.pieces) * scenes
    if needed / 2 > (stage.files.free_bytes() or needed):
        require_room(stage.files, needed)


def _admit(
    writer: Writer, manifest: Manifest, arrivals: list[Arrival], stage: Stage, credit: str
) -> None:
    """Commit the manifest with the new scenes, and move their cubes into place."""
    fitting = f"--fit {stage.fit}"
    new = [arrival for arrival in arrivals if not arrival.rows]
    if stage.size is None:
        _with_size(manifest, admission.common_size(new, None if writer.is_new else manifest.size))
    waiting: dict[int, StagedPiece] = {}
    for arrival in arrivals:
        waiting |= _known_pieces(arrival, manifest, fitting if stage.size else None)
    records = admission.new_records(new, manifest.scenes, fitting, manifest.size, credit)
    for record, piece in records:
        waiting[len(manifest.scenes)] = piece
        manifest.scenes.append(record)
    place_new_scenes(manifest)
    rendered = [key for key in manifest.missing() if key.array != "cube"]
    require_room(writer.files, expected_bytes(manifest, rendered), tell=False)
    writer.commit(manifest)
    missing = set(manifest.missing())
    for row, piece in waiting.items():
        for array, (path, shard) in piece.files.items():
            if (key := ShardKey(array, row)) in missing:
                writer.files.move(path, manifest.path(key))
                writer.record(key, shard)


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
