"""Warnings about what could make a score misleading. They are shown wherever the score is shown.

Each function yields sentences without a capital or a full stop, which the reports add as needed.
An illuminant is "held out" or "unseen" if the store keeps it from training, and "seen" otherwise.
A "card" is the record, saved with a model's weights, of the data that trained them.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from mscc_data import Spectra, Store
from mscc_data.catalogue.weights import PAPER_ILLUMINANTS, scenes_seen_by_released_weights
from mscc_data.imaging.illuminants import have_twin
from mscc_data.numerics.fingerprints import fingerprints_match
from mscc_data.numerics.types import BoolArray
from mscc_data.runtime.text import format_count, format_names
from mscc_models.data.dataset import StoreDataset
from mscc_models.data.provenance import decode_illuminants
from mscc_models.evaluation.labelled_models import LabelledModel
from mscc_models.evaluation.metrics import left_out_share_of, main_metrics_in
from mscc_models.evaluation.scoring import Scores
from mscc_models.weights import Card

# A card keeps its training spectra rounded to 8 bits. A spectrum within this angle of one of those
# counts as trained on. The angle is larger than the rounding error, and yet small enough that with
# that error it stays within the angle at which two illuminants count as near-duplicates.
_SAME_SPECTRUM_DEGREES = 0.7

_MAX_LISTED_SCENES = 3
_MAX_LEFT_OUT_SHARE = 0.1  # Of a sample's pixels. A score that leaves out more gets a warning.


def data_caveats(store: Store, scenes: Sequence[str], reads_ms: bool) -> Iterator[str]:
    """Yield warnings about the store, its MS images if a method reads them, and flagged scenes."""
    yield from store.caveats
    ms_caveat = store.recipe.ms_caveat(store.size) if reads_ms else None
    if ms_caveat:
        yield ms_caveat
    if flagged := [scene for scene in scenes if store.scene_record(scene).flags]:
        flags = sorted({flag for scene in flagged for flag in store.scene_record(scene).flags})
        yield (
            f"{len(flagged):,} of the scored scenes ({format_names(flagged, _MAX_LISTED_SCENES)}) "
            f"had quality flags: {', '.join(flags)}"
        )


def weights_caveats(labelled: LabelledModel, store: Store, scenes: Sequence[str]) -> Iterator[str]:
    """Yield warnings about weights that were made for other data, or from the scored scenes."""
    card = labelled.model.card
    if card is None:
        return
    yield from labelled.model.mismatches_with(store, labelled.camera)

    def describe_leak(leaked: list[str], had: str, are: str) -> str:
        """Word the warning, with verbs that say how certain it is."""
        return (
            f"the weights of {labelled.label} {had} {len(leaked):,} of the scored scenes in their "
            f"training or validation set ({format_names(leaked, _MAX_LISTED_SCENES)}), so the "
            f"scores {are} too good"
        )

    certain, possible = _find_leaked_scenes(card, store, scenes)
    if certain:
        yield describe_leak(certain, had="had", are="are")
    if possible:
        yield describe_leak(possible, had="may have had", are="may be")


def hold_out_caveats(labelled: LabelledModel, dataset: StoreDataset) -> Iterator[str]:
    """Yield warnings about weights whose training does not match the store's seen and unseen."""
    store = dataset.store
    card = labelled.model.card
    if card is None or not store.held_illuminants:
        return
    spectra = store.illuminant_spectra
    if spectra is None:
        return
    is_held_out = np.isin(store.illuminants, store.held_illuminants)
    was_trained_on = _find_training_illuminants(card, store, spectra)
    leaked_count = int((was_trained_on & is_held_out).sum())

    subject = f"the weights of {labelled.label}"
    if dataset.lights != "seen" and leaked_count:
        yield (
            f"{subject} were, or may have been, trained on {leaked_count} of the "
            f"{is_held_out.sum()} held-out illuminants, so the scores under unseen illuminants "
            "may be too good"
        )
    if dataset.lights != "unseen" and not was_trained_on[~is_held_out].all():
        yield (f"{subject} were not trained on all of the illuminants that count as seen")


def undefined_score_caveats(label: str, scores: Scores) -> Iterator[str]:
    """Yield a warning for each main metric that leaves out samples, or many of their pixels."""
    for metric in main_metrics_in(scores):
        name = metric.title[0].lower() + metric.title[1:]
        has_score = ~np.isnan(scores[metric.key])
        if count := int((~has_score).sum()):
            yield (
                f"{label} has no {name} for {format_count(count, 'sample')} "
                f"{metric.undefined_for}, so the statistics leave out those samples"
            )
        share_metric = left_out_share_of(metric)
        if share_metric is None or share_metric.key not in scores:
            continue
        shares = scores[share_metric.key][has_score]
        if count := int((shares > _MAX_LEFT_OUT_SHARE).sum()):
            yield (
                f"the {name} of {label} leaves out up to {shares.max():.1%} of the pixels, and "
                f"over {_MAX_LEFT_OUT_SHARE:.0%} in {format_count(count, 'sample')}. They are the "
                f"pixels {metric.undefined_for}, so that error may be too good"
            )


def _find_leaked_scenes(
    card: Card, store: Store, scenes: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Return the scenes that certainly trained or validated the weights, and any that may have."""
    certain: set[str] = set()
    possible: set[str] = set()
    if card.starts_from_released:
        certain, possible = scenes_seen_by_released_weights(store)
    training_checksums = set(card.seen)
    certain |= {scene for scene in scenes if store.marks(scene) & training_checksums}
    # Early weights, which have no fingerprints, know no checksum that an imported store (one
    # without cubes) keeps. Then only the scenes' names can be compared.
    if not card.fingerprints and "cube" not in store.arrays:
        possible |= set(card.scene_names)
    possible -= certain
    return (
        [scene for scene in scenes if scene in certain],
        [scene for scene in scenes if scene in possible],
    )


def _find_training_illuminants(card: Card, store: Store, spectra: Spectra) -> BoolArray:
    """Return, for each of the store's illuminants, whether it trained the weights or may have."""
    illuminant_count = len(store.illuminants)
    if card.starts_from_released and store.illuminant_set == PAPER_ILLUMINANTS:
        return np.ones(illuminant_count, bool)  # The authors trained on the whole set.
    if card.lights_seen:
        training_spectra = decode_illuminants(card.lights_seen)
        return have_twin(spectra.values, training_spectra, _SAME_SPECTRUM_DEGREES)

    # The card has no spectra, so only whole sets can be compared: by content, or else by name.
    if card.fingerprints:
        store_fingerprint = store.fingerprints().get("illuminants")
        is_same_set = bool(
            fingerprints_match(card.fingerprints.get("illuminants"), store_fingerprint)
        )
    else:
        is_same_set = card.illuminants in ("", store.illuminant_set)
    return np.full(illuminant_count, is_same_set)
