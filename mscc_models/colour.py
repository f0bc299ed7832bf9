"""Colour spaces and colour differences, as differentiable functions of torch tensors.

Colours are shaped (batch, 3, ...): the second axis holds the three channels, and any further axes
are usually an image's rows and columns. XYZ is relative to a D65 white whose Y is 1.
"""

import math

import torch
from torch import Tensor

from mscc_data.imaging.srgb import FROM_XYZ
from mscc_data.runtime.errors import MsccError

LAB_WHITE = (0.95047, 1.0, 1.08883)
"""The XYZ of CIELAB's reference white: illuminant D65 for the CIE 1931 2 degree observer."""

# Both curves are straight lines below their knee, and power functions above it.
_SRGB_KNEE = 0.0031308
_LAB_KNEE = (6 / 29) ** 3

_DEGREE = math.pi / 180  # One degree, in radians.


def xyz_to_lab(xyz: Tensor) -> Tensor:
    """Convert XYZ to CIELAB, with `LAB_WHITE` as the reference white.

    Parameters
    ----------
    xyz
        Floats shaped (batch, 3, ...), where white has Y = 1. Nothing is clipped: negative values
        follow the linear part of CIELAB's curve.

    Returns
    -------
    Tensor
        L*, a* and b*, shaped like `xyz`. L* is 0 for black and 100 for white.

    Raises
    ------
    MsccError
        If `xyz` holds integers, or its second axis does not have three channels.

    References
    ----------
    CIE 15:2018, Colorimetry, 4th edition.
    """
    xyz = _as_colours(xyz)
    white = xyz.new_tensor(LAB_WHITE).view(3, *[1] * (xyz.ndim - 2))
    relative = xyz / white
    # The standard's f(t) is the cube root above the knee, and the root's tangent below it. So f is
    # the root of the clamped value, plus the tangent's slope times the distance below the knee.
    # Clamping keeps gradients finite at black.
    clamped = relative.clamp(min=_LAB_KNEE)
    cube_root = (clamped.log() / 3).exp()
    f_x, f_y, f_z = (cube_root + (relative - clamped) * (29 / 6) ** 2 / 3).unbind(1)
    return torch.stack([116 * f_y - 16, 500 * (f_x - f_y), 200 * (f_y - f_z)], dim=1)


def xyz_to_srgb(xyz: Tensor) -> Tensor:
    """Convert XYZ to sRGB, encoded for a screen.

    Parameters
    ----------
    xyz
        Floats shaped (batch, 3, ...), relative to a D65 white with Y = 1.

    Returns
    -------
    Tensor
        R, G and B after sRGB's transfer curve, shaped like `xyz`. Each channel is clipped to 0..1.

    Raises
    ------
    MsccError
        If `xyz` holds integers, or its second axis does not have three channels.

    References
    ----------
    IEC 61966-2-1:1999, Default RGB colour space: sRGB.
    """
    xyz = _as_colours(xyz)
    linear = torch.einsum("ij,bj...->bi...", xyz.new_tensor(FROM_XYZ), xyz).clamp(0, 1)
    # The numbers are those of the standard's transfer curve.
    power_part = 1.055 * linear.clamp(min=_SRGB_KNEE) ** (1 / 2.4) - 0.055
    return torch.where(linear <= _SRGB_KNEE, 12.92 * linear, power_part)


