"""Fingerprints: short hashes that identify content, whatever its name is.

For example, weights record the fingerprint of their camera's curves. mscc can then warn when the
weights are used with other curves, even if both cameras have the same name.
"""

import hashlib
import json
from collections.abc import Mapping

import numpy as np

from mscc_data.numerics.types import FloatArray

Fingerprints = Mapping[str, str]
"""Fingerprints by their subject, such as `"camera"`. A subject that is unknown has no entry."""

_HEX_DIGITS = 16
_QUANTISATION_LEVELS = 2**20
# 1 / pi. With this offset no short decimal number lies on the edge between two levels, where a
# rounding error could move the number across.
_QUANTISATION_OFFSET = 0.3183098861837907
_MIN_PEAK = 1e-300  # Avoids a division by zero for a curve that is zero everywhere.


def fingerprint(content: object) -> str:
    """Hash any value that JSON can hold, and return 16 hexadecimal digits."""
    encoded = json.dumps(content, sort_keys=True).encode()
    return hashlib.sha256(encoded).hexdigest()[:_HEX_DIGITS]


def curves_fingerprint(values: FloatArray, samples_per_band: int, together: bool) -> str:
    """Hash spectral curves, ignoring their scale and their last digits.

    Parameters
    ----------
    values
        Curves shaped (curve, wavelength), evenly sampled from 400 to 700 nm.
    samples_per_band
        The number of samples for each 10 nm step of mscc's wavelength grid: 1 for curves on the
        grid, and 10 for curves at 1 nm.
    together
        If true, all curves are divided by their common peak, as suits a sensor's channels. If
        false, each curve is divided by its own peak, as suits illuminants.

    Returns
    -------
    str
        The hash of the samples that lie on the grid. For finer curves, a hyphen and the hash of all
        samples follow. So fine curves still match the same curves on the grid, by their prefix.
    """
    steps = [1] if samples_per_band == 1 else [samples_per_band, 1]
    peak_axis = None if together else 1
    parts = []
    for step in steps:
        samples = values[:, ::step]
        peak = samples.max(axis=peak_axis, keepdims=True).clip(min=_MIN_PEAK)
        levels = np.floor(samples / peak * _QUANTISATION_LEVELS + _QUANTISATION_OFFSET)
        parts.append(fingerprint(levels.tolist()))
    return "-".join(parts)


def fingerprints_match(first: str | None, second: str | None) -> bool | None:
    """Return whether two fingerprints match, or None if either is empty or missing."""
    if not first or not second:
        return None
    # A prefix matches too, since `curves_fingerprint` adds a second part for finely sampled curves.
    return first.startswith(second) or second.startswith(first)


def changed_subjects(before: Fingerprints, after: Fingerprints) -> list[str]:
    """List the subjects that have a fingerprint in both mappings, and whose fingerprints differ."""
    return [
        subject
        for subject in after
        if fingerprints_match(before.get(subject), after[subject]) is False
    ]
