"""Choose the hold-out illuminants, which training and validation never see.

Two illuminants are *near-duplicates* if the angle between their spectra is at most `TWIN_DEGREES`.
Holding out one of them would test nothing, because a model would train on the other. So chains of
near-duplicates form *groups*, and a group is either held out whole or not at all.
"""

from collections import Counter
from contextlib import suppress

import numpy as np

from mscc_data.imaging.illuminants import KINDS, TWIN_DEGREES, have_twin, twin_groups
from mscc_data.numerics.seeding import hash_to_integer
from mscc_data.numerics.types import Array, BoolArray, FloatArray
from mscc_data.runtime.errors import MsccError, unknown_name_error
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import format_count
from mscc_data.store.manifest import HoldOut, Manifest

# The user is warned if the held-out share misses the requested share by more than this.
_SHARE_TOLERANCE = 0.05
# A quota need not be a whole number, so a group may exceed it by up to half an illuminant.
_QUOTA_TOLERANCE = 0.5


def choose_hold_out(rule: str | float, seed: int, manifest: Manifest) -> HoldOut | None:
    """Choose a store's hold-out illuminants at random, or by their kind.

    Parameters
    ----------
    rule
        The value of `--test-lights`: a share of at least 0 and below 1, or kinds of illuminant that
        are separated by commas or spaces, such as `led,discharge`.
    seed
        Decides which illuminants make up a share.
    manifest
        The store's manifest, which this function does not change.

    Returns
    -------
    HoldOut or None
        The chosen illuminants with their near-duplicates, or None for a share of 0.

    Raises
    ------
    MsccError
        If the rule is invalid or would hold out all or none of the illuminants, or if the store
        lacks the illuminants' spectra.
    """
    rule_text = str(rule).strip().lower()
    share = _parse_share(rule_text)
    if share == 0:
        return None
    if share is not None and not 0 < share < 1:
        raise MsccError(
            f"--test-lights {rule} is out of range: a share must be above 0 and below 1. Give 0.2 "
            "for 20%, or give a kind of illuminant."
        )

    groups = twin_groups(_illuminant_spectra(manifest))
    kinds = np.array(manifest.illuminant_kinds())
    if share is None:
        is_chosen = _select_kinds(rule_text, kinds)
    else:
        is_chosen = _draw_share(share, seed, groups, kinds)
    is_held_out = np.isin(groups, groups[is_chosen])
    if is_held_out.all() or not is_held_out.any():
        purpose = "training" if is_held_out.any() else "testing"
        raise MsccError(
            f"--test-lights {rule} would leave no illuminant for {purpose}. Illuminants within "
            f"{TWIN_DEGREES:g} degrees of each other (twins) are always held out together. Choose "
            "another share or kind, or render with more varied illuminants, such as "
            "`measured-white`."
        )

    if share is None:
        added_count = int((is_held_out & ~is_chosen).sum())
        if added_count:
            added = format_count(added_count, "illuminant")
            log.info(
                "Also holding out %s of other kinds: twins (nearly equal illuminants) stay "
                "together.",
                added,
            )
    else:
        actual_share = is_held_out.mean()
        share_of_one = 1 / len(groups)
        if abs(actual_share - share) > max(_SHARE_TOLERANCE, share_of_one):
            log.warning(
                "%.0f%% of the illuminants are held out, which is not the share that you asked "
                "for, because twins (nearly equal illuminants) stay together.",
                100 * actual_share,
            )
    return _make_record(manifest, is_held_out, rule_text, seed)


