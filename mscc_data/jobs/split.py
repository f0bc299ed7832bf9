"""Split a store's scenes into training, validation and test sets, and hold out illuminants.

A split is drawn at random, copied from another store, or read from lists of names. A *leak* is a
split that separates tiles or duplicates of one scene, so that a model is tested on what it has
seen in training.
"""

import os
from collections import defaultdict
from pathlib import Path

import msgspec

from mscc_data.building.duplicates import group_near_duplicates
from mscc_data.building.hold_out import choose_hold_out, match_hold_out
from mscc_data.building.splitting import assign_new_scenes, find_leaking_families
from mscc_data.catalogue.entries import entries
from mscc_data.catalogue.splits import find_split_lists
from mscc_data.files.access import Files
from mscc_data.files.locations import Location, files_at, is_url
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import format_count, format_names
from mscc_data.store import identity, manifest_file, reader
from mscc_data.store.manifest import Manifest, Split, SplitRule
from mscc_data.store.writer import writing


def split(
    store: Location,
    *,
    test: float | None = None,
    val: float | None = None,
    seed: int | None = None,
    lists: Location | None = None,
    test_lights: float | str | None = None,
) -> reader.Store:
    """Split a store by scene into `train`, `val` and `test`.

    Tiles and duplicates of one scene stay together. An argument that is left out keeps the store's
    setting, and has its default only in a store without that setting. So no scene moves unless an
    argument changes how the scenes are split, and a warning says so if one does.

    Parameters
    ----------
    store
        The path or URL of the store, which this function changes.
    test
        The share of the scenes for testing, at least 0 and below 1. The default is 0.2.
    val
        The share of the remaining scenes for validation, at least 0 and below 1. The default is
        0.2, which leaves 64% for training, 16% for validation and 20% for testing.
    seed
        Decides which scenes are drawn and, with `test_lights`, which illuminants. The default is 0.
        If the scenes' split was taken from `lists`, a seed with `test_lights` moves no scene.
    lists
        An existing split to take instead of drawing one: `"paper"`, the path or URL of another
        store, or a folder whose `train.txt`, `val.txt` and `test.txt` list the scenes' names.
        Another store's scenes are matched by content, and its held-out illuminants are taken too.
    test_lights
        The illuminants to hold out from training: a share of at least 0 and below 1, or kinds such
        as `"led"` or `"led,discharge"`. The share 0 holds out none, and is the default.

    Returns
    -------
    Store
        The changed store, open for reading. Its `splits` lists the scenes of each split.

    Raises
    ------
    MsccError
        If a share is out of range, `lists` has none of the store's scenes or separates duplicates
        of one scene, or `test_lights` cannot be applied to the store's illuminants.
    """
    if not all(share is None or 0 <= share < 1 for share in (test, val)):
        raise MsccError(
            "--test and --val are shares, which must be at least 0 and below 1. Give 0.2 for 20%."
        )
    if lists is not None and (test is not None or val is not None):
        log.warning("the split of %s is taken as it is, so `test` and `val` are not used.", lists)
    with writing(store) as writer:
        manifest = writer.manifest.copy()
        group_near_duplicates(writer.files, manifest)
        if lists is None:
            _draw_or_keep_split(manifest, test, val, seed, draws_lights=test_lights is not None)
        elif _is_store(lists):
            _take_split_from_store(manifest, files_at(lists))
        else:
            _take_split_from_lists(manifest, os.fspath(lists))
        if test_lights is not None:
            light_seed = _saved_light_seed(manifest) if seed is None else seed
            manifest.hold_out = choose_hold_out(test_lights, light_seed, manifest)
        else:
            _warn_of_freed_illuminants(writer.manifest, manifest)
        _warn_of_changes(writer.manifest, manifest)
        writer.commit(manifest)
    return reader.open(store)


def _saved_light_seed(manifest: Manifest) -> int:
    """Return the seed that drew the store's held-out illuminants, or else the seed of its split."""
    if manifest.hold_out:
        return manifest.hold_out.seed
    return (manifest.split_rule or SplitRule()).seed


