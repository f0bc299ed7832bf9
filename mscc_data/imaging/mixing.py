"""Two lights in one scene. It uses only arithmetic and roots, which are the same anywhere."""

import numpy as np

from mscc_data.imaging.formation import CUBE_TOP
from mscc_data.imaging.geometry import Window
from mscc_data.numerics.seeding import keyed_number
from mscc_data.numerics.types import Codes, FloatArray

_POOLS, _SHADOWS = 2, 2


def share_map(window: Window, *key: str | int) -> Codes:
    """The first light's share of the luminance (y, x), as codes of `CUBE_TOP`.

    It is a slope with pools of either light, and up to two shadows that block most of one.
    """
    bits = np.random.PCG64(keyed_number("map", *key)).random_raw(64)
    draws = iter(((bits >> np.uint64(11)) / 2.0**53).tolist())

    def between(low: float, high: float) -> float:
        return low + (high - low) * next(draws)

    def direction() -> tuple[float, float]:
        across, down = between(-1, 1), between(-1, 1)
        length = float(np.sqrt(across * across + down * down)) or 1.0
        return across / length, down / length

    height, width = window.size
    y = ((np.arange(height)[window.rows] + 0.5) / height - 0.5)[:, None]
    x = (np.arange(width)[window.columns] + 0.5) / width - 0.5
    (across, down), slope = direction(), between(0.5, 1.4)
    field = (0.5 + slope * across * x) + slope * down * y
    for _ in range(_POOLS):
        radius = between(0.15, 0.4)
        u, v = (x - between(-0.5, 0.5)) / radius, (y - between(-0.5, 0.5)) / radius
        field += between(-0.5, 0.5) / ((1 + u * u) + v * v)
    field = field.clip(0, 1)
    first = field * field * (3 - 2 * field)
    lights = [first, 1 - first]
    for _ in range(_SHADOWS):
        if next(draws) < 0.5:
            (across, down), u, v = direction(), x - between(-0.3, 0.3), y - between(-0.3, 0.3)
            along = down * u - across * v
            depth = (across * u + down * v) + between(-1.5, 1.5) * along * along
            shade = (0.5 + depth / between(0.004, 0.03)).clip(0, 1)
            lights[next(draws) < 0.5] *= 1 - between(0.6, 0.95) * shade
    return np.rint(lights[0] / (lights[0] + lights[1]) * CUBE_TOP).astype(np.uint16)


def strengths(sensor: FloatArray, lights: FloatArray, luminosity: FloatArray) -> FloatArray:
    """For each light at unit luminance, the sensor's largest response to a perfect white."""

    def total(curves: FloatArray) -> FloatArray:
        return np.cumsum(lights[:, None] * curves, axis=2)[..., -1]  # In a fixed order.

    return total(sensor).max(axis=1) / total(luminosity[None])[:, 0]


def blend(
    first: FloatArray, second: FloatArray, share: FloatArray, power: FloatArray
) -> FloatArray:
    """The signals (channel, y, x) under both lights, from those under each alone.

    Each is scaled to its own white, so `power`, their two `strengths`, brings them to one
    luminance. The sum is then scaled as they are: the two weights add up to 1.
    """
    ours = share * power[0]
    return second + ours / (ours + (1 - share) * power[1]) * (first - second)
