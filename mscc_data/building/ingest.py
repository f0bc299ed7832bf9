"""Ingest scenes: bring sources into a store as 16-bit cubes, from which images are then rendered.

`stage_sources` reads all the sources into the scratch folder. After the caller has dealt with the
bad scenes, `add_scenes` adds the others to the manifest and moves their cubes into the store.
"""

from functools import partial

from mscc_data.building import validation
from mscc_data.building.disk_space import estimate_bytes, require_disk_space
from mscc_data.building.duplicates import group_near_duplicates
from mscc_data.building.execution import Pool
from mscc_data.building.scene_records import make_scene_records
from mscc_data.building.sources import Source
from mscc_data.building.splitting import assign_new_scenes
from mscc_data.building.staging import StagedPiece, StagingResult, StagingSettings, stage_source
from mscc_data.building.validation import Candidate
from mscc_data.runtime.progress import log, log_warnings
from mscc_data.store.arrays import kind_of
from mscc_data.store.manifest import Manifest, ShardKey
from mscc_data.store.writer import Writer

# One scene is a weak guide to the others, so the early check of disk space refuses only if the
# estimate exceeds the free space by this factor.
_EARLY_ESTIMATE_MARGIN = 2


def stage_sources(
    pool: Pool, settings: StagingSettings, sources: list[Source], manifest: Manifest
) -> list[Candidate]:
    """Stage the sources that a store lacks, and recognise the sources that it already has.

    Parameters
    ----------
    pool
        The workers that read the sources.
    settings
        Where and how to stage.
    sources
        All the sources that the user gave.
    manifest
        The store's manifest, which this function does not change.

    Returns
    -------
    list[Candidate]
        One candidate for each source, in the same order. Bad scenes are included.

    Raises
    ------
    MsccError
        If a source has changed since it was rendered, or the disk is clearly too small.
    """
    stored_sources = _intact_stored_sources(manifest)
    results: dict[Source, StagingResult] = {}

    def keep_result(source: Source, result: StagingResult) -> None:
        is_first_result = not results
        if is_first_result and result.pieces and len(sources) > 1:
            new_count = len(sources) - len(stored_sources)
            _check_disk_space_early(settings, manifest, result, new_count)
        results[source] = result

    stage_if_new = partial(stage_source, settings, stored_sources=stored_sources)
    pool.run(stage_if_new, sources, "Reading", "scenes", on_result=keep_result)
    candidates = [Candidate(source, results[source]) for source in sources]
    validation.match_stored_scenes(candidates, manifest.scenes, settings.files.location)

    # A second copy of a stored source has the same checksum and file name, so it was not read.
    # It has now turned out to be a new scene.
    copies = [
        candidate.source
        for candidate in candidates
        if not (candidate.stored_rows or candidate.staged.pieces or candidate.staged.fault)
    ]
    pool.run(partial(stage_source, settings), copies, "Reading", "copies", on_result=keep_result)
    for candidate in candidates:
        candidate.staged = results[candidate.source]
    return candidates


