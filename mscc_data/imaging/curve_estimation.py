"""A camera's curves from its colour matrices, and from what other cameras' curves are like."""

import numpy as np

from mscc_data.imaging.colorimetry import observer
from mscc_data.imaging.dng_matrices import ColourMatrix, DngMatrices
from mscc_data.imaging.painting import measured_reflectances
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import GRID

_MATRIX_DOUBT, _WHITE_DOUBT = 0.003, 1e-4  # Of a white's response.
_UNLIKENESS = 0.5  # Of a curve's height, for one other camera. It falls with their number.
_SMOOTH_OVER = 25.0  # nm
_MOST_MISFIT = 0.16  # 97% of LibRaw's matrices stay below it, with the catalogue's curves.


def estimate_curves(matrices: DngMatrices, others: FloatArray) -> FloatArray:
    """The likeliest curves (3, 31) that have these matrices, among cameras like `others`.

    `others` is (camera, 3, 31). They give a normal distribution, and each matrix gives equations
    that are linear in the curves; the result is the mean of the first, given the second.
    """
    first, *rest = _coolest_first(matrices)
    # Each channel is scaled to a white of 1 under the first light, so gains do not vary.
    known = (others / (others @ first.spectrum)[..., None]).reshape(len(others), -1)
    mean, covariance = known.mean(0), _covariance(known)
    equations = [_by_channel([first.spectrum] * 3) / _WHITE_DOUBT]
    equations += [_colour_equations(matrix) / _MATRIX_DOUBT for matrix in (first, *rest)]
    equations += [_white_equations(matrix, first) / _WHITE_DOUBT for matrix in rest]
    left = np.concatenate(equations)
    right = np.r_[np.full(3, 1 / _WHITE_DOUBT), np.zeros(len(left) - 3)]
    spread = left @ covariance @ left.T + np.eye(len(left))
    curves = mean + covariance @ left.T @ np.linalg.solve(spread, right - left @ mean)
    curves = curves.reshape(3, -1).clip(min=0)
    curves *= white_gains(matrices, curves)[:, None]
    return curves / curves.max()


def white_gains(matrices: DngMatrices, curves: FloatArray) -> FloatArray:
    """For each channel, the factor that gives curves (3, 31) the matrices' white."""
    first = _coolest_first(matrices)[0]
    gains = _white(first) / (curves @ first.spectrum)
    return gains / gains[1]


def could_have(matrices: DngMatrices, curves: FloatArray) -> bool:
    """Whether a camera of these curves, gains aside, could have these matrices."""
    first = _coolest_first(matrices)[0]
    errors = _colour_equations(first) @ (curves / (curves @ first.spectrum)[:, None]).ravel()
    return bool(np.linalg.norm(errors) < _MOST_MISFIT)


def _coolest_first(matrices: DngMatrices) -> list[ColourMatrix]:
    return sorted(matrices.by_illuminant, key=lambda m: m.spectrum[-10:].sum() / m.spectrum.sum())


def _covariance(known: FloatArray) -> FloatArray:
    """That of the cameras, and smooth changes besides: few cameras span few directions."""
    mean = known.mean(0)
    heights = mean + 0.05 * mean.max()
    nearness = np.exp(-(((GRID[:, None] - GRID) / _SMOOTH_OVER) ** 2) / 2)
    smooth = np.kron(np.eye(3), nearness) * np.outer(heights, heights)
    return ((known - mean).T @ (known - mean) + _UNLIKENESS**2 * smooth) / len(known)


def _colour_equations(matrix: ColourMatrix) -> FloatArray:
    """A matrix that keeps white and fits surfaces leaves errors that their colours do not explain.

    Times the curves, these rows give the errors' parts along the two axes of colour.
    """
    lit = measured_reflectances() * matrix.spectrum
    xyz, white = lit @ observer(GRID).T, observer(GRID) @ matrix.spectrum
    balanced = xyz @ (matrix.to_unit @ matrix.from_xyz).T / _white(matrix)
    relative = xyz / white
    weights = 1 / (relative[:, 1:2] + 0.1)  # Makers fit what the eye sees, so the dark counts.
    axes = np.linalg.qr((relative[:, ::2] - relative[:, 1:2]) * weights)[0] * weights
    errors = lit - balanced.T[:, :, None] * matrix.spectrum
    return _by_channel(list(axes.T @ errors / np.sqrt(len(lit))))


def _white_equations(matrix: ColourMatrix, first: ColourMatrix) -> FloatArray:
    """Under another light, red and blue have the ratios to green that its matrix gives them."""
    change, whites = _white(matrix) / _white(first), _by_channel([matrix.spectrum] * 3)
    return whites[::2] - (change[::2] / change[1])[:, None] * whites[1]


def _white(matrix: ColourMatrix) -> FloatArray:
    return matrix.to_unit @ matrix.from_xyz @ observer(GRID) @ matrix.spectrum


def _by_channel(rows: list[FloatArray]) -> FloatArray:
    """Each channel's rows (..., 31), as rows that multiply all three curves end to end."""
    return np.concatenate([np.kron(np.eye(3)[[place]], own) for place, own in enumerate(rows)])
