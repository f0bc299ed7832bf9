"""Validate staged scenes before they join a store.

A *candidate* is a source together with the result of staging it. The checks make sure that a store
never mixes two versions of a scene, two ways of reading a scene, or two image sizes.
"""

from collections import defaultdict
from dataclasses import dataclass

from mscc_data.building.sources import Source
from mscc_data.building.staging import StagingResult
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import format_names
from mscc_data.store.manifest import SceneRecord

_MAX_FAULTS_SHOWN = 10


@dataclass
class Candidate:
    """A source that may join a store, or that the store already has.

    Attributes
    ----------
    source
        The scene's files and options.
    staged
        The result of staging the source.
    stored_rows
        The rows of the store's scenes that were made from this source: one row, or one for each
        tile. Empty for a new source.
    requested_name
        The name that `--names` gives the scene, or empty.
    """

    source: Source
    staged: StagingResult
    stored_rows: tuple[int, ...] = ()
    requested_name: str = ""


def match_stored_scenes(
    candidates: list[Candidate], scenes: list[SceneRecord], location: str
) -> None:
    """Recognise the candidates that a store already has, and set their `stored_rows`.

    A candidate matches a stored scene if the file names and the checksums are equal. Each stored
    scene matches at most one candidate, so a second copy of a file counts as new.

    Parameters
    ----------
    candidates
        The candidates to change.
    scenes
        The store's scenes.
    location
        The store's path or URL, for messages.

    Raises
    ------
    MsccError
        If a source has changed since it was rendered into the store.
    """
    unmatched_rows: dict[str, list[int]] = {}  # By the name of the whole scene.
    for row, scene in enumerate(scenes):
        unmatched_rows.setdefault(scene.whole_name, []).append(row)
    scenes_by_file_name: dict[str, list[SceneRecord]] = defaultdict(list)
    for rows in unmatched_rows.values():
        first_tile = scenes[rows[0]]
        scenes_by_file_name[first_tile.file_name].append(first_tile)

    def unmatched_namesakes(candidate: Candidate) -> list[SceneRecord]:
        """List the unmatched scenes with a candidate's file name, unless it has its match."""
        if candidate.stored_rows:
            return []
        namesakes = scenes_by_file_name[candidate.source.file_name]
        return [scene for scene in namesakes if scene.whole_name in unmatched_rows]

    # Files that are still in their folder are matched first, and then files that have moved.
    for allow_moved in (False, True):
        for candidate in candidates:
            for scene in unmatched_namesakes(candidate):
                is_same_folder = scene.source == candidate.source.label
                is_same_content = scene.source_checksum == candidate.staged.checksum
                if is_same_content and (is_same_folder or allow_moved):
                    candidate.stored_rows = tuple(unmatched_rows.pop(scene.whole_name))
                    break

    for candidate in candidates:
        for scene in unmatched_namesakes(candidate):
            if scene.source == candidate.source.label and not candidate.staged.fault:
                raise MsccError(
                    f"{candidate.source.display_path} has changed since it was rendered into "
                    f"{location} as {scene.whole_name}: the file's checksum differs, or another "
                    "file in the same folder now counts as part of the scene. Render into a new "
                    "store, or give the scene another name."
                )


def reject_bad_scenes(candidates: list[Candidate], skip_bad: bool) -> list[Candidate]:
    """Refuse or drop the candidates that have a fault.

    Stray files, which hold no cube, are dropped with a warning as long as one scene is good.

    Parameters
    ----------
    candidates
        All the candidates.
    skip_bad
        Whether to drop bad scenes with a warning, instead of refusing them.

    Returns
    -------
    list[Candidate]
        The candidates without a fault.

    Raises
    ------
    MsccError
        If a scene is bad and `skip_bad` is false, or if no scene is good. The message lists the
        first ten faults.
    """
    strays = [candidate for candidate in candidates if candidate.staged.is_stray]
    if strays:
        paths = [candidate.source.display_path for candidate in strays]
        log.warning("skipped files that hold no cube: %s.", format_names(paths))

    good = [candidate for candidate in candidates if not candidate.staged.fault]
    bad = [candidate for candidate in candidates if candidate.staged.fault]
    if good:
        bad = [candidate for candidate in bad if not candidate.staged.is_stray]
    faults = [candidate.staged.fault for candidate in bad]
    if faults and not (skip_bad and good):
        heading = f"{len(faults)} scenes cannot be used:\n" if len(faults) > 1 else ""
        advice = "\nAdd --skip-bad to render the other scenes." if good else ""
        raise MsccError(heading + "\n".join(faults[:_MAX_FAULTS_SHOWN]) + advice)
    for fault in faults:
        log.warning("left out a scene: %s", fault)
    return good


def common_size(candidates: list[Candidate], store_size: tuple[int, int] | None) -> tuple[int, int]:
    """Find the image size that the new scenes and the store share.

    Parameters
    ----------
    candidates
        The new scenes, staged at their own sizes.
    store_size
        The store's height and width in pixels, or None for a new store.

    Returns
    -------
    tuple[int, int]
        The height and width in pixels.

    Raises
    ------
    MsccError
        If the sizes differ.
    """
    names_by_size: dict[tuple[int, int], list[str]] = {}
    if store_size:
        names_by_size[store_size] = ["the store"]
    for candidate in candidates:
        if candidate.staged.pieces:
            names_by_size.setdefault(candidate.staged.size, []).append(candidate.source.name)
    if len(names_by_size) > 1:
        sizes = [
            f"{height}x{width} ({format_names(names, 3)})"
            for (height, width), names in names_by_size.items()
        ]
        raise MsccError(
            f"the scenes have different sizes (height x width): {format_names(sizes, 8)}. Choose "
            "one size with --size HxW, and add --fit crop, --fit resize or --fit tile."
        )
    return next(iter(names_by_size))


def require_same_options(candidate: Candidate, scene: SceneRecord, fit_option: str | None) -> None:
    """Check that a source is given with the options by which the store's scene was made from it.

    Parameters
    ----------
    candidate
        A source that the store already has. It has pieces only if it had to be staged again.
    scene
        The store's record of the scene, or of one of its tiles.
    fit_option
        The text `--fit METHOD` if this render fits scenes to a size, and otherwise None.

    Raises
    ------
    MsccError
        If the options for reading, fitting or naming differ, or staging gave other pixels.
    """
    source = candidate.source
    pieces = candidate.staged.pieces
    # A record's settings end with the --fit option if the scene's size was changed.
    stored_reading_options, fit_flag, fit_method = scene.settings.partition("--fit")
    stored_fit_option = fit_flag + fit_method

    reading_differs = stored_reading_options.strip() != source.settings
    # The user may leave out the --fit option, unless the scene has to be staged again.
    fit_matters = bool(stored_fit_option) and bool(fit_option or pieces)
    fit_differs = fit_matters and fit_option != stored_fit_option
    pixels_differ = bool(pieces) and all(piece.content != scene.content for piece in pieces)
    if reading_differs or fit_differs or pixels_differ:
        given_options = " ".join(text for text in (source.settings, fit_option) if text)
        raise MsccError(
            f"{source.display_path} is already in the store as {scene.name}, but with other "
            f"options or other pixels. It was read with {scene.settings or 'no options'}, and this "
            f"command gives {given_options or 'no options'}. Use the same options as before, or "
            "choose another output."
        )
    if candidate.requested_name and candidate.requested_name != scene.whole_name:
        raise MsccError(
            f"{source.display_path} is already in the store as {scene.whole_name}, but --names "
            f"would call it {candidate.requested_name}. A scene in a store cannot be renamed. "
            "Choose another output."
        )
