"""Recognise by their numbers the curves that a program has computed from a file's other curves.

The functions take values shaped (curve, wavelength), in which a missing value is NaN.
"""

import itertools
import re
from typing import NamedTuple

import numpy as np

from mscc_data.formats.curve_files.meaning import PERCENT, normalise_text
from mscc_data.numerics.types import FloatArray

# A spectrometer saves a few columns for one measurement. A larger set is a library of curves.
_MAX_COLUMNS_OF_MEASUREMENT = 5
_MIN_WAVELENGTHS_TO_JUDGE = 10
# A computed curve may miss its formula by this share of its range, since files round their numbers.
_TOLERANCE = 0.005
# It may miss the formula altogether at a few wavelengths, where the light is too weak.
_MIN_SHARE_THAT_FITS = 0.8
# A reference that varies by less than this share of its peak could pass for a divisor of 1.
_MIN_VARIATION_OF_REFERENCE = 0.1

_STATISTIC_NAME = re.compile(r"\W*(sum|total|mean|average|avg|median|min|max)(s|imum)?\W*")
_STATISTICS = (np.sum, np.mean, np.median, np.min, np.max)


class Ratio(NamedTuple):
    """How a curve follows from others, as `scale * (target - dark) / (reference - dark)`."""

    scale: float
    """1 for fractions, or 100 for percentages."""
    input_rows: tuple[int, ...]
    """The rows of the target, of the reference, and of the dark spectrum if there is one."""


def find_ratio(values: FloatArray, row: int) -> Ratio | None:
    """Return how the curve in `row` is a ratio of the other curves, or None if it is no ratio."""
    if len(values) > _MAX_COLUMNS_OF_MEASUREMENT:
        return None
    other_rows = [other for other in range(len(values)) if other != row]
    without_dark = itertools.permutations(other_rows, 2)
    with_dark = itertools.permutations(other_rows, 3)
    for input_rows in itertools.chain(without_dark, with_dark):
        target, reference, *darks = values[list(input_rows)]
        if not _varies(reference):
            continue
        ratio = divide_by_reference(target, reference, darks[0] if darks else 0.0)
        for scale in (1.0, PERCENT):
            if _agrees(values[row], scale * ratio):
                return Ratio(scale, input_rows)
    return None


def divide_by_reference(
    target: FloatArray, reference: FloatArray, dark: FloatArray | float
) -> FloatArray:
    """Compute (target - dark) / (reference - dark), with NaN where the reference has no signal."""
    with np.errstate(all="ignore"):
        return np.where(reference > dark, (target - dark) / (reference - dark), np.nan)


def find_statistics(values: FloatArray, names: list[str]) -> list[int]:
    """Return the rows that are named as a total or a mean, and are that of the other curves."""
    is_named = np.array([bool(_STATISTIC_NAME.fullmatch(normalise_text(name))) for name in names])
    others = values[~is_named]
    if len(others) < 2 or not is_named.any():
        return []
    with np.errstate(all="ignore"):
        statistics = [statistic(others, axis=0) for statistic in _STATISTICS]
    return [
        row
        for row in np.flatnonzero(is_named).tolist()
        if any(_agrees(values[row], statistic) for statistic in statistics)
    ]


def find_repeats_in_percent(values: FloatArray) -> list[int]:
    """Return the rows of one measurement that repeat another row as percentages."""
    if len(values) > _MAX_COLUMNS_OF_MEASUREMENT:
        return []
    return [
        row
        for row, curve in enumerate(values)
        if any(_agrees(curve / PERCENT, other) for other in values)
    ]


def _varies(curve: FloatArray) -> bool:
    """Return whether a curve is clearly not constant."""
    finite = curve[np.isfinite(curve)]
    return bool(finite.size and np.ptp(finite) > _MIN_VARIATION_OF_REFERENCE * np.abs(finite).max())


def _agrees(curve: FloatArray, computed: FloatArray) -> bool:
    """Return whether a curve that is not constant equals a computed one, apart from rounding."""
    is_comparable = np.isfinite(curve) & np.isfinite(computed)
    if is_comparable.sum() < _MIN_WAVELENGTHS_TO_JUDGE:
        return False
    # Percentiles keep the noise at the ends of a spectrometer's range from setting the tolerance.
    low, high = np.percentile(curve[is_comparable], [5, 95])
    errors = np.abs(curve[is_comparable] - computed[is_comparable])
    return bool((errors < _TOLERANCE * (high - low)).mean() >= _MIN_SHARE_THAT_FITS)