def delta_e00(first: Tensor, second: Tensor) -> Tensor:
    """Compute the CIEDE2000 colour difference, with the parametric factors kL = kC = kH = 1.

    Parameters
    ----------
    first, second
        CIELAB colours shaped (batch, 3, ...), as `xyz_to_lab` returns them. Their order does not
        matter.

    Returns
    -------
    Tensor
        The difference of each pair of colours, shaped (batch, ...). It is 0 or more.

    Raises
    ------
    MsccError
        If either tensor holds integers, or its second axis does not have three channels.

    References
    ----------
    Sharma, Wu and Dalal (2005), "The CIEDE2000 color-difference formula: implementation notes,
    supplementary test data, and mathematical observations", Color Research and Application 30(1).
    """
    first = _as_colours(first)
    second = _as_colours(second)
    chroma_1, chroma_2, hue_1, hue_2 = chromas_and_hues(first, second)
    hue_1 = hue_1 % math.tau
    hue_2 = hue_2 % math.tau

    # The hue step goes the shorter way round the circle. The small allowance keeps rounding from
    # moving two exactly opposite hues past half a turn.
    half_turn = math.pi * (1 + 2 * torch.finfo(first.dtype).eps)
    hue_step = hue_2 - hue_1
    wraps_around = hue_step.abs() > half_turn
    extra_turns = hue_step.sign() * wraps_around  # -1, 0 or 1.
    hue_step = hue_step - extra_turns * math.tau

    mean_hue = (hue_1 + hue_step / 2) % math.tau
    return weighted_difference(
        first, second, chroma_1, chroma_2, hue_step, mean_hue, mean_hue / _DEGREE
    )


