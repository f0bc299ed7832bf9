"""Lights that only testing may use. A light and its near twins are always on one side."""

from collections import Counter
from contextlib import suppress

import numpy as np

from mscc_data.imaging.lights import KINDS, TWIN_DEGREES, are_near, twin_groups
from mscc_data.numerics.seeding import keyed_number
from mscc_data.numerics.types import Array, BoolArray, FloatArray
from mscc_data.runtime.errors import MsccError, unknown_name
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import counted
from mscc_data.store.manifest import HeldLights, Manifest


def held_by(rule: str | float, seed: int, manifest: Manifest) -> HeldLights | None:
    """The lights of a share such as 0.2, or of kinds such as `led,discharge`; None for 0."""
    text, share = str(rule).strip().lower(), None
    with suppress(ValueError):
        share = float(text)
    if share == 0:
        return None
    if share is not None and not 0 < share < 1:
        raise MsccError(
            f"--test-lights {rule} is not a share below 1. Give 0.2 for 20%, or a kind."
        )
    groups, kinds = twin_groups(_spectra(manifest)), np.array(manifest.light_kinds())
    chosen = _of_kinds(text, kinds) if share is None else _drawn(share, seed, groups, kinds)
    is_held = np.isin(groups, groups[chosen])
    if is_held.all() or not is_held.any():
        purpose = "training" if is_held.any() else "testing"
        raise MsccError(
            f"--test-lights {rule} would leave no light for {purpose}, since lights within "
            f"{TWIN_DEGREES:g} degrees of each other stay together. Render with more varied "
            "lights, such as `world`."
        )
    if share is None and (twins := int((is_held & ~chosen).sum())):
        log.info("Holding back their twins of other kinds too: %s.", counted(twins, "light"))
    elif share and abs(is_held.mean() - share) > max(0.05, 1 / len(groups)):
        log.warning("%.0f%% of the lights are held: twins stay together.", 100 * is_held.mean())
    return _held(manifest, is_held, text, seed)


def held_like(other: Manifest, manifest: Manifest) -> HeldLights | None:
    """The lights that match another store's held ones. Among new lights, its rule decides."""
    if (theirs := other.held_lights) is None:
        return None
    spectra, known = _spectra(manifest), _spectra(other)
    chosen = are_near(spectra, known[np.isin(other.illuminant_ids, theirs.ids)])
    if not are_near(spectra, known).all():
        with suppress(MsccError):
            by_rule = held_by(theirs.rule, theirs.seed, manifest)
            is_new = ~are_near(spectra, known)
            chosen |= is_new & np.isin(manifest.illuminant_ids, by_rule.ids if by_rule else ())
    groups = twin_groups(spectra)
    if (is_held := np.isin(groups, groups[chosen])).all():
        raise MsccError(
            "every one of these lights is held back in the other store, or is a twin of one that "
            "is. Add some of its other lights."
        )
    if not is_held.any():
        log.warning("none of these lights is one that the other store holds back.")
        return None
    return _held(manifest, is_held, theirs.rule, theirs.seed)


def _held(manifest: Manifest, is_held: BoolArray, rule: str, seed: int) -> HeldLights:
    return HeldLights(tuple(np.array(manifest.illuminant_ids)[is_held].tolist()), rule, seed)


def _spectra(manifest: Manifest) -> FloatArray:
    if (spectra := manifest.on_grid(manifest.illuminants)) is None:
        raise MsccError(
            "the store lacks its lights' spectra, by which twins are known. Import it together "
            "with the folder of illuminants."
        )
    return spectra.values


def _of_kinds(text: str, kinds: Array) -> BoolArray:
    present, wanted = [kind for kind in KINDS if kind in kinds], text.replace(",", " ").split()
    for kind in wanted:
        if kind not in present:
            remedy = f"give a share, or one of this store's: {', '.join(present)}"
            raise unknown_name("lights of the kind", kind, present, remedy)
    return np.isin(kinds, wanted)


def _drawn(share: float, seed: int, groups: Array, kinds: Array) -> BoolArray:
    """Whole groups: first as far as each kind's own share goes, and then up to the whole's."""
    sizes = Counter(groups.tolist())
    order = sorted(sizes, key=lambda group: keyed_number("lights", seed, group))
    room = {kind: share * count for kind, count in Counter(kinds.tolist()).items()}
    left, taken = max(1.0, share * len(groups)), set[int]()
    for by_kind in (True, False):
        for group in order:
            limit = min(left, room[kinds[group]]) if by_kind else left
            if group not in taken and sizes[group] <= limit + 0.5:
                taken.add(group)
                room[kinds[group]] -= sizes[group]
                left -= sizes[group]
    return np.isin(groups, list(taken) or [min(order, key=sizes.__getitem__)])
