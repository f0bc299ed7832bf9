"""What a reader of a score should know. Each of these goes wherever the score goes."""

from collections.abc import Iterator, Sequence

import numpy as np

from mscc_data import Store
from mscc_data.catalogue.weights import seen_by_released
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.text import counted, some_of
from mscc_models.evaluation.entrants import Entrant
from mscc_models.weights import Card


def of_data(store: Store, scenes: Sequence[str], reads_ms: bool) -> Iterator[str]:
    """Of the samples themselves."""
    yield from store.caveats
    if reads_ms and (caveat := store.recipe.ms_caveat(store.size)):
        yield caveat
    if flagged := [scene for scene in scenes if store.scene_record(scene).flags]:
        flags = sorted({flag for scene in flagged for flag in store.scene_record(scene).flags})
        yield f"{_some(flagged)} of those scored had quality flags: {', '.join(flags)}"


def of_weights(entrant: Entrant, store: Store, scenes: Sequence[str]) -> Iterator[str]:
    """Of weights that were made for other data, or from these very scenes."""
    if (card := entrant.model.card) is None:
        return
    yield from entrant.model.mismatches_with(store, entrant.camera)
    seen, doubtful = _seen(card, store, scenes)
    for names, had, are in ((seen, "had", "are"), (doubtful, "may have had", "may be")):
        if names:
            yield (
                f"the weights of {entrant.label} {had} {counted(len(names), 'scene')} of those "
                f"scored in their training or validation set ({some_of(names, 3)}), so their "
                f"scores {are} too good"
            )


def of_scores(entrant: Entrant, scores: FloatArray) -> Iterator[str]:
    """Of scores (sample, metric) that leave samples out."""
    if undefined := int(np.isnan(scores).any(axis=1).sum()):
        yield (
            f"{entrant.label} has no reproduction error for {counted(undefined, 'sample')} "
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
