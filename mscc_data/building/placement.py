"""Drawing splits. A scene's place follows from its pixels and the seed, never from an order."""

from collections import Counter

from mscc_data.numerics.seeding import keyed_number
from mscc_data.store.manifest import Manifest, SceneRecord, Split, SplitRule


def families(scenes: list[SceneRecord]) -> list[list[SceneRecord]]:
    """The scenes that must share a split: tiles of one scene, and those with the same pixels."""
    parent: dict[str, str] = {}

    def root(checksum: str) -> str:
        while (above := parent.get(checksum, checksum)) != checksum:
            checksum = above
        return checksum

    for scene in scenes:
        first, *rest = sorted({root(scene.group), root(scene.content)})
        parent |= dict.fromkeys(rest, first)
    members: dict[str, list[SceneRecord]] = {}
    for scene in scenes:
        members.setdefault(root(scene.group), []).append(scene)
    return list(members.values())


def parted(scenes: list[SceneRecord], split_of: dict[str, Split]) -> list[list[str]]:
    """The families that lie in more than one split."""
    groups = ([scene.name for scene in family] for family in families(scenes))
    return [names for names in groups if len({split_of[n] for n in names if n in split_of}) > 1]


def quotas(count: int, rule: SplitRule) -> dict[Split, int]:
    """How many of `count` families each split gets. With few, each still gets one if it can."""
    least_val = int(rule.val > 0 and count > 2)
    test = min(max(int(rule.test * count + 1e-9), rule.test > 0), max(0, count - 1 - least_val))
    val = min(max(round(rule.val * (count - test)), rule.val > 0), max(0, count - 1 - test))
    return {"test": int(test), "val": int(val), "train": count - test - val}


def place_new_scenes(manifest: Manifest) -> None:
    """Give each scene without a split its family's, or one by the store's drawn rule."""
    rule, split_of = manifest.split_rule, manifest.split_of()
    if rule is None:
        return
    groups = families(manifest.scenes)
    placed = [
        next((split_of[s.name] for s in group if s.name in split_of), None) for group in groups
    ]
    if not rule.source:
        room = Counter(quotas(len(groups), rule))
        room.subtract(split for split in placed if split)
        lots = [keyed_number("split", rule.seed, min(s.group for s in group)) for group in groups]
        for index in sorted(range(len(groups)), key=lots.__getitem__):
            if placed[index] is None:
                split: Split = next((s for s in room if room[s] > 0), "train")
                placed[index] = split
                room[split] -= 1
    for group, found in zip(groups, placed, strict=True):
        if found:
            for scene in group:
                split_of.setdefault(scene.name, found)
    manifest.set_splits(split_of)
