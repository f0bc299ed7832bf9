"""Sensor noise and exposure. Both follow from a key, so a sample is the same each time."""

import functools

import numpy as np

from mscc_data.numerics.seeding import keyed_number
from mscc_data.numerics.types import FloatArray

_EXPOSURE_STEPS = 2**16
_QUANTILES = 2**16


def draw_exposure(stops: float, *key: str | int) -> float:
    """A gain between 2**-stops and 1, even in stops."""
    fraction = keyed_number("exposure", *key) / 2**256
    # Rounded, since the last bit of a power depends on the maths library.
    return float(round(2 ** (-stops * fraction) * _EXPOSURE_STEPS)) / _EXPOSURE_STEPS


def add_noise(
    signals: FloatArray, top: int, full_well: float, read_noise: float, *key: str | int
) -> FloatArray:
    """Signals on the scale 0..`top` with shot and read noise.

    A signal of e electrons (`full_well` at `top`) gets Gaussian noise of variance
    e + `read_noise`**2.
    """
    gain = top / full_well
    deviation = np.maximum(signals, 0)
    deviation *= gain
    deviation += (read_noise * gain) * (read_noise * gain)
    np.sqrt(deviation, out=deviation)
    deviation *= _standard_normal(signals.size, key).reshape(signals.shape)
    deviation += signals
    return deviation


def _standard_normal(count: int, key: tuple[str | int, ...]) -> FloatArray:
    # numpy keeps a generator's raw bits the same across releases, but not its distributions.
    bits = np.random.PCG64(keyed_number("noise", *key)).random_raw(-(-count // 4))
    return _normal_quantiles().take(bits.astype("<u8", copy=False).view("<u2")[:count])


@functools.cache
def _normal_quantiles() -> FloatArray:
    from scipy.special import ndtri

    quantiles: FloatArray = ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    return np.rint(quantiles * 2**12) / 2**12
