"""Lights as spectra: their kinds, their near twins, and what sampling them would lose."""

import re

import numpy as np

from mscc_data.numerics.types import Array, BoolArray, FloatArray

TWIN_DEGREES = 1.1
"""The angle between two spectra, on the grid, up to which they are all but one light."""

_WORDS = {
    "led": r"\b\d*leds?\d*\b|luxeon|lumileds|\bcree\b|soraa|xicato|enduraled",
    "fluorescent": r"fluoresc|\bc?fl\d*\b|\bf\d\dt\d|\bf40|\btl ?\d|tri ?phosphor|\bcie f\d",
    "discharge": r"discharge|sodium|halide|mercury|xenon|\b(hps|hid|hp\d|mhc?\d\w*|cdm\w*)\b",
    "incandescent": r"incandescent|tungsten|halogen|filament",
    "daylight": r"daylight|\b(sun|sky)(light)?\b|\bd[567][05]\b",
}
KINDS = (*_WORDS, "unknown")
_MOST_MISPLACED = 0.015


def kind_in(label: str) -> str:
    """The kind of light that a label names."""
    words = re.sub(r"[\W_]+", " ", label.lower())
    return next((kind for kind, pattern in _WORDS.items() if re.search(pattern, words)), "unknown")


def are_near(lights: FloatArray, others: FloatArray, degrees: float = TWIN_DEGREES) -> BoolArray:
    """For each of `lights` (light, band), whether it has a twin among the `others`."""
    ours, theirs, least = _unit(lights), _unit(others), np.cos(np.radians(degrees))
    blocks = np.array_split(ours, len(ours) // 512 + 1)
    return np.concatenate([(block @ theirs.T >= least).any(axis=1) for block in blocks])


def twin_groups(lights: FloatArray) -> Array:
    """A number for each light, which it shares with its twins, with theirs, and so on."""
    groups = np.full(len(lights), -1)
    for first in range(len(lights)):
        reached = np.array([first] if groups[first] < 0 else [], int)
        while reached.size:
            groups[reached] = first
            left = np.flatnonzero(groups < 0)
            reached = left[are_near(lights[left], lights[reached])]
    return groups


def lose_their_lines(sampled: FloatArray, averaged: FloatArray) -> BoolArray:
    """For each light, whether its samples put a telling share of its power in the wrong place."""
    misplaced = np.abs(np.cumsum(sampled - averaged, axis=1)).max(axis=1)
    return misplaced > _MOST_MISPLACED * averaged.sum(axis=1)


def _unit(rows: FloatArray) -> FloatArray:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(min=1e-300)