def _warn_of_freed_illuminants(old: Manifest, new: Manifest) -> None:
    """Warn if another store's split has released held-out illuminants for training."""
    if old.hold_out is None:
        return
    freed_ids = set(old.hold_out.ids) - set(new.hold_out.ids if new.hold_out else ())
    if freed_ids:
        log.warning(
            "freed %s for training, which this store held out and the other store does not. To "
            "hold out as before, split again with --test-lights %s.",
            format_count(len(freed_ids), "illuminant"),
            old.hold_out.rule,
        )


def _warn_of_changes(old: Manifest, new: Manifest) -> None:
    """Warn if runs that were trained on the old split may have seen the new split's test data."""
    old_split_of = old.split_by_scene()
    new_split_of = new.split_by_scene()
    if old_split_of and new.hold_out and new.hold_out != old.hold_out:
        log.warning(
            "runs that were trained on the earlier split may have seen the illuminants that are "
            "now held out."
        )
    moved = [name for name in old_split_of if new_split_of.get(name) != old_split_of[name]]
    if moved:
        log.warning(
            "%s moved to another split, so runs that were trained on the earlier split may have "
            "seen test scenes.",
            format_count(len(moved), "scene"),
        )


def _draw_or_keep_split(
    manifest: Manifest, test: float | None, val: float | None, seed: int | None, draws_lights: bool
) -> None:
    """Draw a split by the store's rule with the given changes, or keep a split that was copied."""
    saved_rule = manifest.split_rule
    was_drawn = saved_rule is not None and not saved_rule.source
    seed_is_for_scenes = seed is not None and not draws_lights
    asks_for_draw = test is not None or val is not None or seed_is_for_scenes
    if manifest.splits and not was_drawn and not asks_for_draw:
        log.info("The scenes keep their split, which was copied. Give --test to draw another.")
        assign_new_scenes(manifest)
        return
    given = {"test": test, "val": val, "seed": seed}
    changes = {key: value for key, value in given.items() if value is not None}
    base_rule = saved_rule if saved_rule and was_drawn else SplitRule()
    _draw_split(manifest, msgspec.structs.replace(base_rule, **changes))


def _draw_split(manifest: Manifest, rule: SplitRule) -> None:
    """Assign the scenes at random. Under the store's existing rule, assigned scenes stay."""
    if manifest.split_rule != rule:
        manifest.split_rule = rule
        manifest.splits = {}
    assign_new_scenes(manifest)
    for names in find_leaking_families(manifest.scenes, manifest.split_by_scene()):
        log.warning(
            "%s show the same scene, but are in different splits. Split again with another --seed "
            "to put them into one split.",
            format_names(names),
        )
    lacks_test_scenes = rule.test > 0 and not manifest.splits["test"]
    lacks_val_scenes = rule.val > 0 and not manifest.splits["val"]
    if lacks_test_scenes or lacks_val_scenes:
        log.warning("there are too few different scenes to fill every split.")


def _is_catalogue_split(name: str) -> bool:
    """Return whether a name is that of a published split, such as `paper`."""
    return name in entries("split")


def _is_store(lists: Location) -> bool:
    """Return whether the argument `lists` is a store, rather than a split's name or a folder."""
    if _is_catalogue_split(str(lists)):
        return False
    return is_url(lists) or manifest_file.is_store(files_at(lists))


