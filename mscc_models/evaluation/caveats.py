"""What a reader of a score should know. Each of these goes wherever the score goes."""

from collections.abc import Iterator, Sequence

import numpy as np

from mscc_data import Store
from mscc_data.catalogue.weights import PAPER_LIGHTS, seen_by_released
from mscc_data.imaging.lights import are_near
from mscc_data.numerics.fingerprints import same
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.text import counted, some_of
from mscc_models.data.dataset import StoreDataset
from mscc_models.data.provenance import sketched_lights
from mscc_models.evaluation.labelled_models import LabelledModel
from mscc_models.weights import Card

_SKETCHED_DEGREES = 0.7  # Over a sketch's rounding, and with that still within a twin's angle.


def of_data(store: Store, scenes: Sequence[str], reads_ms: bool) -> Iterator[str]:
    """Of the samples themselves."""
    yield from store.caveats
    if reads_ms and (caveat := store.recipe.ms_caveat(store.size)):
        yield caveat
    if flagged := [scene for scene in scenes if store.scene_record(scene).flags]:
        flags = sorted({flag for scene in flagged for flag in store.scene_record(scene).flags})
        yield f"{_some(flagged)} of those scored had quality flags: {', '.join(flags)}"


def of_weights(labelled: LabelledModel, store: Store, scenes: Sequence[str]) -> Iterator[str]:
    """Of weights that were made for other data, or from these very scenes."""
    if (card := labelled.model.card) is None:
        return
    yield from labelled.model.mismatches_with(store, labelled.camera)
    seen, doubtful = _seen(card, store, scenes)
    for names, had, are in ((seen, "had", "are"), (doubtful, "may have had", "may be")):
        if names:
            yield (
                f"the weights of {labelled.label} {had} {counted(len(names), 'scene')} of those "
                f"scored in their training or validation set ({some_of(names, 3)}), so their "
                f"scores {are} too good"
            )


def of_lights(labelled: LabelledModel, dataset: StoreDataset) -> Iterator[str]:
    """Of weights for which `seen` or `unseen` does not mean what it says."""
    store, card = dataset.store, labelled.model.card
    if card is None or not store.held_illuminants or not (spectra := store.illuminant_spectra):
        return
    is_held = np.isin(store.illuminants, store.held_illuminants)
    is_same = same(card.fingerprints.get("illuminants"), store.fingerprints().get("illuminants"))
    is_met = np.full(len(is_held), bool(is_same))
    if card.lights_seen:
        is_met = are_near(spectra.values, sketched_lights(card.lights_seen), _SKETCHED_DEGREES)
    elif not card.fingerprints:
        is_met |= card.illuminants in ("", store.illuminant_set)
    is_met |= card.starts_from_released and store.illuminant_set == PAPER_LIGHTS
    subject = f"the weights of {labelled.label}"
    if dataset.lights != "seen" and (met := int((is_met & is_held).sum())):
        yield (
            f"{subject} were trained on {met} of the {is_held.sum()} held lights, or may have "
            "been, so their scores under unseen lights are too good"
        )
    if dataset.lights != "unseen" and not is_met[~is_held].all():
        yield f"{subject} were not trained on all of the lights that count as seen"


def of_scores(labelled: LabelledModel, scores: FloatArray) -> Iterator[str]:
    """Of scores (sample, metric) that leave samples out."""
    if undefined := int(np.isnan(scores).any(axis=1).sum()):
        yield (
            f"{labelled.label} has no reproduction error for {counted(undefined, 'sample')} "
            "that are black in its result or in the truth, so its statistics leave those out"
        )


def _seen(card: Card, store: Store, scenes: Sequence[str]) -> tuple[list[str], list[str]]:
    marks = set(card.seen)
    seen, doubtful = seen_by_released(store) if card.starts_from_released else (set(), set())
    seen |= {scene for scene in scenes if store.marks(scene) & marks}
    if not card.fingerprints and "cube" not in store.arrays:
        doubtful |= set(card.scene_names)  # Such weights know no checksum that an import keeps.
    return [s for s in scenes if s in seen], [s for s in scenes if s in doubtful and s not in seen]


def _some(scenes: list[str]) -> str:
    return f"{counted(len(scenes), 'scene')} ({some_of(scenes, 3)})"
