"""Spectral integration: reflectance times illuminant times sensitivity, summed over the bands.

A *cube* holds a scene's reflectances as integers, shaped (band, y, x), with one band for each
wavelength of `GRID`. A *signal* is a sensor's value before quantisation, on the scale from 0 to the
sensor's *top code*, which is its largest code (4095 for 12 bits).

The sum over the bands is exact. The weights are multiples of 2**-30, so every product and every
partial sum fits a float64 without rounding (the sums stay below 2**23). The order of the additions
therefore cannot change a pixel, and neither can the BLAS library, the tile size or the processor.
"""

from typing import Literal

import numpy as np

from mscc_data.numerics.types import Array, Codes, FloatArray
from mscc_data.spectra import GRID, Spectra

MAX_CUBE_CODE = 65_535
"""The largest code of a cube, which has 16 bits."""

Rounding = Literal["floor", "nearest"]

ROUNDING_OFFSETS: dict[Rounding, float] = {"floor": 0.0, "nearest": 0.5}
"""What each way of rounding adds to a signal before the signal is floored to a code."""

_WEIGHT_STEP = 2.0**-30
_TILE_BYTES = 400_000  # A tile's input and output stay in a core's L2 cache.
_TILE_PIXEL_MULTIPLE = 64
_FLOAT64_BYTES = 8


def band_response(sensor: FloatArray, illuminants: FloatArray) -> FloatArray:
    """Compute how much each band of a reflectance adds to each channel under each illuminant.

    The curves may be sampled more finely than the bands. The reflectance is then taken to be linear
    between two bands. All sums run in a fixed order, so the result is the same on any machine.

    Parameters
    ----------
    sensor
        Spectral sensitivities, shaped (channel, wavelength). The wavelengths run in even steps from
        the first wavelength of `GRID` to the last, and include all the wavelengths of `GRID`.
    illuminants
        Spectral power distributions on the same wavelengths, shaped (illuminant, wavelength).

    Returns
    -------
    FloatArray
        The responses, shaped (illuminant, channel, band). Under each illuminant, a perfect white
        gives 1 in the channel that responds most.
    """
    wavelength_count = sensor.shape[1]
    steps_per_band = (wavelength_count - 1) // (len(GRID) - 1)
    response = np.zeros((len(illuminants), len(sensor), len(GRID)))
    for index in range(wavelength_count):
        band, steps_past_band = divmod(index, steps_per_band)
        next_band_share = steps_past_band / steps_per_band
        product = illuminants[:, None, index] * sensor[None, :, index]
        response[..., band] += product * (1 - next_band_share)
        if steps_past_band:
            response[..., band + 1] += product * next_band_share
    white = sum_in_order(response)
    normalised: FloatArray = response / white.max(axis=1)[:, None, None]
    return normalised


def band_widths(step_nm: int) -> FloatArray:
    """Compute the weight that each band has in an integral over curves sampled every `step_nm`.

    With a step of 10 nm, every band is one sample. With a finer step, a band collects the samples
    on both sides of it. The first and the last band have samples on one side only, so they weigh
    little more than half as much as the others.

    Returns
    -------
    FloatArray
        The weights, shaped (band,), relative to that of an inner band.
    """
    flat = np.ones((1, len(np.arange(GRID[0], GRID[-1] + 1, step_nm))))
    weights = band_response(flat, flat)[0, 0]
    widths = np.ones(len(GRID))
    widths[[0, -1]] = weights[[0, -1]] / weights[1]
    return widths


def integrated_sensitivities(sensor: Spectra) -> FloatArray:
    """Compute a sensor's response to each band of a smooth spectrum, by integration at 1 nm.

    This is how a real sensor responds. A curve's value at a band's centre is not: it misjudges a
    channel that is about as narrow as a band, or that reaches the first or the last band.

    Returns
    -------
    FloatArray
        The responses, shaped (channel, band), with a largest value of 1.
    """
    every_nm = np.arange(GRID[0], GRID[-1] + 1)
    equal_energy = np.ones((1, len(every_nm)))
    response: FloatArray = band_response(sensor.at(every_nm).values, equal_energy)[0]
    return response / response.max()


def sum_in_order(values: FloatArray) -> FloatArray:
    """Sum along the last axis from first to last, since the order of `np.sum` may vary."""
    return np.cumsum(values, axis=-1)[..., -1]


