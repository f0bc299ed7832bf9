"""Fill in the zeros that a curve lacks because it was traced from a plot.

Whoever traces a filter's curve sets no points where the curve is 0. The data then has a wide gap
between two points without signal, or ends early at such a point.
"""

import numpy as np

from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import GRID, LARGEST_GAP, Spectra, coverage_notes

FADED_SHARE_OF_PEAK = 0.02
"""A curve has died away where it is below this share of its peak."""

# A zero is put no closer than this to a point of the curve, in nm.
_MIN_DISTANCE_TO_POINT_NM = 1.0


def cover_grid(spectra: Spectra) -> Spectra:
    """Check that curves cover 400 to 700 nm, taking them for 0 where they have died away.

    Parameters
    ----------
    spectra
        Curves as they were read from a file.

    Returns
    -------
    Spectra
        The curves with any such zeros, and with notes on all that has to be filled in.

    Raises
    ------
    MsccError
        If any other part of the range is too far from the data. The caller should put the name of
        the file before the message.
    """
    wavelengths, values = fill_dark_gaps(spectra.wavelengths, spectra.values, with_ends=True)
    notes = spectra.notes
    if len(wavelengths) > len(spectra.wavelengths):
        text = "assumed 0 in the wide gaps, and beyond the ends, at which the signal has died away"
        notes += (Note.warning("zero-gaps", text),)
    return Spectra(values, wavelengths, spectra.names, notes + coverage_notes(wavelengths))


def fill_dark_gaps(
    wavelengths: FloatArray, values: FloatArray, with_ends: bool
) -> tuple[FloatArray, FloatArray]:
    """Add zeros at the grid's wavelengths in each wide gap that has no signal on either side.

    Parameters
    ----------
    wavelengths
        The wavelengths in nm, in rising order.
    values
        The curves, shaped (curve, wavelength). All of them must have died away beside a gap.
    with_ends
        Whether the ranges before the first wavelength and after the last one count as gaps.

    Returns
    -------
    tuple of FloatArray
        The wavelengths and the values, with the zeros among them.
    """
    peaks = values.max(axis=1, keepdims=True)
    has_faded = (np.abs(values) < FADED_SHARE_OF_PEAK * peaks).all(axis=0)
    # Data that lies wholly outside the grid says nothing about the grid.
    fills_ends = with_ends and wavelengths[0] < GRID[-1] and wavelengths[-1] > GRID[0]
    is_dark = np.r_[fills_ends, has_faded, fills_ends]
    edges = np.r_[-np.inf, wavelengths, np.inf]

    # A gap is numbered as the edge at its start.
    gap_of_band = np.searchsorted(edges, GRID) - 1
    distances = np.minimum(GRID - edges[gap_of_band], edges[gap_of_band + 1] - GRID)
    is_in_wide_gap = np.isin(gap_of_band, gap_of_band[distances > LARGEST_GAP])
    is_in_dark_gap = is_dark[gap_of_band] & is_dark[gap_of_band + 1]
    added = GRID[is_in_wide_gap & is_in_dark_gap & (distances >= _MIN_DISTANCE_TO_POINT_NM)]
    positions = np.searchsorted(wavelengths, added)
    return np.insert(wavelengths, positions, added), np.insert(values, positions, 0, axis=1)