def match_hold_out(other: Manifest, manifest: Manifest) -> HoldOut | None:
    """Choose a store's hold-out illuminants so that they match those of another store.

    Illuminants are matched by their spectra, not by their ids. For an illuminant that the other
    store does not have, the other store's rule and seed decide.

    Parameters
    ----------
    other
        The manifest of the store to match.
    manifest
        The manifest of the store to choose for, which this function does not change.

    Returns
    -------
    HoldOut or None
        The hold-out illuminants, or None if there are none.

    Raises
    ------
    MsccError
        If no illuminant would be left for training, or a store lacks its illuminants' spectra.
    """
    other_hold_out = other.hold_out
    if other_hold_out is None:
        return None
    spectra = _illuminant_spectra(manifest)
    other_spectra = _illuminant_spectra(other)
    is_held_out_in_other = np.isin(other.illuminant_ids, other_hold_out.ids)
    is_chosen = have_twin(spectra, other_spectra[is_held_out_in_other])

    is_new = ~have_twin(spectra, other_spectra)
    if is_new.any():
        with suppress(MsccError):  # The rule may name a kind that this store does not have.
            if by_rule := choose_hold_out(other_hold_out.rule, other_hold_out.seed, manifest):
                is_chosen |= is_new & np.isin(manifest.illuminant_ids, by_rule.ids)

    groups = twin_groups(spectra)
    is_held_out = np.isin(groups, groups[is_chosen])
    if is_held_out.all():
        raise MsccError(
            "no illuminant would be left for training: each one is held out in the other store, or "
            "is a twin of (nearly equal to) an illuminant that is. Include some illuminants that "
            "the other store does not hold out."
        )
    if not is_held_out.any():
        log.warning("this store has none of the illuminants that the other store holds out.")
        return None
    return _make_record(manifest, is_held_out, other_hold_out.rule, other_hold_out.seed)


def _parse_share(rule_text: str) -> float | None:
    """Return the rule as a number, or None if the rule is not a number."""
    try:
        return float(rule_text)
    except ValueError:
        return None


def _make_record(manifest: Manifest, is_held_out: BoolArray, rule: str, seed: int) -> HoldOut:
    """Convert a mask over the store's illuminants to the manifest's record of a hold-out."""
    ids = np.array(manifest.illuminant_ids)[is_held_out]
    return HoldOut(tuple(ids.tolist()), rule, seed)


def _illuminant_spectra(manifest: Manifest) -> FloatArray:
    """Return a store's illuminants on the 31-band grid, shaped (illuminant, band)."""
    spectra = manifest.on_grid(manifest.illuminants)
    if spectra is None:
        raise MsccError(
            "the store lacks the spectra of its illuminants, which are needed to find twins "
            "(nearly equal illuminants). Import the dataset together with its folder of "
            "illuminants."
        )
    return spectra.values


def _select_kinds(rule_text: str, kinds: Array) -> BoolArray:
    """Return a mask of the illuminants whose kind the rule names."""
    available_kinds = [kind for kind in KINDS if kind in kinds]
    requested_kinds = rule_text.replace(",", " ").split()
    for kind in requested_kinds:
        if kind not in available_kinds:
            remedy = (
                f"give a share, or one of the kinds in this store: {', '.join(available_kinds)}"
            )
            raise unknown_name_error("illuminant of the kind", kind, available_kinds, remedy)
    return np.isin(kinds, requested_kinds)


def _draw_share(share: float, seed: int, groups: Array, kinds: Array) -> BoolArray:
    """Draw whole groups that make up about `share` of the illuminants, stratified by kind.

    A first pass takes groups while their kind stays within its own share. A second pass fills the
    total quota with groups of any kind. If no group fits, the smallest group is taken.

    Parameters
    ----------
    share
        The share of the illuminants to draw, between 0 and 1.
    seed
        Decides the order in which the groups are tried.
    groups
        Each illuminant's group. A group's number is the index of its first illuminant.
    kinds
        Each illuminant's kind. A group counts as the kind of its first illuminant.

    Returns
    -------
    BoolArray
        A mask of the drawn illuminants.
    """
    group_sizes = Counter(groups.tolist())
    shuffled_groups = sorted(group_sizes, key=lambda group: hash_to_integer("lights", seed, group))
    kind_quotas = {kind: share * count for kind, count in Counter(kinds.tolist()).items()}
    total_quota = max(1.0, share * len(groups))

    drawn_groups: set[int] = set()
    for is_stratified in (True, False):
        for group in shuffled_groups:
            kind = kinds[group]
            size = group_sizes[group]
            quota = min(total_quota, kind_quotas[kind]) if is_stratified else total_quota
            if group not in drawn_groups and size <= quota + _QUOTA_TOLERANCE:
                drawn_groups.add(group)
                kind_quotas[kind] -= size
                total_quota -= size
    if not drawn_groups:
        drawn_groups.add(min(shuffled_groups, key=lambda group: group_sizes[group]))
    return np.isin(groups, list(drawn_groups))
