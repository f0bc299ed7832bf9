"""Spectral curves, such as sensitivities, illuminants and reflectances, and their resampling.

The *grid* is the 31 wavelengths 400, 410, ... 700 nm. Every scene is resampled to the grid before
it is rendered.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mscc_data.note import Note
from mscc_data.numerics.colour_science import cached_on_disk, import_colour
from mscc_data.numerics.types import BoolArray, FloatArray
from mscc_data.runtime.errors import MsccError

GRID: FloatArray = np.arange(400.0, 701.0, 10.0)
"""The wavelengths, in nm, of the 31 bands that every scene is rendered from."""

LARGEST_GAP = 30.0
"""The largest distance, in nm, that a band of the grid may have from the nearest data."""

_MAX_DISTANCE_WITHOUT_NOTE_NM = 10  # The middle of a gap of 20 nm is this far from the data.
_DISTANCE_TOLERANCE_NM = 1e-6

_MIN_SPRAGUE_POINTS = 6
_EVEN_STEP_TOLERANCE = 1e-6  # As a share of the first step.

_ROUNDING_LEVELS = 2**26
_ROUNDING_OFFSET = 1 / np.pi  # Irrational, so that no round number lies midway between two levels.
_MIN_PEAK = 1e-300  # Avoids a division by zero for a curve that is 0 everywhere.


@dataclass(frozen=True, eq=False)
class Spectra:
    """Named spectral curves that share their wavelengths.

    Attributes
    ----------
    values
        The curves, shaped (curve, wavelength). Their unit depends on what they describe:
        sensitivities and illuminants have an arbitrary scale, and a reflectance of 1 is white.
    wavelengths
        The wavelengths in nm, in rising order, shaped (wavelength,). They need not be evenly
        spaced.
    names
        The name of each curve.
    notes
        What mscc assumed, converted or left out when it read the curves' file.

    Raises
    ------
    ValueError
        If `values` does not have one row for each name and one column for each wavelength, or if
        the wavelengths do not rise.
    """

    values: FloatArray
    wavelengths: FloatArray
    names: tuple[str, ...]
    notes: tuple[Note, ...] = ()

    def __post_init__(self) -> None:
        if self.values.shape != (len(self.names), len(self.wavelengths)):
            raise ValueError(
                f"values of shape {self.values.shape} do not fit {len(self.names)} names "
                f"and {len(self.wavelengths)} wavelengths"
            )
        if np.any(np.diff(self.wavelengths) <= 0):
            raise ValueError("wavelengths must be strictly increasing")

    def select(self, rows: Sequence[int]) -> "Spectra":
        """Select some of the curves.

        Parameters
        ----------
        rows
            The positions of the curves in `names`, counted from 0.

        Returns
        -------
        Spectra
            The selected curves in the order of `rows`, with the same wavelengths and notes.

        Raises
        ------
        IndexError
            If there is no curve at one of the positions.
        """
        names = tuple(self.names[row] for row in rows)
        return Spectra(self.values[list(rows)], self.wavelengths, names, self.notes)

    def at(self, wavelengths: FloatArray) -> "Spectra":
        """Interpolate the curves at other wavelengths.

        Curves with at least six evenly spaced samples are interpolated by Sprague's method
        (CIE 167:2005), and other curves linearly. Beyond its first and last wavelength, a curve
        keeps its end value. Sprague's method overshoots around spikes, so every negative result is
        set to 0.

        Parameters
        ----------
        wavelengths
            The new wavelengths in nm, in rising order, shaped (wavelength,).

        Returns
        -------
        Spectra
            The curves on the new wavelengths, with the same names and notes.

        Raises
        ------
        ValueError
            If the new wavelengths do not rise.

        See Also
        --------
        averaged : Keeps the power of a narrow line that lies between the new wavelengths.
        """
        clamped = np.clip(wavelengths, self.wavelengths[0], self.wavelengths[-1])
        # If the curves have a sample at every new wavelength, linear interpolation copies them.
        if _can_use_sprague(self.wavelengths) and not np.isin(clamped, self.wavelengths).all():
            values = _interpolate_by_sprague(self.wavelengths, self.values, clamped)
        else:
            values = _interpolate_linearly(self.wavelengths, self.values, clamped)
        return Spectra(np.maximum(values, 0.0), wavelengths, self.names, self.notes)

    def averaged(self, wavelengths: FloatArray) -> "Spectra":
        """Average the curves over a band around each new wavelength.

        Unlike `at`, this keeps the power of narrow lines, such as those of a fluorescent tube. The
        weight of a band is a triangle: it peaks at the band's wavelength, and falls to 0 at both
        neighbouring wavelengths. A band has the same weight in a linearly interpolated reflectance.

        A curve is taken as linear between its samples, and keeps its end values beyond them.
        Negative values count as 0.

        Parameters
        ----------
        wavelengths
            The centres of the bands in nm, shaped (wavelength,). There must be at least two, evenly
            spaced and in rising order.

        Returns
        -------
        Spectra
            The weighted means, in the unit of `values`, with the same names and notes.
        """
        step = wavelengths[1] - wavelengths[0]
        corners = np.r_[wavelengths[0] - step, wavelengths, wavelengths[-1] + step]
        is_inside = (corners[0] < self.wavelengths) & (self.wavelengths < corners[-1])
        # From one knot to the next, every curve and every band's triangle is a straight line.
        knots = np.union1d(corners, self.wavelengths[is_inside])
        knot_values = _interpolate_linearly(self.wavelengths, self.values, knots).clip(0)
        weights = _band_mean_weights(knots, wavelengths, step)

        # The last bit of a matrix product depends on the processor, and rendered pixels must not.
        # So the means are rounded, on a scale on which each curve's peak is 1.
        peaks = knot_values.max(axis=1, keepdims=True).clip(min=_MIN_PEAK)
        relative_means = (knot_values / peaks) @ weights
        levels = np.rint(relative_means * _ROUNDING_LEVELS + _ROUNDING_OFFSET)
        means = levels / _ROUNDING_LEVELS * peaks
        return Spectra(means, wavelengths, self.names, self.notes)


def _can_use_sprague(wavelengths: FloatArray) -> bool:
    """Return whether there are enough wavelengths for Sprague's method, and evenly spaced."""
    if len(wavelengths) < _MIN_SPRAGUE_POINTS:
        return False
    steps = np.diff(wavelengths)
    return bool(np.ptp(steps) < _EVEN_STEP_TOLERANCE * steps[0])


