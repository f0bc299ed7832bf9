"""Estimation of a camera's spectral sensitivities from the colour matrices in its raw file.

The unknowns are the camera's three curves on the 31-band grid, joined end to end into one vector of
93 values. The matrices alone cannot determine so many, so the method is Wiener estimation (the
posterior mean of a linear Gaussian model):

- The prior is a normal distribution that is fitted to the measured curves of other cameras.
- Each matrix gives equations that are linear in the curves, and that hold up to a small error.

A "white" is a camera's RGB of a perfect white reflector. The "reference matrix" is the matrix of
the coolest calibration illuminant, which is usually D65.
"""

import numpy as np

from mscc_data.imaging.colorimetry import observer
from mscc_data.imaging.dng_matrices import ColourMatrix, DngMatrices
from mscc_data.imaging.reflectances import measured_reflectances
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import GRID

# The standard deviations of the equations' errors, as shares of the response to white.
_COLOUR_ERROR_STD = 0.003
_WHITE_ERROR_STD = 1e-4

# The prior also allows smooth changes of the curves. Their standard deviation is this share of a
# curve's height if one other camera is known, and falls as more cameras are known.
_SMOOTH_CHANGE_STD = 0.5
_SMOOTH_CHANGE_LENGTH_NM = 25.0
# This share of the peak is added to the heights, so that a curve can change where it is near 0.
_MIN_HEIGHT_SHARE = 0.05

# In the fit that a maker is assumed to have made, a surface's residual is divided by its luminance
# Y plus this offset, before the residual is squared.
_LUMINANCE_OFFSET = 0.1
# The misfit is the norm of the colour equations' errors, as a share of the response to white. With
# the catalogue's curves, 97% of LibRaw's matrices have a smaller misfit than this. That is far more
# than `_COLOUR_ERROR_STD`, because makers fit their matrices in other ways than we assume.
_MAX_MISFIT = 0.16

_RED_BANDS = slice(-10, None)  # 610 to 700 nm
_GREEN = 1
_RED_AND_BLUE = slice(0, 3, 2)


def estimate_curves(matrices: DngMatrices, other_cameras: FloatArray) -> FloatArray:
    """Estimate the most probable spectral sensitivities of a camera with the given matrices.

    Parameters
    ----------
    matrices
        The colour matrices of the camera's raw file.
    other_cameras
        The measured sensitivities of other cameras, at any scale, shaped (camera, 3, 31).

    Returns
    -------
    FloatArray
        Sensitivities of 0..1 shaped (3, 31), which give the same white as the reference matrix.
    """
    reference, *warmer = _sort_coolest_first(matrices)
    # Every channel is scaled to a white of 1, so that the prior describes shapes and not gains.
    other_whites = other_cameras @ reference.spectrum
    examples = (other_cameras / other_whites[..., None]).reshape(len(other_cameras), -1)
    prior_mean = examples.mean(0)
    prior_covariance = _prior_covariance(examples)

    # This is the Wiener estimate, for equations whose errors have a variance of 1.
    coefficients, targets = _build_equations(reference, warmer)
    residuals = targets - coefficients @ prior_mean
    error_covariance = np.eye(len(targets))
    residual_covariance = coefficients @ prior_covariance @ coefficients.T + error_covariance
    correction = prior_covariance @ coefficients.T @ np.linalg.solve(residual_covariance, residuals)
    posterior_mean = prior_mean + correction

    curves = posterior_mean.reshape(3, -1).clip(min=0)
    curves *= white_gains(matrices, curves)[:, None]
    return curves / curves.max()


def white_gains(matrices: DngMatrices, curves: FloatArray) -> FloatArray:
    """Return the gains (3,) that give curves (3, 31) the reference matrix's white. Green's is 1."""
    reference = _sort_coolest_first(matrices)[0]
    gains = _matrix_white(reference) / (curves @ reference.spectrum)
    return gains / gains[_GREEN]


def curves_fit_matrices(matrices: DngMatrices, curves: FloatArray) -> bool:
    """Return whether curves (3, 31) fit the reference matrix, apart from each channel's gain."""
    reference = _sort_coolest_first(matrices)[0]
    balanced_curves = curves / (curves @ reference.spectrum)[:, None]
    errors = _colour_equations(reference) @ balanced_curves.ravel()
    return bool(np.linalg.norm(errors) < _MAX_MISFIT)


def _sort_coolest_first(matrices: DngMatrices) -> list[ColourMatrix]:
    """Sort the matrices by the share of red in their illuminants' power, the smallest first."""

    def red_share(matrix: ColourMatrix) -> float:
        return float(matrix.spectrum[_RED_BANDS].sum() / matrix.spectrum.sum())

    return sorted(matrices.by_illuminant, key=red_share)


