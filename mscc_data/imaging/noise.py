"""The random numbers of a capture: its exposure, its ISO gain and the noise of its pixels.

Every number follows from a *key*: a few strings and integers that say what the number is for, such
as the recipe's seed, the scene's checksum and the illuminant's id. So a sample is the same each
time that it is rendered, on any machine and in any order of work.
"""

import functools
import math

import numpy as np

from mscc_data.imaging.geometry import Window
from mscc_data.numerics.seeding import hash_to_integer
from mscc_data.numerics.types import Array, FloatArray

Key = tuple[str | int, ...]

_KEYED_NUMBER_RANGE = 2**256
_EXPOSURE_STEPS = 2**16
_QUANTILE_COUNT = 2**16  # One quantile for each value of a 16-bit number.
_QUANTILE_STEPS = 2**12
_NUMBERS_PER_WORD = 4  # The generator gives words of 64 bits, and each number takes 16.


def draw_exposure(stops: float, *key: str | int) -> float:
    """Draw a factor between 2**-stops and 1, whose logarithm is uniformly distributed."""
    fraction = hash_to_integer("exposure", *key) / _KEYED_NUMBER_RANGE
    exposure = 2 ** (-stops * fraction)
    # Rounded, because the last bit of a power depends on the maths library.
    return float(round(exposure * _EXPOSURE_STEPS)) / _EXPOSURE_STEPS


def draw_iso_gain(stops: float, *key: str | int) -> float:
    """Draw a factor between 1 and 2**stops, whose logarithm is uniformly distributed."""
    return 1 / draw_exposure(stops, "gain", *key)


def draw_standard_normal(shape: tuple[int, ...], key: Key, window: Window | None) -> FloatArray:
    """Draw a normal number, with mean 0 and standard deviation 1, for each value of an image.

    Parameters
    ----------
    shape
        The shape of the result: (channel, y, x).
    key
        What the numbers are for. The same key gives the same numbers.
    window
        Where the result lies in a larger image, or None if the result is the whole image. A window
        gets the same numbers as that part of the whole image would get.

    Returns
    -------
    FloatArray
        The numbers, which come from a table of 65,536 quantiles of the normal distribution.
    """
    if window:
        indices = _uniform_integers_in_window(window, shape[0], key)
    else:
        indices = _uniform_integers(0, math.prod(shape), key)
    return _normal_quantiles().take(indices).reshape(shape)


def _uniform_integers(start: int, count: int, key: Key) -> Array:
    """Return `count` numbers of the key's endless sequence of 16-bit numbers, from `start` on."""
    # NumPy keeps a generator's raw bits the same across its releases, but not its distributions.
    generator = np.random.PCG64(hash_to_integer("noise", *key))
    skipped_words, start_in_word = divmod(start, _NUMBERS_PER_WORD)
    generator.advance(skipped_words)
    end = start_in_word + count
    words = generator.random_raw(math.ceil(end / _NUMBERS_PER_WORD))
    numbers = words.astype("<u8", copy=False).view("<u2")
    return numbers[start_in_word:end]


def _uniform_integers_in_window(window: Window, channel_count: int, key: Key) -> Array:
    """Return the numbers (channel, y, x) that fall in a window when the sequence fills an image."""
    height, width = window.size
    row_count = window.rows.stop - window.rows.start
    channels = []
    for channel in range(channel_count):
        start = (channel * height + window.rows.start) * width
        whole_rows = _uniform_integers(start, row_count * width, key).reshape(-1, width)
        channels.append(whole_rows[:, window.columns])
    return np.stack(channels)


@functools.cache
def _normal_quantiles() -> FloatArray:
    """Tabulate the standard normal distribution at evenly spaced probabilities."""
    from scipy.special import ndtri

    quantiles: FloatArray = ndtri((np.arange(_QUANTILE_COUNT) + 0.5) / _QUANTILE_COUNT)
    # Rounded, so that the table does not depend on the last bits of SciPy's result.
    return np.rint(quantiles * _QUANTILE_STEPS) / _QUANTILE_STEPS
