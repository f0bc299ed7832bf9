"""Colour spaces and differences on tensors whose second axis holds the three channels."""

import math

import torch
from torch import Tensor

from mscc_data.imaging.srgb import FROM_XYZ
from mscc_data.runtime.errors import MsccError

LAB_WHITE = (0.95047, 1.0, 1.08883)

_SRGB_KNEE = 0.0031308
_KNEE = (6 / 29) ** 3
_DEGREE = math.pi / 180


def xyz_to_lab(xyz: Tensor) -> Tensor:
    """CIELAB (CIE 15:2018) of XYZ (batch, 3, ...). Negative values follow the linear part."""
    xyz = _colours(xyz)
    relative = xyz / xyz.new_tensor(LAB_WHITE).view(3, *[1] * (xyz.ndim - 2))
    # The root's tangent at the knee is the linear part. Clamping keeps gradients finite at black.
    above = relative.clamp(min=_KNEE)
    x, y, z = ((above.log() / 3).exp() + (relative - above) * (29 / 6) ** 2 / 3).unbind(1)
    return torch.stack([116 * y - 16, 500 * (x - y), 200 * (y - z)], dim=1)


def xyz_to_srgb(xyz: Tensor) -> Tensor:
    """sRGB (IEC 61966-2-1) of XYZ (batch, 3, ...): encoded for a screen, and clipped to 0..1."""
    xyz = _colours(xyz)
    linear = torch.einsum("ij,bj...->bi...", xyz.new_tensor(FROM_XYZ), xyz).clamp(0, 1)
    curved = 1.055 * linear.clamp(min=_SRGB_KNEE) ** (1 / 2.4) - 0.055
    return torch.where(linear <= _SRGB_KNEE, 12.92 * linear, curved)


def delta_e00(first: Tensor, second: Tensor) -> Tensor:
    """CIEDE2000 of two Lab tensors (batch, 3, ...), after Sharma, Wu and Dalal (2005)."""
    first, second = _colours(first), _colours(second)
    chroma_1, chroma_2, hue_1, hue_2 = chromas_and_hues(first, second)
    hue_1, hue_2 = hue_1 % math.tau, hue_2 % math.tau
    # The allowance keeps rounding from moving a pair that is exactly opposite past the limit.
    apart = (hue_2 - hue_1).abs() > math.pi * (1 + 2 * torch.finfo(first.dtype).eps)
    step = hue_2 - hue_1
    step = step - step.sign() * apart * math.tau
    mean_hue = (hue_1 + step / 2) % math.tau
    return weighted_difference(
        first, second, chroma_1, chroma_2, step, mean_hue, mean_hue / _DEGREE
    )


def chromas_and_hues(first: Tensor, second: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """CIEDE2000's C'1, C'2, h'1 and h'2; the hues in -pi..pi."""
    (_, a_1, b_1), (_, a_2, b_2) = first.unbind(1), second.unbind(1)
    stretch = 1.5 - 0.5 * _saturating((_length(a_1, b_1) + _length(a_2, b_2)) / 2)
    a_1, a_2 = a_1 * stretch, a_2 * stretch
    return _length(a_1, b_1), _length(a_2, b_2), torch.atan2(b_1, a_1), torch.atan2(b_2, a_2)


def weighted_difference(
    first: Tensor,
    second: Tensor,
    chroma_1: Tensor,
    chroma_2: Tensor,
    hue_step: Tensor,
    mean_hue: Tensor,
    rotation_degrees: Tensor,
) -> Tensor:
    """The rest of CIEDE2000. `rotation_degrees` is the hue at which its blue term is taken."""
    mean_chroma = (chroma_1 + chroma_2) / 2
    off_middle = ((first[:, 0] + second[:, 0]) / 2 - 50).square()
    hue_weight = (
        1
        - 0.17 * torch.cos(mean_hue - 30 * _DEGREE)
        + 0.24 * torch.cos(2 * mean_hue)
        + 0.32 * torch.cos(3 * mean_hue + 6 * _DEGREE)
        - 0.20 * torch.cos(4 * mean_hue - 63 * _DEGREE)
    )
    lightness = (second[:, 0] - first[:, 0]) / (1 + 0.015 * off_middle / (20 + off_middle).sqrt())
    chroma = (chroma_2 - chroma_1) / (1 + 0.045 * mean_chroma)
    hue = 2 * (chroma_1 * chroma_2).sqrt() * torch.sin(hue_step / 2)
    hue = hue / (1 + 0.015 * mean_chroma * hue_weight)
    # Held above the subnormal numbers, on which a processor is many times slower.
    nearness = torch.exp(-((rotation_degrees - 275) / 25).square().clamp(max=30))
    rotation = -2 * _saturating(mean_chroma) * torch.sin(60 * _DEGREE * nearness)
    return (lightness.square() + chroma.square() + hue.square() + rotation * chroma * hue).sqrt()


def angle(first: Tensor, second: Tensor) -> Tensor:
    """The angle in degrees between vectors (batch, 3, ...). Its gradient is finite everywhere."""
    first, second = unit(first), unit(second)
    return 2 * torch.atan2(norm(first - second), norm(first + second)) / _DEGREE


def norm(vectors: Tensor) -> Tensor:
    """The Euclidean length along the second axis, held at 1e-12 or above."""
    return vectors.square().sum(1).clamp(min=1e-24).sqrt()


def unit(vectors: Tensor) -> Tensor:
    """Vectors along the second axis, divided by their length."""
    return vectors / norm(vectors)[:, None]


def _colours(values: Tensor) -> Tensor:
    values = torch.as_tensor(values)
    if values.shape[1:2] != (3,) or not values.is_floating_point():
        raise MsccError(
            f"colours are floats shaped (batch, 3, ...), not {values.dtype} {tuple(values.shape)}. "
            "Divide codes by their top value, and give one image as `image[None]`."
        )
    return values


def _length(a: Tensor, b: Tensor) -> Tensor:
    return torch.addcmul(a * a, b, b).sqrt()


def _saturating(chroma: Tensor) -> Tensor:
    """sqrt(C^7 / (C^7 + 25^7))."""
    cubed = (chroma / 25).clamp(min=1e-4) ** 3
    seventh = cubed * cubed * (chroma / 25)
    return (seventh / (seventh + 1)).sqrt()
