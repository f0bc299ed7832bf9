"""Sensor noise and exposure. Both follow from a key, so a sample is the same each time."""

import functools

import numpy as np

from mscc_data.imaging.geometry import Window
from mscc_data.numerics.seeding import keyed_number
from mscc_data.numerics.types import Array, FloatArray

_EXPOSURE_STEPS = 2**16
_QUANTILES = 2**16

_Key = tuple[str | int, ...]


def draw_exposure(stops: float, *key: str | int) -> float:
    """A gain between 2**-stops and 1, even in stops."""
    fraction = keyed_number("exposure", *key) / 2**256
    # Rounded, since the last bit of a power depends on the maths library.
    return float(round(2 ** (-stops * fraction) * _EXPOSURE_STEPS)) / _EXPOSURE_STEPS


def draw_gain(stops: float, *key: str | int) -> float:
    """An amplification between 1 and 2**stops, even in stops."""
    return 1 / draw_exposure(stops, "gain", *key)


def add_noise(
    signals: FloatArray,
    top: int,
    full_well: float,
    read_noise: float,
    *key: str | int,
    window: Window | None = None,
) -> FloatArray:
    """Signals on the scale 0..`top` with shot and read noise.

    A signal of e electrons (`full_well` at `top`) gets Gaussian noise of variance
    e + `read_noise`**2. A `window` of an image (channel, y, x) gets the whole image's noise there.
    """
    gain = top / full_well
    deviation = np.maximum(signals, 0)
    deviation *= gain
    deviation += (read_noise * gain) * (read_noise * gain)
    np.sqrt(deviation, out=deviation)
    draws = _draws_in(window, len(signals), key) if window else _draws(0, signals.size, key)
    deviation *= _normal_quantiles().take(draws).reshape(signals.shape)
    deviation += signals
    return deviation


def _draws(start: int, count: int, key: _Key) -> Array:
    """A stretch of the key's endless row of 16-bit numbers."""
    # numpy keeps a generator's raw bits the same across releases, but not its distributions.
    generator, (skipped, first) = np.random.PCG64(keyed_number("noise", *key)), divmod(start, 4)
    generator.advance(skipped)
    bits = generator.random_raw(-(-(first + count) // 4))
    return bits.astype("<u8", copy=False).view("<u2")[first : first + count]


def _draws_in(window: Window, channels: int, key: _Key) -> Array:
    (height, width), rows = window.size, window.rows
    starts = ((channel * height + rows.start) * width for channel in range(channels))
    strips = (_draws(start, (rows.stop - rows.start) * width, key) for start in starts)
    return np.stack([strip.reshape(-1, width)[:, window.columns] for strip in strips])


@functools.cache
def _normal_quantiles() -> FloatArray:
    from scipy.special import ndtri

    quantiles: FloatArray = ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    return np.rint(quantiles * 2**12) / 2**12
