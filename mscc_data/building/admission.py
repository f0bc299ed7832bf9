"""Which staged scenes join a store, and under which names. The store never ends up mixed."""

import itertools
from collections import Counter, defaultdict
from dataclasses import dataclass

from mscc_data.building.sources import Source
from mscc_data.building.staging import Staged, StagedPiece
from mscc_data.imaging.quality import DUPLICATE, flag_note
from mscc_data.note import Note, log_note
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import counted, some_of
from mscc_data.store.manifest import SceneRecord
from mscc_data.store.manifest_file import is_scene_name

_MOST_FAULTS_SHOWN = 10


@dataclass
class Arrival:
    """A source, what staging made of it, and the scenes of the store that it is the source of."""

    source: Source
    staged: Staged
    rows: tuple[int, ...] = ()
    name: str = ""


def recognise(arrivals: list[Arrival], scenes: list[SceneRecord], location: str) -> None:
    """Set each arrival's `rows`. A source that has changed since it was rendered is refused."""
    unclaimed: dict[str, list[int]] = defaultdict(list)
    for row, record in enumerate(scenes):
        unclaimed[record.whole_name].append(row)
    by_file: dict[str, list[str]] = defaultdict(list)
    for name, rows in unclaimed.items():
        by_file[scenes[rows[0]].file_name].append(name)
    # The same file in the same folder; the same file, moved; another file in its place.
    for needs_checksum, needs_folder in ((True, True), (True, False), (False, True)):
        for arrival in (arrival for arrival in arrivals if not arrival.rows):
            for name in by_file[arrival.source.file_name]:
                scene = scenes[unclaimed[name][0]] if name in unclaimed else None
                if scene is None or (needs_folder and scene.source != arrival.source.label):
                    continue
                if scene.source_checksum == arrival.staged.checksum:
                    arrival.rows = tuple(unclaimed.pop(name))
                    break
                if not needs_checksum and not arrival.staged.fault:
                    raise MsccError(
                        f"{arrival.source.shown} has changed since it was rendered into {location} "
                        f"as {name}: its checksum differs, or a file beside it now counts as "
                        "part of it. Render into a new store, or give the scene another name."
                    )


def without_faults(arrivals: list[Arrival], skip_bad: bool) -> list[Arrival]:
    """The arrivals without a fault. Bad scenes are refused all at once, or else named."""
    if strays := [arrival.source.shown for arrival in arrivals if arrival.staged.is_stray]:
        log.warning("passed over what holds no cube: %s.", some_of(strays))
    good = [arrival for arrival in arrivals if not arrival.staged.fault]
    faults = [a.staged.fault for a in arrivals if not (a.staged.is_stray and good)]
    faults = list(filter(None, faults))
    if faults and not (skip_bad and good):
        shown = "\n".join(faults[:_MOST_FAULTS_SHOWN])
        count = f"{len(faults)} scenes cannot be used:\n" if len(faults) > 1 else ""
        raise MsccError(count + shown + ("\n--skip-bad renders the others." if good else ""))
    for fault in faults:
        log.warning("left out: %s", fault)
    return good


def common_size(arrivals: list[Arrival], store_size: tuple[int, int] | None) -> tuple[int, int]:
    """The one size of the new scenes and the store."""
    names: dict[tuple[int, int], list[str]] = {store_size: ["the store"]} if store_size else {}
    for arrival in arrivals:
        if arrival.staged.pieces:
            names.setdefault(arrival.staged.size, []).append(arrival.source.name)
    if len(names) > 1:
        sizes = [f"{h}x{w} ({some_of(members, 3)})" for (h, w), members in names.items()]
        raise MsccError(
            f"the scenes have different sizes: {some_of(sizes, 8)}. Choose one with --size HxW, "
            "and how to reach it with --fit crop, resize or tile."
        )
    return next(iter(names))


