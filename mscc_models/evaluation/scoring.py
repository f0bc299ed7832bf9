"""Scoring models on a source of samples, by every registered metric that applies."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from mscc_data.numerics.types import FloatArray
from mscc_models.evaluation.metrics import METRICS
from mscc_models.evaluation.predicting import predict_batch, predictable_parts, truths_taken_by
from mscc_models.evaluation.samples import SampleBatch, SampleSource, Truth
from mscc_models.methods.model import Model
from mscc_models.protocols import Protocol

Scores = dict[str, FloatArray]
"""One model's scores: by metric key, an array with a value for each sample.

A sample without a score has NaN. A metric that applies to no sample has no entry.
"""


def score_models(
    models: Sequence[Model],
    source: SampleSource,
    protocol: Protocol,
    advance: Callable[[int], None] | None = None,
) -> list[Scores]:
    """Score several models on the same samples, reading each sample only once.

    Parameters
    ----------
    models
        The methods with their weights.
    source
        The samples. Its batches may differ in the truths that they have.
    protocol
        The rules of scoring.
    advance
        A function to call with the number of samples after each batch, to show progress.

    Returns
    -------
    list[Scores]
        The scores of each model, with the samples in the source's order.
    """
    scores_by_model: list[Scores] = [{} for _ in models]
    start = 0
    for batch in source.batches(_wanted_truths(models)):
        stop = start + len(batch)
        for model, scores in zip(models, scores_by_model, strict=True):
            for key, values in score_batch(model, batch, protocol).items():
                if key not in scores:
                    scores[key] = np.full(len(source), np.nan)
                scores[key][start:stop] = values.cpu().numpy()
        start = stop
        if advance:
            advance(len(batch))
    return scores_by_model


@torch.no_grad()
def score_batch(model: Model, batch: SampleBatch, protocol: Protocol) -> dict[str, Tensor]:
    """Return a model's scores shaped (batch,), by the key of each metric that applies."""
    metrics = [metric for metric in METRICS.values() if batch.truths.get(metric.truth) is not None]
    prediction = predict_batch(model, batch, protocol, {metric.predicted for metric in metrics})
    scores = {}
    for metric in metrics:
        predicted = prediction.get(metric.predicted)
        if predicted is not None:
            scores[metric.key] = metric.compute(predicted, batch.truths.get(metric.truth), protocol)
    return scores


def _wanted_truths(models: Sequence[Model]) -> set[Truth]:
    """Return the truths that some model takes or can be scored by. Others need not be read."""
    truths = set()
    for model in models:
        parts = predictable_parts(model)
        truths |= {metric.truth for metric in METRICS.values() if metric.predicted in parts}
        truths |= truths_taken_by(model)
    return truths