def chromas_and_hues(first: Tensor, second: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Compute the adjusted chromas and hues of two colours, which is the first step of CIEDE2000.

    Parameters
    ----------
    first, second
        CIELAB colours shaped (batch, 3, ...).

    Returns
    -------
    chroma_1, chroma_2
        C' of `first` and of `second`, each shaped (batch, ...).
    hue_1, hue_2
        h' of `first` and of `second` in radians from -pi to pi, each shaped (batch, ...).

    References
    ----------
    Sharma, Wu and Dalal (2005), as cited in `delta_e00`.
    """
    _, a_1, b_1 = first.unbind(1)
    _, a_2, b_2 = second.unbind(1)
    # The formula's factor 1 + G, which stretches the a* axis by up to 1.5 for colours near grey.
    a_stretch = 1.5 - 0.5 * _chroma_ramp((_chroma(a_1, b_1) + _chroma(a_2, b_2)) / 2)
    a_1 = a_1 * a_stretch
    a_2 = a_2 * a_stretch
    return _chroma(a_1, b_1), _chroma(a_2, b_2), torch.atan2(b_1, a_1), torch.atan2(b_2, a_2)


def weighted_difference(
    first: Tensor,
    second: Tensor,
    chroma_1: Tensor,
    chroma_2: Tensor,
    hue_step: Tensor,
    mean_hue: Tensor,
    rotation_degrees: Tensor,
) -> Tensor:
    """Weight and combine the lightness, chroma and hue differences: the last step of CIEDE2000.

    The hue terms are arguments because the `released` protocol computes them in its own way.

    Parameters
    ----------
    first, second
        CIELAB colours shaped (batch, 3, ...). Only their lightness is read.
    chroma_1, chroma_2
        Their adjusted chromas from `chromas_and_hues`, shaped (batch, ...).
    hue_step
        The second colour's adjusted hue minus the first colour's, in radians, shaped (batch, ...).
    mean_hue
        The mean of the two adjusted hues in radians, shaped (batch, ...).
    rotation_degrees
        The hue in degrees at which the rotation term for blue colours is evaluated, shaped
        (batch, ...). In the standard formula it is the mean hue.

    Returns
    -------
    Tensor
        The colour differences, shaped (batch, ...).

    References
    ----------
    Sharma, Wu and Dalal (2005), as cited in `delta_e00`. The numbers in the code are the formula's,
    and the comments give the paper's symbols.
    """
    mean_chroma = (chroma_1 + chroma_2) / 2
    lightness_offset_squared = ((first[:, 0] + second[:, 0]) / 2 - 50).square()
    hue_dependence = (  # T
        1
        - 0.17 * torch.cos(mean_hue - 30 * _DEGREE)
        + 0.24 * torch.cos(2 * mean_hue)
        + 0.32 * torch.cos(3 * mean_hue + 6 * _DEGREE)
        - 0.20 * torch.cos(4 * mean_hue - 63 * _DEGREE)
    )

    # Each difference is divided by its weighting function: S_L, S_C and S_H.
    lightness_term = second[:, 0] - first[:, 0]
    lightness_term = lightness_term / (
        1 + 0.015 * lightness_offset_squared / (20 + lightness_offset_squared).sqrt()
    )
    chroma_term = (chroma_2 - chroma_1) / (1 + 0.045 * mean_chroma)
    hue_term = 2 * (chroma_1 * chroma_2).sqrt() * torch.sin(hue_step / 2)
    hue_term = hue_term / (1 + 0.015 * mean_chroma * hue_dependence)

    # A Gaussian around the hue of 275 degrees. The clamp holds its tail above the subnormal
    # numbers, on which a processor is many times slower.
    blueness = torch.exp(-((rotation_degrees - 275) / 25).square().clamp(max=30))
    rotation = -2 * _chroma_ramp(mean_chroma) * torch.sin(60 * _DEGREE * blueness)  # R_T

    squared = lightness_term.square() + chroma_term.square() + hue_term.square()
    return (squared + rotation * chroma_term * hue_term).sqrt()


def angle(first: Tensor, second: Tensor) -> Tensor:
    """Compute the angle between two vectors, whatever their lengths.

    Between an estimated and a true illuminant, this is the recovery angular error.

    Parameters
    ----------
    first, second
        Vectors along the second axis, shaped (batch, channel, ...), such as colours or spectra.

    Returns
    -------
    Tensor
        Angles in degrees from 0 to 180, shaped (batch, ...).

    Notes
    -----
    For unit vectors u and v the angle is 2 atan2(|u - v|, |u + v|). Unlike the arc cosine of the
    dot product, this form is accurate for small angles, and its gradient is finite everywhere.
    """
    first = unit(first)
    second = unit(second)
    return 2 * torch.atan2(norm(first - second), norm(first + second)) / _DEGREE


def norm(vectors: Tensor) -> Tensor:
    """Compute the Euclidean length of vectors.

    Parameters
    ----------
    vectors
        Vectors along the second axis, shaped (batch, channel, ...).

    Returns
    -------
    Tensor
        Lengths shaped (batch, ...). They are at least 1e-12, so that it is safe to divide by them
        and their gradient is finite at zero.
    """
    return vectors.square().sum(1).clamp(min=1e-24).sqrt()


def unit(vectors: Tensor) -> Tensor:
    """Scale vectors to a Euclidean length of 1.

    Parameters
    ----------
    vectors
        Vectors along the second axis, shaped (batch, channel, ...).

    Returns
    -------
    Tensor
        Unit vectors, shaped like `vectors`. A vector of zeros stays zero.
    """
    return vectors / norm(vectors)[:, None]


def _as_colours(values: Tensor) -> Tensor:
    """Return the values as a tensor, after checking that they are floats with three channels."""
    values = torch.as_tensor(values)
    if values.shape[1:2] != (3,) or not values.is_floating_point():
        raise MsccError(
            f"colours must be floats shaped (batch, 3, ...), but these are {values.dtype} shaped "
            f"{tuple(values.shape)}. Divide integer values by their highest possible value, and "
            "give a single image as `image[None]`."
        )
    return values


def _chroma(a: Tensor, b: Tensor) -> Tensor:
    """Return sqrt(a^2 + b^2)."""
    return torch.addcmul(a * a, b, b).sqrt()


def _chroma_ramp(chroma: Tensor) -> Tensor:
    """Return CIEDE2000's sqrt(C^7 / (C^7 + 25^7)), which rises from 0 for grey towards 1."""
    cubed = (chroma / 25).clamp(min=1e-4) ** 3
    seventh_power = cubed * cubed * (chroma / 25)
    return (seventh_power / (seventh_power + 1)).sqrt()
