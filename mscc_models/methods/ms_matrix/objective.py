"""How ms-matrix is trained: a start without gradients, and then a loss on colours and illuminant.

The module keeps a *signature* (a mean log MS pixel) and a colour matrix for each training
illuminant. Before the first step, the signatures are set by linear discriminant analysis, and the
matrices by least squares. An illuminant's *class* is its index among the training illuminants.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from mscc_data import Store
from mscc_models import losses
from mscc_models.data.dataset import Batch, StoreDataset
from mscc_models.data.selection import training_illuminant_rows
from mscc_models.methods.layers import whitening
from mscc_models.methods.ms_matrix.network import MsMatrix, brightness_weighted_mean, log_pixels
from mscc_models.methods.ms_matrix.pixel_sets import PixelSets
from mscc_models.methods.objective import Objective, Samples
from mscc_models.transforms import MatrixTransform
from mscc_models.transforms.root_polynomial import root_terms

_LOSS_PIXELS = 4096  # About so many pixels of an image are enough to judge one matrix.

# The weights of the parts of the loss. The colour error has the weight 1.
_CLASS_WEIGHT = 0.3
_WHITE_WEIGHT = 0.05
_SPECTRUM_WEIGHT = 1.0

_MIN_WHITE = 1e-4  # The least value of a white's channel, before a division or a logarithm.
_MIN_BRIGHTNESS = 0.2  # Of a bright pixel's. Darker pixels do not shape the whitening.
_DARK_LUMINANCE = 0.01  # Below about this luminance, a pixel's weight in a fit stops growing.
_PIXEL_VARIANCE_FLOOR = 1e-3
_SIGNATURE_VARIANCE_FLOOR = 1e-5
_RIDGE = 1e-6  # Relative to the trace of the mean normal matrix.


class _Statistics(NamedTuple):
    """What the start needs to know of some training samples."""

    bright_pixels: Tensor
    """The logarithms (pixel, channel) of all samples' MS pixels that are not dark."""
    signatures: Tensor
    """Shaped (sample, channel)."""
    normal_matrices: Tensor
    """The left sides (sample, 6, 6) of the normal equations for each sample's colour matrix."""
    right_sides: Tensor
    """The right sides (sample, 6, 3) of those equations."""
    classes: Tensor
    """Shaped (sample,). The class is negative if the illuminant is not a training illuminant."""


class MatrixObjective(Objective):
    """The colour error of some pixels and, in training, the errors of the illuminant as well."""

    module: MsMatrix
    store: Store

    def samples(self, training: StoreDataset) -> Samples | None:
        """Return samples that are rendered from the store's cubes, or None if it has no cubes."""
        return PixelSets(training, self.settings.seed) if "cube" in self.store.arrays else None

    def forward(self, batch: Batch) -> Tensor:
        """Return the loss of a batch. In validation, the loss is only the colour error, CIE94."""
        estimate = self.module.estimate(batch["ms"])
        rgb, xyz, valid = _subsample_images(batch)
        colour_loss = losses.delta_e94_loss(MatrixTransform(estimate.matrix).apply(rgb), xyz, valid)
        if not self.training:
            return colour_loss
        classes = self._classes(batch)
        true_spectrum = batch["spectrum"] if "spectrum" in batch else self.module.spectra[classes]
        # A sample without a class adds 0. Cross-entropy's own mean would be NaN if none had one.
        class_loss = functional.cross_entropy(estimate.logits, classes, reduction="none").mean()
        white_loss = losses.angular_loss(estimate.illuminant_rgb, batch["illuminant_rgb"])
        spectrum_loss = functional.l1_loss(estimate.spectrum, true_spectrum)
        return (
            colour_loss
            + _CLASS_WEIGHT * class_loss
            + _WHITE_WEIGHT * white_loss
            + _SPECTRUM_WEIGHT * spectrum_loss
        )

    def start(self, batches: Iterable[Batch]) -> None:
        """Give an untrained module its illuminants and its whitening axes."""
        self._fit_illuminants(batches, keep_axes=False)

    def adapt(self, batches: Iterable[Batch]) -> None:
        """Refit the weights of `--init` if the illuminants, the camera or the MS sensor differ."""
        log_whites, spectra = self._training_illuminants()
        is_same = torch.allclose(self.module.log_whites.cpu(), log_whites, atol=1e-4)
        is_same &= torch.allclose(self.module.spectra.cpu(), spectra, atol=1e-4)
        if card := self.model.card:
            is_same &= card.suits("ms_sensor", self.store.ms_sensor, self.store.fingerprints())
        if not is_same:
            # A trained module keeps the axes on which its layers have learned.
            self._fit_illuminants(batches, keep_axes=True)

    def _training_illuminants(self) -> tuple[Tensor, Tensor]:
        """Return the module's `log_whites` and `spectra` for the illuminants not held out."""
        rows = training_illuminant_rows(self.store)
        calibration = self.store.calibration(self.settings.camera)
        whites = torch.tensor(calibration.illuminant_rgb[rows]).float().clamp(min=_MIN_WHITE)
        log_whites = (whites / whites.amax(1, keepdim=True)).log()
        # An imported store may not know its spectra.
        store_spectra = self.store.illuminant_spectra
        spectra = (
            store_spectra.values[rows] if store_spectra else np.ones(self.module.spectra.shape)
        )
        return log_whites, torch.tensor(spectra / spectra.mean(axis=1)[:, None]).float()

    @torch.no_grad()
    def _fit_illuminants(self, batches: Iterable[Batch], keep_axes: bool) -> None:
        """Give the module the store's illuminants, and fit their signatures and matrices."""
        log_whites, spectra = self._training_illuminants()
        self.module.log_whites.copy_(log_whites)
        self.module.spectra.copy_(spectra)
        self.module.refinements.zero_()
        by_batch = [_compute_statistics(batch, self._classes(batch)) for batch in batches]
        statistics = _Statistics(*(torch.cat(parts) for parts in zip(*by_batch, strict=True)))
        _fit_signatures(self.module, statistics, keep_axes)
        self.module.fits.copy_(_fit_matrices(statistics, len(spectra)))

    def _classes(self, batch: Batch) -> Tensor:
        """Return the class of each sample's illuminant, shaped (batch,)."""
        if "illuminant_class" in batch:
            return batch["illuminant_class"]
        # A store's own samples run through all illuminants for each scene in turn.
        return batch["index"] % len(self.module.spectra)


