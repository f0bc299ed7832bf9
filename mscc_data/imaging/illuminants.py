"""Classification and comparison of illuminants.

Two illuminants are "twins" if their spectra have almost the same shape, whatever their scale. The
measure is the spectral angle: the angle between the two spectra as vectors. An illuminant that is
held out for testing is not really unseen if its twin is used in training.
"""

import re

import numpy as np

from mscc_data.numerics.types import Array, BoolArray, FloatArray

TWIN_DEGREES = 1.1
"""The largest spectral angle, on the 31-band grid, between two illuminants that are twins."""

# For each kind of illuminant, the regular expressions that reveal it in a label. They are matched
# against lower-case words with single spaces between them. The first kind that matches wins.
_KIND_PATTERNS = {
    "led": (
        r"\b\d*leds?\d*\b",  # led, leds, 3led, led2
        r"luxeon|lumileds|\bcree\b|soraa|xicato|enduraled",  # makers and brands
    ),
    "fluorescent": (
        r"fluoresc|tri ?phosphor",
        r"\bc?fl\d*\b",  # fl, fl11, and cfl for a compact fluorescent lamp
        r"\bf\d\dt\d|\bf40|\btl ?\d",  # the codes of tubes: f32t8, f40, tl84
        r"\bcie f\d",  # the CIE's F series
    ),
    "discharge": (
        r"discharge|sodium|halide|mercury|xenon",
        r"\b(hps|hid|hp\d)\b",  # high-pressure sodium, high-intensity discharge, CIE HP1 to HP5
        r"\b(mhc?\d\w*|cdm\w*)\b",  # the codes of metal-halide lamps: mh100, mhc100, cdm830
    ),
    "incandescent": (r"incandescent|tungsten|halogen|filament",),
    "daylight": (
        r"daylight|\b(sun|sky)(light)?\b",
        r"\bd[567][05]\b",  # the CIE's D series, from d50 to d75
    ),
}
KINDS = (*_KIND_PATTERNS, "unknown")
"""The kinds of illuminant."""

_WORD_SEPARATORS = re.compile(r"[\W_]+")  # Anything but letters and digits.
_CHUNK_ILLUMINANTS = 512
_MAX_MISPLACED_POWER_SHARE = 0.015


def guess_kind(label: str) -> str:
    """Guess an illuminant's kind, one of `KINDS`, from a label such as `Philips TL84`."""
    words = _WORD_SEPARATORS.sub(" ", label.lower())
    for kind, patterns in _KIND_PATTERNS.items():
        if any(re.search(pattern, words) for pattern in patterns):
            return kind
    return "unknown"


def have_twin(
    illuminants: FloatArray, others: FloatArray, degrees: float = TWIN_DEGREES
) -> BoolArray:
    """Find the illuminants that have a twin among some other illuminants.

    Parameters
    ----------
    illuminants, others
        Spectra at any scale and on the same wavelengths, each shaped (illuminant, band).
    degrees
        The largest spectral angle at which two spectra count as twins.

    Returns
    -------
    BoolArray
        One value for each of `illuminants`.
    """
    directions = _normalise_rows(illuminants)
    other_directions = _normalise_rows(others)
    min_cosine = np.cos(np.radians(degrees))
    # Chunks keep the table of cosines small.
    chunks = np.array_split(directions, len(directions) // _CHUNK_ILLUMINANTS + 1)
    has_twin = [(chunk @ other_directions.T >= min_cosine).any(axis=1) for chunk in chunks]
    return np.concatenate(has_twin)


def twin_groups(illuminants: FloatArray) -> Array:
    """Group illuminants (illuminant, band) with their twins, their twins' twins, and so on.

    The groups are the connected components of the twin relation, found by breadth-first search.

    Returns
    -------
    Array
        For each illuminant, the row of the first illuminant of its group.
    """
    no_group = -1
    groups = np.full(len(illuminants), no_group)
    for first in range(len(illuminants)):
        if groups[first] != no_group:
            continue
        new_members = np.array([first])
        while new_members.size:
            groups[new_members] = first
            candidates = np.flatnonzero(groups == no_group)
            new_members = candidates[have_twin(illuminants[candidates], illuminants[new_members])]
    return groups


def have_undersampled_lines(sampled: FloatArray, averaged: FloatArray) -> BoolArray:
    """Find the illuminants whose narrow emission lines are missed or exaggerated by point samples.

    Parameters
    ----------
    sampled
        The illuminants' values at the centres of the bands, shaped (illuminant, band).
    averaged
        The same illuminants' means over the bands, which keep the power of every line.

    Returns
    -------
    BoolArray
        For each illuminant, whether the two cumulative spectra differ anywhere by more than 1.5% of
        the total power.
    """
    misplaced_power = np.abs(np.cumsum(sampled - averaged, axis=1)).max(axis=1)
    total_power = averaged.sum(axis=1)
    return misplaced_power > _MAX_MISPLACED_POWER_SHARE * total_power


def _normalise_rows(rows: FloatArray) -> FloatArray:
    """Scale each row to a Euclidean length of 1. A row of zeros stays zero."""
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(min=1e-300)
