"""Assign scenes to the training, validation and test splits.

Scenes that show the same content must share a split, or test content would leak into training.
Such scenes form a *family*: the tiles of one scene, together with any duplicates of that scene.

The draw depends on the families' checksums and on the seed, and never on the order of the scenes.
"""

from collections import Counter

from mscc_data.numerics.seeding import hash_to_integer
from mscc_data.store.manifest import Manifest, SceneRecord, Split, SplitRule

# Added before rounding down, because a product such as 0.29 * 100 comes out just below 29.
_ROUNDING_TOLERANCE = 1e-9


def find_families(scenes: list[SceneRecord]) -> list[list[SceneRecord]]:
    """Divide scenes into families, by joining the scenes that share a `group` or a `content`."""
    # A union-find structure on the checksums. A checksum without a parent is a root.
    parents: dict[str, str] = {}

    def find_root(checksum: str) -> str:
        while checksum in parents:
            checksum = parents[checksum]
        return checksum

    for scene in scenes:
        first_root, second_root = sorted([find_root(scene.group), find_root(scene.content)])
        if first_root != second_root:
            parents[second_root] = first_root

    families: dict[str, list[SceneRecord]] = {}
    for scene in scenes:
        families.setdefault(find_root(scene.group), []).append(scene)
    return list(families.values())


def find_leaking_families(
    scenes: list[SceneRecord], split_by_scene: dict[str, Split]
) -> list[list[str]]:
    """Find the families whose scenes lie in more than one split.

    Parameters
    ----------
    scenes
        The scenes to check.
    split_by_scene
        The split of each scene, by the scene's name. A scene may have no split.

    Returns
    -------
    list[list[str]]
        For each such family, the names of all its scenes.
    """
    leaking = []
    for family in find_families(scenes):
        names = [scene.name for scene in family]
        splits = {split_by_scene[name] for name in names if name in split_by_scene}
        if len(splits) > 1:
            leaking.append(names)
    return leaking


def split_sizes(family_count: int, rule: SplitRule) -> dict[Split, int]:
    """Compute how many families each split gets.

    A split with a share above 0 gets at least one family, if there are enough. If there are not,
    training comes first, then testing, then validation.

    Parameters
    ----------
    family_count
        The number of families.
    rule
        Gives the test share of all the families, and the validation share of the other families.

    Returns
    -------
    dict[Split, int]
        The number of families for `test`, `val` and `train`, in that order.
    """
    reserved_for_train = 1
    reserved_for_val = 1 if rule.val > 0 and family_count > 2 else 0

    test_count = int(rule.test * family_count + _ROUNDING_TOLERANCE)
    if rule.test > 0:
        test_count = max(test_count, 1)
    test_count = min(test_count, max(0, family_count - reserved_for_train - reserved_for_val))

    remaining_count = family_count - test_count
    val_count = round(rule.val * remaining_count)
    if rule.val > 0:
        val_count = max(val_count, 1)
    val_count = min(val_count, max(0, remaining_count - reserved_for_train))

    return {"test": test_count, "val": val_count, "train": remaining_count - val_count}


def assign_new_scenes(manifest: Manifest) -> None:
    """Assign a split to the scenes that have none, in the manifest. No other scene moves.

    A scene joins the split of its family. A wholly new family gets a split at random if the store's
    split was drawn, and gets none if the split was taken from lists or from another store. A store
    that was never split stays so.
    """
    rule = manifest.split_rule
    if rule is None:
        return
    split_by_scene = manifest.split_by_scene()
    families = find_families(manifest.scenes)
    family_splits = [_split_of_family(family, split_by_scene) for family in families]
    was_drawn = not rule.source
    if was_drawn:
        _draw_missing_splits(families, family_splits, rule)
    for family, split in zip(families, family_splits, strict=True):
        if split:
            for scene in family:
                split_by_scene.setdefault(scene.name, split)
    manifest.set_splits(split_by_scene)


def _split_of_family(family: list[SceneRecord], split_by_scene: dict[str, Split]) -> Split | None:
    """Return the split of the family's first scene that has one, or None."""
    return next(
        (split_by_scene[scene.name] for scene in family if scene.name in split_by_scene), None
    )


def _draw_missing_splits(
    families: list[list[SceneRecord]], family_splits: list[Split | None], rule: SplitRule
) -> None:
    """Replace each None in `family_splits`, in random order, by the first split with a vacancy."""
    vacancies = Counter(split_sizes(len(families), rule))
    vacancies.subtract(split for split in family_splits if split)

    def random_rank(index: int) -> int:
        family_checksum = min(scene.group for scene in families[index])
        return hash_to_integer("split", rule.seed, family_checksum)

    for index in sorted(range(len(families)), key=random_rank):
        if family_splits[index] is None:
            split: Split = next((name for name in vacancies if vacancies[name] > 0), "train")
            family_splits[index] = split
            vacancies[split] -= 1
