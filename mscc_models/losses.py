"""What training minimises. Each has finite gradients at black, at equality and below zero."""

import torch
from torch import Tensor

from mscc_models.colour import angle, norm, xyz_to_lab


def delta_e76_loss(prediction: Tensor, truth: Tensor, valid: Tensor | None = None) -> Tensor:
    """The mean Euclidean distance in Lab between XYZ images (batch, 3, y, x), where `valid`."""
    return masked_mean(norm(xyz_to_lab(prediction) - xyz_to_lab(truth)), valid).mean()


def delta_e94_loss(prediction: Tensor, truth: Tensor, valid: Tensor | None = None) -> Tensor:
    """The same for CIE94, which like CIEDE2000 forgives more in strong colours."""
    return masked_mean(delta_e94(prediction, truth), valid).mean()


def delta_e94(prediction: Tensor, truth: Tensor) -> Tensor:
    """CIE94 of each of the colours XYZ (batch, 3, ...)."""
    ours, theirs = xyz_to_lab(prediction), xyz_to_lab(truth)
    step, chroma = ours - theirs, norm(theirs[:, 1:])
    chroma_step = (norm(ours[:, 1:]) - chroma).square()
    hue_step = step[:, 1:].square().sum(1) - chroma_step
    squared = step[:, 0].square() + chroma_step / (1 + 0.045 * chroma) ** 2
    squared = squared + hue_step / (1 + 0.015 * chroma) ** 2
    return squared.clamp(min=1e-8).sqrt()


def released_loss(prediction: Tensor, truth: Tensor, valid: Tensor | None = None) -> Tensor:
    """The authors' loss: Delta E76 with L over 100, and a and b over 255."""
    step = xyz_to_lab(prediction.clamp(min=1e-6)) - xyz_to_lab(truth)
    scaled = step / step.new_tensor([100, 255, 255]).view(3, 1, 1)
    return masked_mean((scaled.square().sum(1) + 1e-8).sqrt(), valid).mean()


def angular_loss(estimate: Tensor, illuminant: Tensor) -> Tensor:
    """The mean angle in degrees between estimates (batch, 3) and the true lights."""
    return angle(estimate, illuminant).mean()


def masked_mean(values: Tensor, valid: Tensor | None, empty: float = 0.0) -> Tensor:
    """Each sample's mean of (batch, y, x) over its valid pixels; `empty` if it has none."""
    if valid is None:
        return values.mean((1, 2))
    count = valid.sum((1, 2))
    means = torch.where(valid, values, 0).sum((1, 2)) / count.clamp(min=1)
    return torch.where(count > 0, means, empty)
