"""Pieces that several networks use."""

import torch
from torch import Tensor, nn
from torch.nn import functional


def conv(inputs: int, outputs: int, size: int = 1, groups: int = 1) -> nn.Conv2d:
    """A convolution that keeps the image's size."""
    return nn.Conv2d(inputs, outputs, size, padding=size // 2, groups=groups)


def depthwise(channels: int) -> nn.Conv2d:
    """A 3x3 convolution of each channel by itself."""
    return conv(channels, channels, 3, groups=channels)


def resized(image: Tensor, like: Tensor) -> Tensor:
    """An image at the size of another, bilinearly."""
    return functional.interpolate(image, like.shape[2:], mode="bilinear", align_corners=False)


def padded(image: Tensor, multiple: int, least: int = 1) -> Tensor:
    """An image with its last row and column repeated, until its sides are multiples."""
    down, across = (
        (torch.sym_max(side, least) + multiple - 1) // multiple * multiple - side
        for side in image.shape[2:]
    )
    if not torch.compiler.is_exporting() and down == across == 0:
        return image
    return functional.pad(image, (0, across, 0, down), mode="replicate")


def cropped(image: Tensor, like: Tensor) -> Tensor:
    """A padded image at the size that it had."""
    down, across = like.shape[2] - image.shape[2], like.shape[3] - image.shape[3]
    return functional.pad(image, (0, across, 0, down))


def channels_last(image: Tensor) -> Tensor:
    """The layout in which convolutions of few channels are fast."""
    return image.contiguous(memory_format=torch.channels_last)


def whitening(centred: Tensor, floor: float) -> Tensor:
    """The matrix after which rows vary by 1 in each direction that had more than `floor`."""
    variances, directions = torch.linalg.eigh(centred.T @ centred / len(centred))
    return directions / (variances + floor).sqrt()
