"""Name the scenes that join a store, and make their records for the manifest.

Names must differ in more than their case, because an export uses them as file names.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator

from mscc_data.building.sources import Source
from mscc_data.building.staging import StagedPiece
from mscc_data.building.validation import Candidate
from mscc_data.imaging.quality import DUPLICATE, flag_note
from mscc_data.note import Note
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log, log_note
from mscc_data.runtime.text import format_count, format_names
from mscc_data.store.manifest import SceneRecord
from mscc_data.store.manifest_file import is_scene_name


def apply_name_pattern(candidates: list[Candidate], pattern: str) -> None:
    """Set each candidate's `requested_name` from the pattern of `--names`.

    Bad scenes are numbered too, so that leaving one out does not change the names of the others.
    Stray files are not numbered.
    """
    scenes = [candidate for candidate in candidates if not candidate.staged.is_stray]
    for index, candidate in enumerate(scenes):
        candidate.requested_name = format_scene_name(pattern, index, candidate.source.name)


def format_scene_name(pattern: str, index: int, name: str) -> str:
    """Fill in a pattern's `{index}` and `{name}`. Raise `MsccError` if no valid name results."""
    try:
        scene_name = pattern.format(index=index, name=name)
    except (KeyError, IndexError, ValueError, AttributeError, TypeError):
        scene_name = ""
    if not is_scene_name(scene_name):
        raise MsccError(
            f'--names "{pattern}" does not give a valid scene name. A pattern may use the fields '
            '{index} and {name}, as in "SC{index:03d}_B". The name must not be empty, be too long '
            "or contain a slash."
        )
    return scene_name


def make_scene_records(
    candidates: list[Candidate],
    stored_scenes: list[SceneRecord],
    fit_option: str,
    size: tuple[int, int],
    credit: str,
) -> list[tuple[SceneRecord, StagedPiece]]:
    """Make a record with a unique name for each new piece, and log the scenes' flags and notes.

    Parameters
    ----------
    candidates
        The new scenes, all without a fault.
    stored_scenes
        The scenes that the store already has.
    fit_option
        The text `--fit METHOD`, which is recorded for the scenes whose size was changed.
    size
        The store's height and width in pixels.
    credit
        The makers and the licence of the new scenes.

    Returns
    -------
    list[tuple[SceneRecord, StagedPiece]]
        Each new record, with the piece that it describes.

    Raises
    ------
    MsccError
        If `--names` gives a scene a name that is taken.
    """
    taken_names = {
        name.casefold() for scene in stored_scenes for name in (scene.name, scene.whole_name)
    }
    default_name_counts = Counter(candidate.source.name.casefold() for candidate in candidates)
    first_name_by_content: dict[str, str] = {}
    for scene in stored_scenes:
        first_name_by_content.setdefault(scene.group, scene.whole_name)

    records = []
    for candidate in candidates:
        source = candidate.source
        staged = candidate.staged
        is_ambiguous = default_name_counts[source.name.casefold()] > 1
        name = _choose_name(candidate, taken_names, is_ambiguous)
        taken_names |= _names_used(candidate, name)

        flags = dict(staged.flags)
        original_name = first_name_by_content.setdefault(staged.content, name)
        if original_name != name:
            flags[DUPLICATE] = f"the same pixels as {original_name}"
        for flag, evidence in flags.items():
            log.warning("%s: %s: %s.", source.display_path, flag, evidence)
        flag_notes = [flag_note(flag, evidence) for flag, evidence in flags.items()]

        was_fitted = staged.size != size
        settings = f"{source.settings} {fit_option}" if was_fitted else source.settings
        for piece in staged.pieces:
            record = SceneRecord(
                name=name + piece.suffix,
                content=piece.content,
                group=staged.content,
                source=source.label,
                source_checksum=staged.checksum,
                settings=settings.strip(),
                tile=piece.suffix,
                credit=credit,
                sketch=staged.sketch,
                flags=tuple(flags),
                notes=(*staged.notes, *flag_notes),
            )
            records.append((record, piece))
    _log_notes(candidates)
    _warn_of_radiance(candidates)
    return records


def _choose_name(candidate: Candidate, taken_names: set[str], is_ambiguous: bool) -> str:
    """Return the name that `--names` asks for, or else the first name that is not taken."""
    source = candidate.source

    def is_free(name: str) -> bool:
        return taken_names.isdisjoint(_names_used(candidate, name))

    if candidate.requested_name:
        if not is_free(candidate.requested_name):
            raise MsccError(
                f'--names gives {source.display_path} the name "{candidate.requested_name}", which '
                "another scene already has. Use a different pattern for each folder, and include "
                "{index} in the pattern."
            )
        return candidate.requested_name
    name = next(name for name in _possible_names(source, is_ambiguous) if is_free(name))
    if name != source.name:
        log.info(
            "%s is called %s in the store, because another scene already has the same name.",
            source.display_path,
            name,
        )
    return name


def _possible_names(source: Source, is_ambiguous: bool) -> Iterator[str]:
    """Yield names in order of preference. New scenes that share a default name all forgo it."""
    if not is_ambiguous:
        yield source.name
    yield source.qualified_name
    for number in itertools.count(2):
        yield f"{source.qualified_name}_{number}"


def _names_used(candidate: Candidate, name: str) -> set[str]:
    """Return the case-folded names that a scene of this name and its tiles would use."""
    tile_names = {(name + piece.suffix).casefold() for piece in candidate.staged.pieces}
    return {name.casefold()} | tile_names


def _log_notes(candidates: list[Candidate]) -> None:
    """Log each distinct note once, however many scenes have it."""
    paths_by_note: dict[Note, list[str]] = defaultdict(list)
    for candidate in candidates:
        for note in candidate.staged.notes:
            paths_by_note[note].append(candidate.source.display_path)
    for note, paths in paths_by_note.items():
        log_note(format_names(paths, 1), note)


def _warn_of_radiance(candidates: list[Candidate]) -> None:
    """Warn once of all the scenes that hold radiance instead of reflectance."""
    names = [candidate.source.name for candidate in candidates if candidate.staged.is_radiance]
    if names:
        log.warning(
            "the values of %s (%s) are radiance, not reflectance, so the illuminant of the "
            "capture tints the ground truth. Mark a white patch with --white X,Y,W,H.",
            format_count(len(names), "scene"),
            format_names(names, 3),
        )
