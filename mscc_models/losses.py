"""The losses that training minimises.

Each loss has finite gradients at black, where the prediction equals the truth, and where the
prediction is negative. XYZ is relative to a D65 white whose Y is 1.
"""

import torch
from torch import Tensor

from mscc_models.colour import angle, norm, xyz_to_lab

# CIE94's constants K1 and K2 for graphic arts: how fast the tolerance grows with chroma.
_CIE94_CHROMA_SLOPE = 0.045
_CIE94_HUE_SLOPE = 0.015

# The least value under a square root, whose gradient would be infinite at 0.
_MIN_SQUARED_DIFFERENCE = 1e-8

# What the paper's authors divide L*, a* and b* by, and the floor that they give a prediction.
_RELEASED_LAB_RANGES = (100, 255, 255)
_RELEASED_MIN_XYZ = 1e-6


def delta_e76_loss(prediction: Tensor, truth: Tensor, valid: Tensor | None = None) -> Tensor:
    """Compute the mean CIE 1976 colour difference, which is the Euclidean distance in CIELAB.

    Parameters
    ----------
    prediction, truth
        XYZ images shaped (batch, 3, y, x), where white has Y = 1.
    valid
        Booleans shaped (batch, y, x) that are true for the pixels to count. By default all count.

    Returns
    -------
    Tensor
        A scalar: the mean over the images of each image's mean difference. An image without valid
        pixels counts as 0.

    Raises
    ------
    MsccError
        If either image holds integers or does not have three channels.

    References
    ----------
    CIE 15:2018, Colorimetry, 4th edition.
    """
    differences = norm(xyz_to_lab(prediction) - xyz_to_lab(truth))
    return masked_mean(differences, valid).mean()


def delta_e94_loss(prediction: Tensor, truth: Tensor, valid: Tensor | None = None) -> Tensor:
    """Compute the mean CIE94 colour difference.

    Like CIEDE2000, and unlike CIE 1976, CIE94 tolerates larger errors in saturated colours.

    Parameters
    ----------
    prediction, truth
        XYZ images shaped (batch, 3, y, x), where white has Y = 1. The truth is the reference
        colour, so their order matters.
    valid
        Booleans shaped (batch, y, x) that are true for the pixels to count. By default all count.

    Returns
    -------
    Tensor
        A scalar: the mean over the images of each image's mean difference. An image without valid
        pixels counts as 0.

    Raises
    ------
    MsccError
        If either image holds integers or does not have three channels.

    References
    ----------
    CIE 116-1995, Industrial colour-difference evaluation.
    """
    return masked_mean(delta_e94(prediction, truth), valid).mean()


def delta_e94(prediction: Tensor, truth: Tensor) -> Tensor:
    """Compute the CIE94 difference of each pair of colours, with the graphic-arts constants.

    Parameters
    ----------
    prediction, truth
        XYZ (not CIELAB) colours shaped (batch, 3, ...), where white has Y = 1. The truth is the
        reference colour, whose chroma sets the weights.

    Returns
    -------
    Tensor
        The differences, shaped (batch, ...). They are at least 1e-4, which keeps gradients finite.

    Raises
    ------
    MsccError
        If either tensor holds integers or does not have three channels.

    References
    ----------
    CIE 116-1995, Industrial colour-difference evaluation.
    """
    predicted_lab = xyz_to_lab(prediction)
    true_lab = xyz_to_lab(truth)
    lab_step = predicted_lab - true_lab
    true_chroma = norm(true_lab[:, 1:])
    chroma_step_squared = (norm(predicted_lab[:, 1:]) - true_chroma).square()
    # The hue difference is the part of the step in (a*, b*) that is not a step in chroma.
    hue_step_squared = lab_step[:, 1:].square().sum(1) - chroma_step_squared

    squared = lab_step[:, 0].square()
    squared = squared + chroma_step_squared / (1 + _CIE94_CHROMA_SLOPE * true_chroma) ** 2
    squared = squared + hue_step_squared / (1 + _CIE94_HUE_SLOPE * true_chroma) ** 2
    return squared.clamp(min=_MIN_SQUARED_DIFFERENCE).sqrt()


def released_loss(prediction: Tensor, truth: Tensor, valid: Tensor | None = None) -> Tensor:
    """Compute the loss of the code that the paper's authors released.

    It is the mean Euclidean distance in CIELAB, after dividing L* by 100, and a* and b* by 255.

    Parameters
    ----------
    prediction, truth
        XYZ images shaped (batch, 3, y, x), where white has Y = 1. Predicted values below 1e-6 are
        raised to 1e-6, and so get no gradient.
    valid
        Booleans shaped (batch, y, x) that are true for the pixels to count. By default all count.

    Returns
    -------
    Tensor
        A scalar: the mean over the images of each image's mean distance. An image without valid
        pixels counts as 0.

    Raises
    ------
    MsccError
        If the truth holds integers, or either image does not have three channels.
    """
    lab_step = xyz_to_lab(prediction.clamp(min=_RELEASED_MIN_XYZ)) - xyz_to_lab(truth)
    scaled_step = lab_step / lab_step.new_tensor(_RELEASED_LAB_RANGES).view(3, 1, 1)
    distances = (scaled_step.square().sum(1) + _MIN_SQUARED_DIFFERENCE).sqrt()
    return masked_mean(distances, valid).mean()


def angular_loss(estimate: Tensor, illuminant: Tensor) -> Tensor:
    """Compute the mean recovery angular error of estimates of the illuminant.

    Parameters
    ----------
    estimate
        The estimated illuminants as camera RGB, shaped (batch, 3), at any scale.
    illuminant
        The true illuminants in the same form.

    Returns
    -------
    Tensor
        A scalar: the mean angle between the two, in degrees from 0 to 180.
    """
    return angle(estimate, illuminant).mean()


def masked_mean(values: Tensor, valid: Tensor | None, empty: float = 0.0) -> Tensor:
    """Average each image's values over its valid pixels.

    Parameters
    ----------
    values
        A value for each pixel, shaped (batch, y, x). Invalid pixels may hold anything, even NaN.
    valid
        Booleans shaped (batch, y, x) that are true for the pixels to count, or None to count all.
    empty
        The result for an image that has no valid pixel.

    Returns
    -------
    Tensor
        The mean of each image, shaped (batch,).
    """
    if valid is None:
        return values.mean((1, 2))
    pixel_counts = valid.sum((1, 2))
    means = torch.where(valid, values, 0).sum((1, 2)) / pixel_counts.clamp(min=1)
    return torch.where(pixel_counts > 0, means, empty)
