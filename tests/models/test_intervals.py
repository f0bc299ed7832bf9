"""Intervals, in seeded simulations whose truth is known."""

import numpy as np
import pytest

from mscc_models.evaluation.intervals import (
    difference_interval,
    mean_interval,
    statistics_intervals,
)
from mscc_models.evaluation.statistics import STATISTICS, compute_statistics

LIGHTS, TRIALS = 4, 600
SCENES = {
    "lognormal": lambda random, count: random.lognormal(-0.5, 1, count),
    "exponential": lambda random, count: random.exponential(1, count),
    "on a floor": lambda random, count: 0.6 + random.lognormal(np.log(0.4) - 0.32, 0.8, count),
}
"""How hard scenes are. Each has a mean of 1."""


def scores(random, kind, count):
    """(trial, sample): each scene's level, varied by its lights."""
    levels = SCENES[kind](random, (TRIALS, count, 1))
    return (levels * random.gamma(9, 1 / 9, (TRIALS, count, LIGHTS))).reshape(TRIALS, -1)


def covered(bounds, truth):
    low, high = np.moveaxis(bounds, -1, 0)
    return ((low <= truth) & (truth <= high)).mean(axis=0)


@pytest.mark.parametrize("count", [3, 4, 8, 30])
@pytest.mark.parametrize("kind", SCENES)
def test_the_intervals_of_a_mean_and_of_a_difference_cover_the_truth(kind, count):
    random, groups = np.random.default_rng(count), np.arange(count).repeat(LIGHTS)
    theirs = scores(random, kind, count)
    assert covered([mean_interval(trial, groups) for trial in theirs], 1) >= 0.92
    for ours in (
        0.8 * theirs * random.gamma(99, 1 / 99, theirs.shape),
        0.8 * scores(random, kind, count),
    ):
        bounds = [difference_interval(a - b, b, groups) for a, b in zip(ours, theirs, strict=True)]
        assert covered(bounds, -0.2) >= 0.92


@pytest.mark.parametrize(("count", "given"), [(2, 0), (3, 1), (8, 2), (30, 3), (80, 6)])
def test_each_statistics_interval_covers_the_truth_or_is_not_given(count, given):
    random, groups = np.random.default_rng(count), np.arange(count).repeat(LIGHTS)
    truth = compute_statistics(scores(random, "lognormal", 500).ravel())
    bounds = np.array(
        [statistics_intervals(trial, groups) for trial in scores(random, "lognormal", count)]
    )
    is_given = ~np.isnan(bounds).any(axis=(0, 2))
    assert list(np.compress(is_given, STATISTICS)) == list(STATISTICS[:given])
    assert np.isnan(bounds[:, ~is_given]).all()
    assert (covered(bounds, truth)[is_given] >= 0.92).all()


def test_intervals_follow_the_spread_of_scenes_not_of_samples():
    scenes = np.random.default_rng(0).normal(5, 1, 400)
    low, high = mean_interval(scenes.repeat(50), np.arange(400).repeat(50))
    assert (high - low) / 2 == pytest.approx(1.96 * scenes.std() / np.sqrt(400), rel=0.1)


def test_pairing_shows_a_difference_that_the_two_intervals_hide():
    random, groups = np.random.default_rng(0), np.arange(30)
    theirs = random.lognormal(1, 0.5, 30)
    ours = theirs * random.normal(0.93, 0.02, 30)
    assert mean_interval(ours, groups)[1] > mean_interval(theirs, groups)[0]
    assert difference_interval(ours - theirs, theirs, groups)[1] < 0