def _prior_covariance(examples: FloatArray) -> FloatArray:
    """Estimate the covariance of cameras' curves from examples shaped (camera, 93).

    A few cameras vary in only a few directions. So a squared-exponential kernel is added to their
    sample covariance, which allows any smooth change of each curve.

    Returns
    -------
    FloatArray
        The covariance, shaped (93, 93).
    """
    mean = examples.mean(0)
    scatter = (examples - mean).T @ (examples - mean)

    distances = (GRID[:, None] - GRID) / _SMOOTH_CHANGE_LENGTH_NM
    band_correlation = np.exp(-(distances**2) / 2)
    heights = mean + _MIN_HEIGHT_SHARE * mean.max()
    # The Kronecker product makes the three channels' changes independent of each other.
    smooth_covariance = np.kron(np.eye(3), band_correlation) * np.outer(heights, heights)
    return (scatter + _SMOOTH_CHANGE_STD**2 * smooth_covariance) / len(examples)


def _build_equations(
    reference: ColourMatrix, warmer: list[ColourMatrix]
) -> tuple[FloatArray, FloatArray]:
    """Build the equations `coefficients @ curves = targets` that a camera's matrices imply.

    Each equation is divided by the standard deviation of its error.

    Returns
    -------
    coefficients : FloatArray
        Shaped (equation, 93).
    targets : FloatArray
        Shaped (equation,).
    """
    # The first three equations say that each channel's white is 1 under the reference illuminant.
    blocks = [_white_response_rows(reference) / _WHITE_ERROR_STD]
    blocks += [_colour_equations(matrix) / _COLOUR_ERROR_STD for matrix in (reference, *warmer)]
    blocks += [_white_ratio_equations(matrix, reference) / _WHITE_ERROR_STD for matrix in warmer]
    coefficients = np.concatenate(blocks)
    targets = np.zeros(len(coefficients))
    targets[:3] = 1 / _WHITE_ERROR_STD
    return coefficients, targets


def _colour_equations(matrix: ColourMatrix) -> FloatArray:
    """Build the equations which say that a matrix is the best fit for the camera's curves.

    The maker is assumed to have fitted the matrix to typical surfaces, by weighted least squares
    that preserve white. The residuals of such a fit are orthogonal to its two free regressors,
    which are the surfaces' chromatic signals X - Y and Z - Y.

    Returns
    -------
    FloatArray
        Coefficients shaped (6, 93). Their product with the curves is the component of each
        channel's residuals along each regressor, which should be 0.
    """
    illuminant = matrix.spectrum
    radiances = measured_reflectances() * illuminant
    xyz = radiances @ observer(GRID).T
    # This is the white-balanced RGB that the matrix predicts, shaped (surface, 3).
    predicted_rgb = xyz @ (matrix.to_unit @ matrix.from_xyz).T / _matrix_white(matrix)
    # Times a channel's curve, these give the channel's true response to each surface minus the
    # predicted response. The shape is (channel, surface, band).
    residual_spectra = radiances - predicted_rgb.T[:, :, None] * illuminant

    relative_xyz = xyz / (observer(GRID) @ illuminant)
    luminance = relative_xyz[:, 1:2]
    chromatic_signals = relative_xyz[:, ::2] - luminance
    # Makers minimise the errors that the eye sees, so dark surfaces count more.
    weights = 1 / (luminance + _LUMINANCE_OFFSET)
    # An orthonormal basis makes the equations independent, and gives them all the same scale.
    orthonormal_basis, _ = np.linalg.qr(chromatic_signals * weights)
    regressors = orthonormal_basis * weights

    # After this division, an equation's error is that of a typical surface, however many there are.
    surface_count = len(radiances)
    rows_by_channel = regressors.T @ residual_spectra / np.sqrt(surface_count)
    return _block_diagonal(list(rows_by_channel))


def _white_ratio_equations(matrix: ColourMatrix, reference: ColourMatrix) -> FloatArray:
    """Build the equations which say that the white changes with the illuminant as the matrices do.

    Returns
    -------
    FloatArray
        Coefficients shaped (2, 93). Their product with the curves is 0 if, under the illuminant of
        `matrix`, the white has the expected ratios of red to green and of blue to green.
    """
    # The curves have a white of 1 under the reference illuminant, so this is their expected white.
    expected_white = _matrix_white(matrix) / _matrix_white(reference)
    ratios_to_green = expected_white[_RED_AND_BLUE] / expected_white[_GREEN]
    white_rows = _white_response_rows(matrix)
    return white_rows[_RED_AND_BLUE] - ratios_to_green[:, None] * white_rows[_GREEN]


def _white_response_rows(matrix: ColourMatrix) -> FloatArray:
    """Return the rows (3, 93) that map curves to their white under a matrix's illuminant."""
    return _block_diagonal([matrix.spectrum] * 3)


def _matrix_white(matrix: ColourMatrix) -> FloatArray:
    """Return the white (3,) that a matrix predicts under its calibration illuminant."""
    # `from_xyz` gives the RGB of the model's reference camera, and `to_unit` that of this very one.
    return matrix.to_unit @ matrix.from_xyz @ observer(GRID) @ matrix.spectrum


def _block_diagonal(rows_by_channel: list[FloatArray]) -> FloatArray:
    """Stack each channel's rows (..., 31) as rows (row, 93) that are 0 for the other channels."""
    blocks = []
    for channel, rows in enumerate(rows_by_channel):
        one_hot = np.eye(3)[[channel]]
        blocks.append(np.kron(one_hot, rows))
    return np.concatenate(blocks)