@cached_on_disk
def _interpolate_by_sprague(
    wavelengths: FloatArray, curves: FloatArray, new_wavelengths: FloatArray
) -> FloatArray:
    """Interpolate curves (curve, wavelength) with colour-science's `SpragueInterpolator`."""
    interpolator = import_colour().SpragueInterpolator
    return np.array([interpolator(wavelengths, curve)(new_wavelengths) for curve in curves])


def _interpolate_linearly(
    wavelengths: FloatArray, curves: FloatArray, new_wavelengths: FloatArray
) -> FloatArray:
    """Interpolate curves (curve, wavelength) linearly. Beyond its ends, a curve is constant."""
    return np.array([np.interp(new_wavelengths, wavelengths, curve) for curve in curves])


def _band_mean_weights(knots: FloatArray, centres: FloatArray, step: float) -> FloatArray:
    """Compute the weights (knot, band) that turn a curve's values at the knots into band means."""
    triangles = np.maximum(0, 1 - np.abs(knots[:, None] - centres) / step)
    at_start = triangles[:-1]
    at_end = triangles[1:]
    # Over an interval of width w, the product of two straight lines f and g has the exact integral
    # w / 6 * (f_start * (2 * g_start + g_end) + f_end * (g_start + 2 * g_end)). Here f is the curve
    # and g the triangle. Dividing by the triangle's area, `step`, turns the integral into a mean.
    interval_factors = np.diff(knots)[:, None] / (6 * step)
    weights = np.zeros_like(triangles)
    weights[:-1] += interval_factors * (2 * at_start + at_end)
    weights[1:] += interval_factors * (at_start + 2 * at_end)
    return weights


def near_grid(wavelengths: FloatArray, margin: float = 0.0) -> BoolArray:
    """Return which wavelengths lie from 400 to 700 nm, or at most `margin` nm beyond that range."""
    half_range = np.ptp(GRID) / 2
    return np.abs(wavelengths - GRID.mean()) <= half_range + margin


def coverage_notes(wavelengths: FloatArray) -> tuple[Note, ...]:
    """Check that data at these wavelengths covers the grid, and describe what must be filled in.

    Parameters
    ----------
    wavelengths
        The wavelengths of the data in nm, in rising order.

    Returns
    -------
    tuple of Note
        A warning if the data must be extrapolated to reach an end of the grid, and a warning if a
        band of the grid lies in a gap of the data, more than 10 nm from both sides.

    Raises
    ------
    MsccError
        If a band of the grid is more than `LARGEST_GAP` nm from any data. The caller should put
        the name of the file before the message.
    """
    distance_to_data = np.abs(GRID[:, None] - wavelengths).min(axis=1)
    span = f"{wavelengths[0]:g} to {wavelengths[-1]:g} nm"
    if distance_to_data.max() > LARGEST_GAP + _DISTANCE_TOLERANCE_NM:
        farthest_band = GRID[distance_to_data.argmax()]
        raise MsccError(
            f"there is no data within {LARGEST_GAP:g} nm of {farthest_band:g} nm: the "
            f"{len(wavelengths)} wavelengths run from {span}. Rendering needs the visible range, "
            "400 to 700 nm. Use data that covers this range without large gaps."
        )
    notes = []
    if wavelengths[0] > GRID[0] or wavelengths[-1] < GRID[-1]:
        text = f"assumed that the nearest value holds beyond {span}, out to 400 and 700 nm"
        notes.append(Note.warning("extrapolated", text))
    is_within_data = (wavelengths[0] < GRID) & (wavelengths[-1] > GRID)
    if (distance_to_data[is_within_data] > _MAX_DISTANCE_WITHOUT_NOTE_NM).any():
        text = "assumed straight lines across gaps of more than 20 nm"
        notes.append(Note.warning("wavelength-gaps", text))
    return tuple(notes)