def shift_curves(curves: FloatArray, steps: float) -> FloatArray:
    """Shift curves towards the red, with linear interpolation.

    Parameters
    ----------
    curves
        Evenly sampled curves, shaped (curve, wavelength).
    steps
        The shift, in steps between two wavelengths. A negative shift is towards the blue.

    Returns
    -------
    FloatArray
        The shifted curves. Beyond either end of a curve, the value at that end is repeated.
    """
    whole_steps, fraction = divmod(steps, 1)
    last_index = curves.shape[1] - 1
    source_indices = np.arange(curves.shape[1]) - int(whole_steps)
    shifted_less = curves[:, source_indices.clip(0, last_index)]
    shifted_more = curves[:, (source_indices - 1).clip(0, last_index)]
    return shifted_less + (shifted_more - shifted_less) * fraction


def exact_weights(response: FloatArray, top_code: int, cube_scale: float) -> FloatArray:
    """Scale and round a response to weights, whose sum over a cube's bands is exact.

    Parameters
    ----------
    response
        The result of `band_response`.
    top_code
        The sensor's largest code.
    cube_scale
        The reflectance that the code `MAX_CUBE_CODE` stands for.

    Returns
    -------
    FloatArray
        Weights with the shape of `response`, which turn a cube's codes into signals.
    """
    # Rounded up, so that a perfect white reaches the top code when its signal is floored.
    steps = np.ceil(response * (top_code * cube_scale / MAX_CUBE_CODE / _WEIGHT_STEP))
    return steps * _WEIGHT_STEP


def integrate(weights: FloatArray, cube: Array) -> FloatArray:
    """Sum a cube's bands with `exact_weights` (..., band), to give signals (..., y, x)."""
    signals = np.empty((*weights.shape[:-1], *cube.shape[1:]))
    _integrate_in_tiles(weights, cube, signals, offset=0.0, clip_at=None)
    return signals


def form_codes(
    weights: FloatArray, cube: Array, top_code: int, rounding: Rounding, out: Codes
) -> None:
    """Integrate, clip and quantise in one pass over a cube: the fast path for an ideal sensor.

    Parameters
    ----------
    weights
        The result of `exact_weights`, shaped (illuminant, channel, band).
    cube
        Integer reflectance codes, shaped (band, y, x).
    top_code
        The sensor's largest code.
    rounding
        How a signal becomes a code.
    out
        The contiguous array that receives the codes, shaped (illuminant, channel, y, x).
    """
    offset = ROUNDING_OFFSETS[rounding]
    largest_possible = weights.sum(axis=-1).max() * MAX_CUBE_CODE + offset
    # A resized cube has signed codes, which may lie below 0 or above MAX_CUBE_CODE.
    stays_in_range = cube.dtype == np.uint16 and largest_possible < top_code + 1
    _integrate_in_tiles(weights, cube, out, offset, clip_at=None if stays_in_range else top_code)


def _integrate_in_tiles(
    weights: FloatArray, cube: Array, out: Array, offset: float, clip_at: int | None
) -> None:
    """Fill `out` with the weighted sums plus `offset`, clipped to 0..`clip_at` if that is given."""
    band_count = len(cube)
    matrix = weights.reshape(-1, band_count)
    cube_pixels = cube.reshape(band_count, -1)
    out_pixels = out.reshape(len(matrix), -1)

    tile_pixels = _pixels_per_tile(band_count + len(matrix))
    spectra = np.empty((band_count, tile_pixels))
    signals = np.empty((len(matrix), tile_pixels))
    for start in range(0, cube_pixels.shape[1], tile_pixels):
        tile = cube_pixels[:, start : start + tile_pixels]
        if tile.shape[1] < tile_pixels:
            spectra = spectra[:, : tile.shape[1]]
            signals = signals[:, : tile.shape[1]]
        np.copyto(spectra, tile)
        np.matmul(matrix, spectra, out=signals)
        if offset:
            signals += offset
        if clip_at is not None:
            np.clip(signals, 0.0, float(clip_at), out=signals)
        # If `out` holds integers, the cast floors the signals, because none is negative.
        np.copyto(out_pixels[:, start : start + tile_pixels], signals, casting="unsafe")


def _pixels_per_tile(values_per_pixel: int) -> int:
    pixels_that_fit = _TILE_BYTES // (_FLOAT64_BYTES * values_per_pixel)
    return max(1, pixels_that_fit // _TILE_PIXEL_MULTIPLE) * _TILE_PIXEL_MULTIPLE
