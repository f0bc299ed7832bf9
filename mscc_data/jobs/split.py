"""Split a store by scene."""

from pathlib import Path

from mscc_data.building.placement import families, place_new_scenes
from mscc_data.catalogue.entries import entries
from mscc_data.catalogue.splits import find_split_lists
from mscc_data.files.locations import Location
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import counted, some_of
from mscc_data.store import reader
from mscc_data.store.manifest import Manifest, Split, SplitRule
from mscc_data.store.writer import writing


def split(
    store: Location,
    *,
    test: float = 0.2,
    val: float = 0.2,
    seed: int = 0,
    lists: str | Path | None = None,
) -> reader.Store:
    """Draw a share `test` of the scenes, and `val` of the rest; open the store.

    `lists` is `paper`, or a folder with `train.txt`, `val.txt` and `test.txt`, to use instead.
    With the settings that the store was split by, no scene moves.
    """
    if not (0 <= test < 1 and 0 <= val < 1):
        raise MsccError("--test and --val are shares, from 0 up to 1. Give 0.2 for 20%.")
    listed = None if lists is None else find_split_lists(lists)
    with writing(store) as writer:
        manifest = writer.manifest.copy()
        before = manifest.split_of()
        if listed is not None:
            _follow_lists(manifest, listed, str(lists))
        else:
            _draw(manifest, SplitRule(test, val, seed))
        after = manifest.split_of()
        if moved := [name for name in before if after.get(name) != before[name]]:
            log.warning(
                "%s changed split, so runs trained on the earlier one may have seen test scenes.",
                counted(len(moved), "scene"),
            )
        writer.commit(manifest)
    return reader.open(store)


def _draw(manifest: Manifest, rule: SplitRule) -> None:
    if manifest.split_rule != rule:
        manifest.split_rule, manifest.splits = rule, {}
    place_new_scenes(manifest)
    if (rule.test and not manifest.splits["test"]) or (rule.val and not manifest.splits["val"]):
        log.warning("there are too few different scenes to fill every split.")


def _follow_lists(manifest: Manifest, listed: dict[str, Split], source: str) -> None:
    is_catalogued = source in entries("split")
    split_of = {
        scene.name: found
        for scene in manifest.scenes
        if (found := listed.get(scene.name) or listed.get(scene.whole_name))
    }
    if not split_of:
        raise MsccError(
            f"the split {source} lists {some_of(list(listed), 2)}, but the store has none of them, "
            f"only {some_of([scene.name for scene in manifest.scenes], 2)}. Render with --names, "
            'such as "SC{index:03d}_B", or draw a split.'
        )
    for family in families(manifest.scenes):
        if len({split_of[scene.name] for scene in family if scene.name in split_of}) > 1:
            leak = (
                f"the split {source} parts {some_of([scene.name for scene in family])}, which "
                "show the same scene"
            )
            if not is_catalogued:
                raise MsccError(f"{leak}. List them in one file.")
            log.warning("%s.", leak)
    names = {name for scene in manifest.scenes for name in (scene.name, scene.whole_name)}
    if absent := [name for name in listed if name not in names]:
        log.warning(
            "the store lacks %s of the split: %s.", counted(len(absent), "scene"), some_of(absent)
        )
    if unlisted := [scene.name for scene in manifest.scenes if scene.name not in split_of]:
        log.warning("%s in no list: %s.", counted(len(unlisted), "scene"), some_of(unlisted))
    label = source if is_catalogued else f"the lists in {Path(source).resolve().name}"
    manifest.split_rule = SplitRule(source=label)
    manifest.set_splits(split_of)