def _subsample_images(batch: Batch) -> tuple[Tensor, Tensor, Tensor]:
    """Return an even grid of the pixels of a batch's `rgb`, `xyz` and `valid`."""
    pixel_count = batch["valid"][0].numel()
    stride = max(1, round((pixel_count / _LOSS_PIXELS) ** 0.5))
    rgb, xyz, valid = (batch[name][..., ::stride, ::stride] for name in ("rgb", "xyz", "valid"))
    return rgb, xyz, valid


def _compute_statistics(batch: Batch, classes: Tensor) -> _Statistics:
    """Compute a batch's signatures, and the normal equations from balanced RGB to XYZ."""
    logs, brightness = log_pixels(batch["ms"])
    rgb, xyz, valid = _subsample_images(batch)
    white = batch["illuminant_rgb"] / batch["illuminant_rgb"].amax(1, keepdim=True)
    balanced_rgb = rgb.flatten(2) / white.clamp(min=_MIN_WHITE)[:, :, None]
    # Dark pixels weigh more, as in CIELAB: the slope of its cube root falls as the power -2/3.
    weights = (valid / (xyz[:, 1] + _DARK_LUMINANCE) ** (2 / 3)).flatten(1)[:, None]
    weighted_terms = (root_terms(balanced_rgb) * weights).double()
    weighted_xyz = (xyz.flatten(2) * weights).double()
    return _Statistics(
        bright_pixels=logs[brightness[:, 0] >= _MIN_BRIGHTNESS].double(),
        signatures=brightness_weighted_mean(logs, brightness).double(),
        normal_matrices=weighted_terms @ weighted_terms.mT,
        right_sides=weighted_terms @ weighted_xyz.mT,
        classes=classes,
    )


def _fit_signatures(module: MsMatrix, statistics: _Statistics, keep_axes: bool) -> None:
    """Set each illuminant's signature to the mean of its samples' signatures.

    Unless `keep_axes`, the axes are fitted too. As in linear discriminant analysis, the signatures'
    axes whiten how signatures vary under one and the same illuminant.
    """
    pixels = statistics.bright_pixels
    centre = module.feature_mean.to(pixels) if keep_axes else pixels.mean(0)
    has_class = statistics.classes >= 0
    signatures = statistics.signatures[has_class] - centre
    classes = statistics.classes[has_class]
    membership = _class_membership(classes, len(module.signatures))
    class_means = membership @ signatures / membership.sum(1, keepdim=True).clamp(min=1)
    if keep_axes:
        axes = module.signature_whitening.to(pixels)
    else:
        axes = whitening(signatures - class_means[classes], _SIGNATURE_VARIANCE_FLOOR)
        module.signature_whitening.copy_(axes)
        module.feature_mean.copy_(centre)
        module.pixel_whitening.copy_(whitening(pixels - centre, _PIXEL_VARIANCE_FLOOR))
    module.signatures.copy_(class_means @ axes)


def _fit_matrices(statistics: _Statistics, class_count: int) -> Tensor:
    """Solve for each illuminant's colour matrix, shaped (illuminant, 3, 6)."""
    membership = _class_membership(statistics.classes, class_count)
    normal_matrices = torch.tensordot(membership, statistics.normal_matrices, 1)
    right_sides = torch.tensordot(membership, statistics.right_sides, 1)
    # Each illuminant gets one more sample, the mean of all samples. So an illuminant with few
    # samples of its own stays near the fit to all illuminants.
    mean_normal_matrix = statistics.normal_matrices.mean(0)
    ridge = _RIDGE * mean_normal_matrix.trace() * torch.eye(len(mean_normal_matrix))
    normal_matrices += mean_normal_matrix + ridge
    right_sides += statistics.right_sides.mean(0)
    return torch.linalg.solve(normal_matrices, right_sides).mT


def _class_membership(classes: Tensor, class_count: int) -> Tensor:
    """Return a matrix (class, sample) that is 1 where a sample is of a class, and otherwise 0."""
    return (classes == torch.arange(class_count)[:, None]).double()
