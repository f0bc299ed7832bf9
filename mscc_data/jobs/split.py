"""Split a store by scene."""

import os
from collections import defaultdict
from pathlib import Path

from mscc_data.building.duplicates import join_twins
from mscc_data.building.holding import choose_hold_out, held_like
from mscc_data.building.splitting import assign_new_scenes, find_leaking_families
from mscc_data.catalogue.entries import entries
from mscc_data.catalogue.splits import find_split_lists
from mscc_data.files.access import Files
from mscc_data.files.locations import Location, files_at, is_url
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import counted, some_of
from mscc_data.store import identity, manifest_file, reader
from mscc_data.store.manifest import Manifest, Split, SplitRule
from mscc_data.store.writer import writing


def split(
    store: Location,
    *,
    test: float = 0.2,
    val: float = 0.2,
    seed: int = 0,
    lists: Location | None = None,
    test_lights: float | str | None = None,
) -> reader.Store:
    """Draw a share `test` of the scenes, and `val` of the rest; open the store.

    `lists` is a split to take instead: `paper`, another store, or a folder with `train.txt`,
    `val.txt` and `test.txt`. With the settings that the store was split by, no scene moves.

    `test_lights` holds lights back from training: a share, or kinds such as `led`. They stay held
    until it is given again, 0 for none, or another store's split is taken.
    """
    if not (0 <= test < 1 and 0 <= val < 1):
        raise MsccError("--test and --val are shares, from 0 up to 1. Give 0.2 for 20%.")
    with writing(store) as writer:
        manifest = writer.manifest.copy()
        before = manifest.split_of()
        join_twins(writer.files, manifest)
        if lists is None:
            _draw(manifest, SplitRule(test, val, seed))
        elif _is_other_store(lists):
            _follow_store(manifest, files_at(lists))
        else:
            _follow_lists(manifest, os.fspath(lists))
        if test_lights is not None:
            manifest.held_lights = choose_hold_out(test_lights, seed, manifest)
        if manifest.held_lights and manifest.held_lights != writer.manifest.held_lights and before:
            log.warning("runs trained on the earlier split may have seen the lights now held back.")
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
    assign_new_scenes(manifest)
    for names in find_leaking_families(manifest.scenes, manifest.split_of()):
        log.warning("%s show one scene, in two splits. Another --seed joins them.", some_of(names))
    if (rule.test and not manifest.splits["test"]) or (rule.val and not manifest.splits["val"]):
        log.warning("there are too few different scenes to fill every split.")


def _is_other_store(lists: Location) -> bool:
    is_named = str(lists) in entries("split")
    return not is_named and (is_url(lists) or manifest_file.is_store(files_at(lists)))


def _follow_store(manifest: Manifest, files: Files) -> None:
    """Each scene goes where the other store has the same scene, whatever either calls it."""
    other = manifest_file.require(files)
    if not (theirs := other.split_of()):
        raise MsccError(f"{files.location} has no splits. Run `mscc-data split` on it first.")
    by_mark: dict[str, list[str]] = defaultdict(list)
    for row, record in enumerate(other.scenes):
        for mark in identity.marks(other, row):
            by_mark[mark].append(record.name)
    split_of: dict[str, Split] = {}
    by_name, is_renamed = [], False
    for row, scene in enumerate(manifest.scenes):
        alike = {name for mark in identity.marks(manifest, row) for name in by_mark.get(mark, ())}
        if not alike and scene.name in theirs:
            by_name.append(scene.name)
        if scene.name in alike or not alike:
            alike = {scene.name}
        is_renamed |= scene.name not in alike
        if len(found := {theirs[name] for name in alike if name in theirs}) > 1:
            raise MsccError(
                f"{files.location} has {scene.name} in several splits, as "
                f"{some_of(sorted(alike))}. Split that store again."
            )
        if found:
            split_of[scene.name] = found.pop()
    if not split_of:
        raise MsccError(
            f"{files.location} has none of this store's scenes in its splits. Give a store of the "
            "same scenes, or draw a split."
        )
    if by_name:
        log.warning(
            "%s matched by name alone, since the files and pixels differ: %s.",
            counted(len(by_name), "scene"),
            some_of(by_name),
        )
    source = other.split_rule.source if other.split_rule and not is_renamed else ""
    label = source if source in entries("split") else f"the store {Path(files.location).name}"
    _take(manifest, split_of, files.location, label)
    manifest.held_lights = held_like(other, manifest)


def _follow_lists(manifest: Manifest, source: str) -> None:
    names = {name for scene in manifest.scenes for name in (scene.name, scene.whole_name)}
    listed = find_split_lists(source, names)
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
    if absent := [name for name in listed if name not in names]:
        log.warning(
            "the store lacks %s of the split: %s.", counted(len(absent), "scene"), some_of(absent)
        )
    label = source if source in entries("split") else f"the lists in {Path(source).resolve().name}"
    _take(manifest, split_of, source, label)


def _take(manifest: Manifest, split_of: dict[str, Split], source: str, label: str) -> None:
    for names in find_leaking_families(manifest.scenes, split_of):
        leak = f"the split {source} parts {some_of(names)}, which show the same scene"
        if label not in entries("split"):
            raise MsccError(f"{leak}. Put them into one split.")
        log.warning("%s.", leak)
    if unlisted := [scene.name for scene in manifest.scenes if scene.name not in split_of]:
        log.warning("%s in no list: %s.", counted(len(unlisted), "scene"), some_of(unlisted))
    manifest.split_rule = SplitRule(source=label)
    manifest.set_splits(split_of)