def name_by_pattern(arrivals: list[Arrival], pattern: str) -> None:
    """Name the arrivals by a pattern. A bad scene keeps its number, so that no other one moves."""
    for index, arrival in enumerate(a for a in arrivals if not a.staged.is_stray):
        arrival.name = patterned_name(pattern, index, arrival.source.name)


def patterned_name(pattern: str, index: int, name: str) -> str:
    """A scene's name from a pattern with `{index}` or `{name}`."""
    try:
        named = pattern.format(index=index, name=name)
    except (KeyError, IndexError, ValueError, AttributeError, TypeError):
        named = ""
    if not is_scene_name(named):
        raise MsccError(
            f'--names "{pattern}" does not make a name. Use {{index}} or {{name}}, and no slash, '
            'as in "SC{index:03d}_B".'
        )
    return named


def new_records(
    arrivals: list[Arrival],
    scenes: list[SceneRecord],
    fitting: str,
    size: tuple[int, int],
    credit: str,
) -> list[tuple[SceneRecord, StagedPiece]]:
    """A record for each piece of the new arrivals, with a name that no other scene has."""
    taken = {name.casefold() for scene in scenes for name in (scene.name, scene.whole_name)}
    uses = Counter(arrival.source.name.casefold() for arrival in arrivals)
    first_of = {scene.group: scene.whole_name for scene in reversed(scenes)}
    records = []
    for arrival in arrivals:
        source, staged = arrival.source, arrival.staged
        name = _free_name(arrival, taken, uses[source.name.casefold()] > 1)
        taken |= {name.casefold(), *((name + piece.suffix).casefold() for piece in staged.pieces)}
        flags = dict(staged.flags)
        if (twin := first_of.setdefault(staged.content, name)) != name:
            flags[DUPLICATE] = f"the same pixels as {twin}"
        for flag, evidence in flags.items():
            log.warning("%s: %s: %s.", source.shown, flag, evidence)
        for piece in staged.pieces:
            record = SceneRecord(
                name=name + piece.suffix,
                content=piece.content,
                group=staged.content,
                source=source.label,
                source_checksum=staged.checksum,
                settings=f"{source.settings} {fitting * (staged.size != size)}".strip(),
                tile=piece.suffix,
                credit=credit,
                sketch=staged.sketch,
                flags=tuple(flags),
                notes=(*staged.notes, *(flag_note(flag, text) for flag, text in flags.items())),
            )
            records.append((record, piece))
    _pass_on_notes(arrivals)
    return records


def _free_name(arrival: Arrival, taken: set[str], is_shared: bool) -> str:
    def is_free(name: str) -> bool:
        suffixes = ("", *(piece.suffix for piece in arrival.staged.pieces))
        return not any((name + suffix).casefold() in taken for suffix in suffixes)

    if arrival.name:
        if not is_free(arrival.name):
            raise MsccError(
                f"--names gives {arrival.source.shown} the name {arrival.name}, which another "
                "scene has. Give each folder a pattern of its own, with {index} in it."
            )
        return arrival.name
    own = arrival.source.name
    in_folder = f"{arrival.source.folder_name}_{own}"
    numbered = (f"{in_folder}_{count}" for count in itertools.count(2))
    name = next(filter(is_free, itertools.chain([] if is_shared else [own], [in_folder], numbered)))
    if name != own:
        log.info("%s is called %s, since another scene has its name.", arrival.source.shown, name)
    return name


def _pass_on_notes(arrivals: list[Arrival]) -> None:
    """Each note once, however many scenes it is true of."""
    subjects: dict[Note, list[str]] = defaultdict(list)
    for arrival in arrivals:
        for note in arrival.staged.notes:
            subjects[note].append(arrival.source.shown)
    for note, names in subjects.items():
        log_note(some_of(names, 1), note)
    if radiance := [arrival.source.name for arrival in arrivals if arrival.staged.is_radiance]:
        log.warning(
            "%s (%s) hold radiance, not reflectance, so the light of the capture tints the truth. "
            "Mark a white patch with --white X,Y,W,H.",
            counted(len(radiance), "scene"),
            some_of(radiance, 3),
        )
