"""Layers and tensor functions that several networks use. Images are (batch, channel, y, x)."""

import torch
from torch import Tensor, nn
from torch.nn import functional


def conv(in_channels: int, out_channels: int, kernel_size: int = 1, groups: int = 1) -> nn.Conv2d:
    """Make a zero-padded convolution that keeps the image's size. The default is pointwise, 1x1."""
    padding = kernel_size // 2
    return nn.Conv2d(in_channels, out_channels, kernel_size, padding=padding, groups=groups)


def depthwise_conv(channels: int) -> nn.Conv2d:
    """Make a 3x3 convolution that filters each channel by itself."""
    return conv(channels, channels, 3, groups=channels)


def resize_like(image: Tensor, reference: Tensor) -> Tensor:
    """Resize an image bilinearly to the height and width of a reference image."""
    return functional.interpolate(image, reference.shape[2:], mode="bilinear", align_corners=False)


def pad_to_multiple(image: Tensor, multiple: int, min_side: int = 1) -> Tensor:
    """Repeat the last row and column until each side is a multiple, and at least `min_side`."""

    def padding_for(side: int) -> int:
        # `sym_max` keeps the size variable in an ONNX export, where `max` would fix it.
        padded_side = (torch.sym_max(side, min_side) + multiple - 1) // multiple * multiple
        return padded_side - side

    extra_rows = padding_for(image.shape[2])
    extra_columns = padding_for(image.shape[3])
    # An export must record the padding even if its example image needs none.
    if not torch.compiler.is_exporting() and extra_rows == extra_columns == 0:
        return image
    return functional.pad(image, (0, extra_columns, 0, extra_rows), mode="replicate")


def crop_like(image: Tensor, reference: Tensor) -> Tensor:
    """Cut the last rows and columns off a padded image, down to a reference image's size."""
    # Negative padding removes pixels.
    row_padding = reference.shape[2] - image.shape[2]
    column_padding = reference.shape[3] - image.shape[3]
    return functional.pad(image, (0, column_padding, 0, row_padding))


def channels_last(image: Tensor) -> Tensor:
    """Lay an image out in memory so that convolutions of few channels are fast. Its shape stays."""
    return image.contiguous(memory_format=torch.channels_last)


def whitening(centred: Tensor, floor: float) -> Tensor:
    """Compute the matrix of PCA whitening.

    Parameters
    ----------
    centred
        Observations shaped (observation, feature), whose mean is 0.
    floor
        A variance that is added in every direction, so that directions with hardly any variance
        are not magnified without bound.

    Returns
    -------
    Tensor
        A matrix (feature, feature). The columns of `centred @ matrix` are uncorrelated, and have
        a variance of about 1 wherever the original variance is well above `floor`.
    """
    covariance = centred.T @ centred / len(centred)
    variances, directions = torch.linalg.eigh(covariance)
    return directions / (variances + floor).sqrt()
