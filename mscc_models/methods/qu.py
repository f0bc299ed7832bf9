"""Quasi-unsupervised colour constancy (Bianco and Cusano, 2019): a U-Net finds grey pixels."""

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

_SIDE = 256
_WIDTHS = (7, 64, 128, 256, 512, 512, 512, 512, 512)
_DROPOUT_LEVELS = 3
_NOISE = 100.0


class Qu(nn.Module):
    """Estimates the light as a weighted sum of the pixels, of the image at 256x256."""

    def __init__(self) -> None:
        super().__init__()
        self.down, self.up = nn.ModuleList(), nn.ModuleList()
        deepest = len(_WIDTHS) - 2
        for level, (outer, inner) in enumerate(itertools.pairwise(_WIDTHS)):
            # The deepest level is one pixel, which has no statistics in a batch of one.
            norm = nn.BatchNorm2d(inner) if 0 < level < deepest else nn.Identity()
            fall = nn.Sequential(nn.Conv2d(outer, inner, 4, 2, 1), norm, nn.LeakyReLU(0.2))
            self.down.append(fall)
            inputs = inner if level == deepest else 2 * inner
            rise = nn.Sequential(nn.ConvTranspose2d(inputs, outer if level else 1, 4, 2, 1))
            if level:
                dropout = nn.Dropout(0.5 if level > deepest - _DROPOUT_LEVELS else 0)
                rise.extend([nn.BatchNorm2d(outer), dropout, nn.ReLU()])
            self.up.insert(0, rise)

    def forward(self, rgb: Tensor, ms: Tensor | None = None) -> Tensor:
        return unit(self.weighted_sum(rgb))

    def weighted_sum(self, rgb: Tensor) -> Tensor:
        """The estimate before it is made unit."""
        image = functional.interpolate(rgb, _SIDE, mode="bilinear")
        features, skips = _without_colour(image), []
        for layer in self.down:
            skips.append(features := layer(features))
        features = self.up[0](skips.pop())
        for layer in self.up[1:]:
            features = layer(torch.cat([features, skips.pop()], dim=1))
        return (features.sigmoid() * image).sum((2, 3))


class GreyObjective(Objective):
    """QU's, without labels: on roughly balanced images, the estimate should be grey."""

    arrays = ("rgb_neutral",)
    module: Qu
    white: Tensor

    def __init__(self, model: Model, store: Store, settings: Settings) -> None:
        super().__init__(model, store, settings)
        # Through the matrix, since an imported store has no curves.
        white = np.array(LAB_WHITE) @ np.linalg.inv(store.calibration(settings.camera).cct_base)
        self.register_buffer("white", torch.tensor(white / white.max()).float().view(3, 1, 1))

    def forward(self, batch: Batch) -> Tensor:
        total = self.module.weighted_sum(batch["rgb_neutral"] / self.white)
        if self.training:
            total = total + _NOISE * torch.randn_like(total)  # Or the weights shrink to nothing.
        return (1 - unit(total).sum(1) / 3**0.5).mean()


def _without_colour(image: Tensor) -> Tensor:
    """The grey image stretched to -1..1, and the direction of each channel's gradient."""
    grey = image.mean(1, keepdim=True)
    low, high = grey.amin((2, 3), keepdim=True), grey.amax((2, 3), keepdim=True)
    sobel = torch.outer(image.new_tensor([1, 2, 1]), image.new_tensor([-1, 0, 1]))
    planes = functional.pad(image, (1, 1, 1, 1), mode="replicate").flatten(0, 1)[:, None]
    gradients = functional.conv2d(planes, torch.stack([sobel, sobel.T])[:, None])
    # The floor keeps the rounding errors of flat areas from passing for edges.
    directions = functional.normalize(gradients, dim=1, eps=1e-5).reshape(-1, 6, _SIDE, _SIDE)
    return torch.cat([2 * (grey - low) / (high - low).clamp(min=1e-12) - 1, directions], dim=1)