def _take_split_from_store(manifest: Manifest, other_files: Files) -> None:
    """Put each scene into the split in which another store has that scene, under any name."""
    location = other_files.location
    other = manifest_file.require(other_files)
    other_split_of = other.split_by_scene()
    if not other_split_of:
        raise MsccError(f"{location} has no splits. Run `mscc-data split` on it first.")

    split_by_scene: dict[str, Split] = {}
    matched_by_name = []
    has_renamed_scenes = False
    for name, matches in _match_by_content(manifest, other).items():
        if not matches and name in other_split_of:
            matched_by_name.append(name)
        if name in matches or not matches:
            # The name decides between several matches, and is all there is to go by without any.
            matches = {name}
        else:
            has_renamed_scenes = True
        splits = {other_split_of[match] for match in matches if match in other_split_of}
        if len(splits) > 1:
            raise MsccError(
                f"the scene {name} matches several scenes of {location} "
                f"({format_names(sorted(matches))}), and they are in different splits. Split that "
                "store again."
            )
        if splits:
            split_by_scene[name] = splits.pop()
    if not split_by_scene:
        raise MsccError(
            f"{location} has none of this store's scenes in its splits. Give a store of the same "
            "scenes, or leave out --from to draw a random split."
        )
    if matched_by_name:
        log.warning(
            "matched %s by name alone, because the files and pixels differ between the two "
            "stores: %s.",
            format_count(len(matched_by_name), "scene"),
            format_names(matched_by_name),
        )

    # A published split goes by the scenes' names, so it keeps its label only if they are the same.
    other_label = other.split_rule.source if other.split_rule else ""
    keeps_label = _is_catalogue_split(other_label) and not has_renamed_scenes
    label = other_label if keeps_label else f"the store {Path(location).name}"
    _apply_split(manifest, split_by_scene, location, label)
    manifest.hold_out = match_hold_out(other, manifest)


def _match_by_content(manifest: Manifest, other: Manifest) -> dict[str, set[str]]:
    """Map each scene's name to the other store's scenes that share one of its checksums."""
    other_names_by_checksum: dict[str, list[str]] = defaultdict(list)
    for row, scene in enumerate(other.scenes):
        for checksum in identity.marks(other, row):
            other_names_by_checksum[checksum].append(scene.name)
    matches_by_name = {}
    for row, scene in enumerate(manifest.scenes):
        checksums = identity.marks(manifest, row)
        matches_by_name[scene.name] = {
            name for checksum in checksums for name in other_names_by_checksum[checksum]
        }
    return matches_by_name


def _take_split_from_lists(manifest: Manifest, source: str) -> None:
    """Put each scene into the split that lists it. A tile may be listed by its whole scene."""
    store_names = {name for scene in manifest.scenes for name in (scene.name, scene.whole_name)}
    listed_split_of = find_split_lists(source, store_names)
    split_by_scene = {}
    for scene in manifest.scenes:
        if listed_split := listed_split_of.get(scene.name) or listed_split_of.get(scene.whole_name):
            split_by_scene[scene.name] = listed_split
    if not split_by_scene:
        listed_examples = format_names(list(listed_split_of), 2)
        store_examples = format_names([scene.name for scene in manifest.scenes], 2)
        raise MsccError(
            f"the split {source} lists the scenes {listed_examples}, but the store has none of "
            f"them. The store's scenes are {store_examples}. Render with a --names pattern such as "
            '"SC{index:03d}_B", or leave out --from to draw a random split.'
        )
    if absent := [name for name in listed_split_of if name not in store_names]:
        log.warning(
            "the store lacks %s that the split lists: %s.",
            format_count(len(absent), "scene"),
            format_names(absent),
        )
    label = source if _is_catalogue_split(source) else f"the lists in {Path(source).resolve().name}"
    _apply_split(manifest, split_by_scene, source, label)


def _apply_split(
    manifest: Manifest, split_by_scene: dict[str, Split], source: str, label: str
) -> None:
    """Check an existing split for leaks, and enter it into the manifest.

    Parameters
    ----------
    manifest
        The manifest to change.
    split_by_scene
        Each scene's split, by the scene's name. A scene that is absent gets no split.
    source
        The split's name, path or URL, for messages.
    label
        What the manifest records as the origin of the split.
    """
    for names in find_leaking_families(manifest.scenes, split_by_scene):
        leak = f"the split {source} separates {format_names(names)}, which show the same scene"
        # The user cannot mend a published split, so its leaks give only a warning.
        if not _is_catalogue_split(label):
            raise MsccError(f"{leak}. Put them into one split.")
        log.warning("%s.", leak)
    if unlisted := [scene.name for scene in manifest.scenes if scene.name not in split_by_scene]:
        log.warning(
            "the split does not list %s of the store: %s.",
            format_count(len(unlisted), "scene"),
            format_names(unlisted),
        )
    manifest.split_rule = SplitRule(source=label)
    manifest.set_splits(split_by_scene)
