"""Short names for content, by which a thing is known whatever it is called."""

import hashlib
import json
from collections.abc import Mapping

import numpy as np

from mscc_data.numerics.types import FloatArray

Fingerprints = Mapping[str, str]
"""By what each is of, such as `camera`. What is not known has none."""

_LEVELS = 2**20
_OFFSET = 0.3183098861837907  # 1 / pi, so that no decimal number lies on the edge of a level.


def fingerprint(content: object) -> str:
    """Of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def curves_fingerprint(values: FloatArray, samples_in_a_band: int, together: bool) -> str:
    """Of curves (curve, wavelength), apart from their scale and their last digits.

    A sensor's channels are scaled `together`, and lights each by itself. Curves that are finer
    than the grid get a second part, so that they still match the same curves on the grid.
    """
    parts = []
    for step in dict.fromkeys((samples_in_a_band, 1)):
        samples = values[:, ::step]
        peak = samples.max(axis=None if together else 1, keepdims=True).clip(min=1e-300)
        parts.append(fingerprint(np.floor(samples / peak * _LEVELS + _OFFSET).tolist()))
    return "-".join(parts)


def same(first: str | None, second: str | None) -> bool | None:
    """Whether two fingerprints are of the same thing; None unless both are known."""
    return first.startswith(second) or second.startswith(first) if first and second else None


def changed(before: Fingerprints, now: Fingerprints) -> list[str]:
    """The things that both know, and that differ."""
    return [key for key in now if same(before.get(key), now[key]) is False]
