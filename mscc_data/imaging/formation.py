"""Image formation: a cube times illuminant times sensitivity, summed over the bands.

The sum is exact. A cube holds integers, and weights are multiples of 2**-30, so every product and
partial sum fits a float64 (it stays below 2**23). No order of adding, and so no BLAS kernel, tile
size or processor, can change a pixel.
"""

from typing import Literal

import numpy as np

from mscc_data.numerics.types import Array, Codes, FloatArray
from mscc_data.spectra import GRID

CUBE_TOP = 65_535

_WEIGHT_STEP = 2.0**-30
_TILE_BYTES = 400_000  # A tile's input and output stay in a core's L2 cache.


def band_response(sensor: FloatArray, illuminants: FloatArray) -> FloatArray:
    """What each band of reflectance adds to each channel, shaped (illuminant, channel, band).

    Both arguments are (curve, wavelength), sampled evenly from the grid's first wavelength to its
    last. Between bands, reflectance is taken as linear. A perfect white gives 1 in the largest
    channel. Sums run in a fixed order, so that the result is the same on any machine.
    """
    samples = sensor.shape[1]
    per_band = (samples - 1) // (len(GRID) - 1)
    response = np.zeros((len(illuminants), len(sensor), len(GRID)))
    for sample in range(samples):
        band, offset = divmod(sample, per_band)
        signal = illuminants[:, None, sample] * sensor[None, :, sample]
        response[..., band] += signal * (1 - offset / per_band)
        if offset:
            response[..., band + 1] += signal * (offset / per_band)
    white = np.cumsum(response, axis=-1)[..., -1]
    normalised: FloatArray = response / white.max(axis=1)[:, None, None]
    return normalised


def shifted(curves: FloatArray, samples: float) -> FloatArray:
    """Curves (curve, wavelength) moved towards the red. Past either end, that end's value holds."""
    whole, part = divmod(samples, 1)
    places, last = np.arange(curves.shape[1]) - int(whole), curves.shape[1] - 1
    near, far = (curves[:, (places - step).clip(0, last)] for step in (0, 1))
    return near + (far - near) * part


def exact_weights(response: FloatArray, top: int, cube_scale: float) -> FloatArray:
    """Weights that take a 16-bit cube to signals on the scale 0..`top`, with an exact sum."""
    # Rounded up, so that a perfect white reaches the top code when it is floored.
    steps = np.ceil(response * (top * cube_scale / CUBE_TOP / _WEIGHT_STEP))
    return steps * _WEIGHT_STEP


def form_signals(weights: FloatArray, cube: Array) -> FloatArray:
    """The unquantised images (illuminant, channel, y, x) of an integer cube (band, y, x)."""
    out = np.empty((*weights.shape[:2], *cube.shape[1:]))
    _product(weights, cube, out, offset=0.0, top=None)
    return out


def form_codes(
    weights: FloatArray, cube: Array, top: int, rounding: Literal["floor", "nearest"], out: Codes
) -> None:
    """Fill `out` (illuminant, channel, y, x) with the clipped and quantised images of a cube."""
    offset = 0.5 if rounding == "nearest" else 0.0
    brightest = weights.sum(axis=-1).max() * CUBE_TOP + offset
    cannot_clip = cube.dtype == np.uint16 and brightest < top + 1
    _product(weights, cube, out, offset, None if cannot_clip else top)


def quantise(signals: FloatArray, top: int, rounding: Literal["floor", "nearest"]) -> Codes:
    """Signals on the scale 0..`top` as codes."""
    return np.clip(signals + (0.5 if rounding == "nearest" else 0.0), 0, top).astype(np.uint16)


def _product(weights: FloatArray, cube: Array, out: Array, offset: float, top: int | None) -> None:
    bands = len(cube)
    matrix = weights.reshape(-1, bands)
    pixels, images = cube.reshape(bands, -1), out.reshape(len(matrix), -1)
    tile = max(64, _TILE_BYTES // (8 * (bands + len(matrix))) // 64 * 64)
    spectra, signals = np.empty((bands, tile)), np.empty((len(matrix), tile))
    for start in range(0, pixels.shape[1], tile):
        part = pixels[:, start : start + tile]
        if part.shape[1] < tile:
            spectra, signals = spectra[:, : part.shape[1]], signals[:, : part.shape[1]]
        np.copyto(spectra, part)
        np.matmul(matrix, spectra, out=signals)
        if offset:
            signals += offset
        if top is not None:
            np.clip(signals, 0.0, float(top), out=signals)
        # The cast floors, as the values are not negative.
        np.copyto(images[:, start : start + tile], signals, casting="unsafe")