def add_scenes(
    writer: Writer,
    manifest: Manifest,
    candidates: list[Candidate],
    settings: StagingSettings,
    credit: str,
) -> None:
    """Add the new scenes to a manifest, commit it, and move the staged cubes into the store.

    Parameters
    ----------
    writer
        The store.
    manifest
        The manifest to change and commit: a copy of the store's, or the first one of a new store.
    candidates
        The candidates without a fault. A stored scene among them gets its cube back if the store
        has lost the cube.
    settings
        The settings with which the candidates were staged.
    credit
        The makers and the licence of the new scenes.

    Raises
    ------
    MsccError
        If the scenes differ in size, a stored scene is given with other options, a requested name
        is taken, or the disk is too small. Nothing has then been committed.
    """
    fit_option = f"--fit {settings.fit}"
    new_candidates = [candidate for candidate in candidates if not candidate.stored_rows]
    if settings.size is None:
        store_size = None if writer.is_new else manifest.size
        manifest.set_size(validation.common_size(new_candidates, store_size))
    if writer.is_new:
        _adapt_recipe_to_size(manifest)

    pieces_by_row = _check_stored_scenes(
        candidates, manifest, fit_option if settings.size else None
    )
    stored_rows = [row for candidate in candidates for row in candidate.stored_rows]
    if credit and any(manifest.scenes[row].credit != credit for row in stored_rows):
        log.warning(
            "--credit is only for new scenes. Those already in the store keep their credit."
        )
    records = make_scene_records(new_candidates, manifest.scenes, fit_option, manifest.size, credit)
    for record, piece in records:
        pieces_by_row[len(manifest.scenes)] = piece
        manifest.scenes.append(record)
    staged_cubes = {row: piece.files["cube"] for row, piece in pieces_by_row.items()}
    group_near_duplicates(writer.files, manifest, staged_cubes)
    assign_new_scenes(manifest)

    # The cubes are on the disk already.
    unwritten = [key for key in manifest.missing() if key.array != "cube"]
    require_disk_space(writer.files, estimate_bytes(manifest, unwritten), announce=False)
    writer.commit(manifest)
    _move_into_store(writer, pieces_by_row)


def _intact_stored_sources(manifest: Manifest) -> set[tuple[str, str]]:
    """Return the checksum and the file name of each source that need not be read again."""
    sources = [(scene.source_checksum, scene.file_name) for scene in manifest.scenes]
    # The arrays that are not derived from another array can come only from the source.
    damaged_rows = {key.scene for key in manifest.missing() if not kind_of(key.array).source}
    return set(sources) - {sources[row] for row in damaged_rows}


def _check_disk_space_early(
    settings: StagingSettings, manifest: Manifest, first_result: StagingResult, source_count: int
) -> None:
    """Extrapolate from the first staged scene, so that hours of reading do not end in a refusal."""
    sized = manifest.without_scenes().set_size(settings.size or first_result.size)
    keys_of_one_piece = [ShardKey(array, 0) for array in sized.arrays if sized.is_stored(array)]
    piece_count = len(first_result.pieces) * source_count
    needed_bytes = estimate_bytes(sized, keys_of_one_piece) * piece_count
    free_bytes = settings.files.free_bytes()
    if free_bytes and needed_bytes > _EARLY_ESTIMATE_MARGIN * free_bytes:
        require_disk_space(settings.files, needed_bytes)


def _adapt_recipe_to_size(manifest: Manifest) -> None:
    """Switch a new store's recipe to averaging if its MS images are one pixel high or wide."""
    recipe = manifest.recipe.for_size(manifest.size)
    if recipe != manifest.recipe:
        log.info(
            "The MS image is only %dx%d pixels (height x width), so ms_resampling is set to "
            '"area", which averages the scene.',
            *manifest.ms_size,
        )
    manifest.recipe = recipe
    if caveat := recipe.ms_caveat(manifest.size):
        log_warnings([caveat])


def _check_stored_scenes(
    candidates: list[Candidate], manifest: Manifest, fit_option: str | None
) -> dict[int, StagedPiece]:
    """Check the options of the stored scenes, and return the pieces staged again, by their row."""
    pieces_by_row = {}
    for candidate in candidates:
        pieces_by_content = {piece.content: piece for piece in candidate.staged.pieces}
        for row in candidate.stored_rows:
            scene = manifest.scenes[row]
            validation.require_same_options(candidate, scene, fit_option)
            if pieces_by_content:
                pieces_by_row[row] = pieces_by_content[scene.content]
    return pieces_by_row


def _move_into_store(writer: Writer, pieces_by_row: dict[int, StagedPiece]) -> None:
    """Move the staged files that the store lacks to their places, and record them."""
    missing = set(writer.manifest.missing())
    for row, piece in pieces_by_row.items():
        for array, (staged_path, shard) in piece.files.items():
            key = ShardKey(array, row)
            if key in missing:
                writer.files.move(staged_path, writer.manifest.path(key))
                writer.record(key, shard)
