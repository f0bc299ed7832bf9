"""QU, an estimator of the illuminant that can learn without knowing the true illuminants.

It follows Bianco and Cusano (2019), "Quasi-Unsupervised Color Constancy". A U-Net looks at a
version of the image that has no colour, and gives a high weight to pixels of surfaces that are
probably grey. The estimate is the weighted sum of the pixels' RGB.
"""

import itertools

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from mscc_data import Store
from mscc_models.colour import LAB_WHITE, unit
from mscc_models.data.dataset import Batch
from mscc_models.methods.model import Model
from mscc_models.methods.objective import Objective
from mscc_models.methods.settings import Settings

_SIDE = 256  # Every image is resized to this square, which eight levels halve to one pixel.
_WIDTHS = (7, 64, 128, 256, 512, 512, 512, 512, 512)  # The channels of the input and each level.
_DROPOUT_LEVELS = 3  # The deepest levels have dropout.
_NOISE_SIGMA = 100.0  # The paper's value for images of 256x256.


class Qu(nn.Module):
    """Estimates the illuminant as a weighted sum of the pixels of the image at 256x256.

    `down` holds the U-Net's encoder from the outermost level inwards, and `up` its decoder from
    the deepest level outwards.
    """

    def __init__(self) -> None:
        super().__init__()
        self.down = nn.ModuleList()
        self.up = nn.ModuleList()
        deepest = len(_WIDTHS) - 2
        for level, (outer_width, inner_width) in enumerate(itertools.pairwise(_WIDTHS)):
            # The deepest level is one pixel, which has no statistics in a batch of one image.
            has_norm = 0 < level < deepest
            self.down.append(_build_down_block(outer_width, inner_width, has_norm))
            # Above the deepest level, a skip connection doubles the decoder's input.
            up_width = inner_width if level == deepest else 2 * inner_width
            if level == 0:  # The output: one weight for each pixel.
                up_block = nn.Sequential(_build_doubling_conv(up_width, 1))
            else:
                has_dropout = level > deepest - _DROPOUT_LEVELS
                up_block = _build_up_block(up_width, outer_width, has_dropout)
            self.up.insert(0, up_block)

    def forward(self, rgb: Tensor, ms: Tensor | None = None) -> Tensor:
        """Estimate the illuminant's RGB (batch, 3), of length 1, from images (batch, 3, y, x)."""
        return unit(self.weighted_sum(rgb))

    def weighted_sum(self, rgb: Tensor) -> Tensor:
        """Sum each image's pixels, weighted by the U-Net's output of 0..1, into RGB (batch, 3)."""
        image = functional.interpolate(rgb, _SIDE, mode="bilinear")
        features = _colourless_features(image)
        skip_connections = []
        for block in self.down:
            features = block(features)
            skip_connections.append(features)
        features = self.up[0](skip_connections.pop())
        for block in self.up[1:]:
            features = block(torch.cat([features, skip_connections.pop()], dim=1))
        pixel_weights = features.sigmoid()
        return (pixel_weights * image).sum((2, 3))


class GreyObjective(Objective):
    """QU's training without labels: on roughly white-balanced images, the estimate should be grey.

    The images are the store's `rgb_neutral`, divided by the camera's RGB for the white of CIELAB.
    """

    arrays = ("rgb_neutral",)
    module: Qu
    white: Tensor

    def __init__(self, model: Model, store: Store, settings: Settings) -> None:
        super().__init__(model, store, settings)
        # The white comes from the camera's matrix, since an imported store has no spectral curves.
        rgb_to_xyz = store.calibration(settings.camera).cct_base
        white = np.array(LAB_WHITE) @ np.linalg.inv(rgb_to_xyz)
        self.register_buffer("white", torch.tensor(white / white.max()).float().view(3, 1, 1))

    def forward(self, batch: Batch) -> Tensor:
        """Return the mean of 1 less the cosine of the angle between an estimate and grey."""
        estimates = self.module.weighted_sum(batch["rgb_neutral"] / self.white)
        if self.training:
            # Noise drowns a small sum. Without it, the pixels' weights shrink to nothing.
            estimates = estimates + _NOISE_SIGMA * torch.randn_like(estimates)
        cosines = unit(estimates).sum(1) / 3**0.5  # Grey is (1, 1, 1) / sqrt(3).
        return (1 - cosines).mean()


def _build_down_block(in_channels: int, out_channels: int, has_norm: bool) -> nn.Sequential:
    """Build a level of the encoder, which halves the image's size."""
    return nn.Sequential(
        nn.Conv2d(in_channels, out_channels, kernel_size=4, stride=2, padding=1),
        nn.BatchNorm2d(out_channels) if has_norm else nn.Identity(),
        nn.LeakyReLU(0.2),
    )


def _build_up_block(in_channels: int, out_channels: int, has_dropout: bool) -> nn.Sequential:
    """Build a level of the decoder, which doubles the image's size."""
    return nn.Sequential(
        _build_doubling_conv(in_channels, out_channels),
        nn.BatchNorm2d(out_channels),
        nn.Dropout(0.5 if has_dropout else 0),
        nn.ReLU(),
    )


def _build_doubling_conv(in_channels: int, out_channels: int) -> nn.ConvTranspose2d:
    return nn.ConvTranspose2d(in_channels, out_channels, kernel_size=4, stride=2, padding=1)


def _colourless_features(image: Tensor) -> Tensor:
    """Describe RGB images of 256x256 in a way that does not show the illuminant's colour.

    Returns
    -------
    Tensor
        Seven channels: the grey image stretched to -1..1, and the x and y components of the
        direction of the gradient of R, of G and of B.
    """
    grey = image.mean(1, keepdim=True)
    darkest = grey.amin((2, 3), keepdim=True)
    brightest = grey.amax((2, 3), keepdim=True)
    contrast = (brightest - darkest).clamp(min=1e-12)  # A flat image must not divide by 0.
    stretched = 2 * (grey - darkest) / contrast - 1

    sobel_x = torch.outer(image.new_tensor([1, 2, 1]), image.new_tensor([-1, 0, 1]))
    sobel_kernels = torch.stack([sobel_x, sobel_x.T])[:, None]
    # Each colour channel is filtered as an image of its own.
    planes = functional.pad(image, (1, 1, 1, 1), mode="replicate").flatten(0, 1)[:, None]
    gradients = functional.conv2d(planes, sobel_kernels)
    # The `eps` keeps the rounding errors of flat areas from passing for edges.
    directions = functional.normalize(gradients, dim=1, eps=1e-5).reshape(-1, 6, _SIDE, _SIDE)
    return torch.cat([stretched, directions], dim=1)
