"""Curves over wavelength: sensitivities, illuminants and reflectances."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mscc_data.note import Note
from mscc_data.numerics.colour_science import import_colour, remembered
from mscc_data.numerics.types import BoolArray, FloatArray
from mscc_data.runtime.errors import MsccError

GRID: FloatArray = np.arange(400.0, 701.0, 10.0)
"""The wavelengths, in nm, of the 31 bands that every scene is rendered from."""

LARGEST_GAP = 30.0
"""How far, in nm, a band of the grid may lie from the nearest data."""

_SPRAGUE_POINTS = 6
_LEVELS = 2**26


@dataclass(frozen=True, eq=False)
class Spectra:
    """Curves that share their wavelengths.

    `values` is (curve, wavelength), `wavelengths` are in nm and rise, and `names` has one entry a
    curve. `notes` says what a reader assumed or left out.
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
            raise ValueError("wavelengths must rise")

    def select(self, rows: Sequence[int]) -> "Spectra":
        """The curves of these rows, in that order."""
        names = tuple(self.names[row] for row in rows)
        return Spectra(self.values[list(rows)], self.wavelengths, names, self.notes)

    def at(self, wavelengths: FloatArray) -> "Spectra":
        """The curves evaluated at other wavelengths; beyond the table its end values hold.

        An even table is interpolated by Sprague's method (CIE 167:2005), an uneven one linearly.
        Sprague's method rings around spikes, so the result is held at zero or above.
        """
        inside = np.clip(wavelengths, self.wavelengths[0], self.wavelengths[-1])
        steps = np.diff(self.wavelengths)
        even = len(self.wavelengths) >= _SPRAGUE_POINTS and np.ptp(steps) < 1e-6 * steps[0]
        if even and not np.isin(inside, self.wavelengths).all():
            values = _sprague(self.wavelengths, self.values, inside)
        else:
            values = np.array([np.interp(inside, self.wavelengths, row) for row in self.values])
        return Spectra(np.maximum(values, 0.0), wavelengths, self.names, self.notes)

    def averaged(self, wavelengths: FloatArray) -> "Spectra":
        """Each curve's mean around evenly spaced wavelengths, so that a line keeps its power.

        A curve is linear between its samples. Its weight falls to 0 at the next wavelength, as a
        band's share of a reflectance does.
        """
        step = wavelengths[1] - wavelengths[0]
        edges = np.r_[wavelengths[0] - step, wavelengths, wavelengths[-1] + step]
        own = self.wavelengths[(edges[0] < self.wavelengths) & (self.wavelengths < edges[-1])]
        knots = np.union1d(edges, own)
        values = np.array([np.interp(knots, self.wavelengths, row) for row in self.values]).clip(0)
        shares = np.maximum(0, 1 - np.abs(knots[:, None] - wavelengths) / step)
        # The exact integral of the product of two lines, from each knot to the next.
        widths, weights = np.diff(knots)[:, None] / (6 * step), np.zeros_like(shares)
        weights[:-1] += widths * (2 * shares[:-1] + shares[1:])
        weights[1:] += widths * (shares[:-1] + 2 * shares[1:])
        # Rounded, since a product's last bit depends on the processor, and pixels must not.
        peaks = values.max(axis=1, keepdims=True).clip(min=1e-300)
        means = np.rint(values / peaks @ weights * _LEVELS + 1 / np.pi) / _LEVELS * peaks
        return Spectra(means, wavelengths, self.names, self.notes)


@remembered
def _sprague(wavelengths: FloatArray, curves: FloatArray, wanted: FloatArray) -> FloatArray:
    interpolator = import_colour().SpragueInterpolator
    return np.array([interpolator(wavelengths, curve)(wanted) for curve in curves])


def near_grid(wavelengths: FloatArray, margin: float = 0.0) -> BoolArray:
    """Which wavelengths lie in the grid's range, or within a `margin` of so many nm."""
    return np.abs(wavelengths - GRID.mean()) <= np.ptp(GRID) / 2 + margin


def coverage_notes(wavelengths: FloatArray) -> tuple[Note, ...]:
    """What has to be filled in to cover the grid from these; MsccError if that is too much."""
    distance = np.abs(GRID[:, None] - wavelengths).min(axis=1)
    span = f"{wavelengths[0]:g} to {wavelengths[-1]:g} nm"
    if distance.max() > LARGEST_GAP + 1e-6:
        raise MsccError(
            f"its {len(wavelengths)} wavelengths, {span}, leave {GRID[distance.argmax()]:g} nm "
            f"more than {LARGEST_GAP:g} nm from any data, and rendering needs the visible range, "
            "400 to 700 nm. Use data that covers it."
        )
    notes = []
    if wavelengths[0] > GRID[0] or wavelengths[-1] < GRID[-1]:
        notes.append(
            Note.warning(
                "extrapolated",
                f"assumed that the nearest value holds beyond {span}, out to 400 and 700 nm",
            )
        )
    if (distance[(wavelengths[0] < GRID) & (wavelengths[-1] > GRID)] > 10).any():
        notes.append(
            Note.warning("wavelength-gaps", "assumed straight lines across gaps of more than 20 nm")
        )
    return tuple(notes)
