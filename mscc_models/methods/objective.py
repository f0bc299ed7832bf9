"""What each kind of method learns from: the arrays that it needs, and a batch's loss."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from mscc_data import MsccError, Store
from mscc_models import losses
from mscc_models.colour import LAB_WHITE, unit
from mscc_models.data.dataset import Batch
from mscc_models.loading import Model
from mscc_models.methods.ms_matrix.network import (
    MsMatrix,
    apply_matrix,
    bright_mean,
    log_pixels,
    root_terms,
)
from mscc_models.methods.qu import Qu
from mscc_models.settings import Settings

_QU_NOISE = 100.0
_MOST_PIXELS = 4096
_RECOGNITION_WEIGHT, _WHITE_WEIGHT, _SPECTRUM_WEIGHT = 0.3, 0.05, 1.0


class Objective(nn.Module):
    """The true colours for an image model, and the true light for an estimator.

    It is a module, so that several processes can share its gradients.
    """

    def __init__(self, model: Model, settings: Settings, store: Store) -> None:
        super().__init__()
        self.model, self.module = model, model.module
        wanted = (*model.method.inputs, *(("rgb", "xyz") if model.method.output == "xyz" else ()))
        self.arrays = tuple(dict.fromkeys(wanted))
        self._image_loss = (
            losses.released_loss if settings.loss == "released" else losses.delta_e76_loss
        )

    def forward(self, batch: Batch) -> Tensor:
        output = self.model(batch)
        if output.ndim == 2:
            return losses.angular_loss(output, batch["illuminant_rgb"])
        if "xyz" not in batch:
            raise MsccError(
                f'{self.model.name} gives images, but its `output` is not "xyz". Correct it.'
            )
        return self._image_loss(output, batch["xyz"], batch["valid"])


class GreyObjective(Objective):
    """QU's, without labels: on roughly balanced images, the estimate should be grey."""

    module: Qu
    white: Tensor

    def __init__(self, model: Model, settings: Settings, store: Store) -> None:
        super().__init__(model, settings, store)
        self.arrays = ("rgb_neutral",)
        # Through the matrix, since an imported store has no curves.
        white = np.array(LAB_WHITE) @ np.linalg.inv(store.calibration(settings.camera).cct_base)
        self.register_buffer("white", torch.tensor(white / white.max()).float().view(3, 1, 1))

    def forward(self, batch: Batch) -> Tensor:
        total = self.module.weighted_sum(batch["rgb_neutral"] / self.white)
        if self.training:
            total = total + _QU_NOISE * torch.randn_like(total)  # Or the weights shrink to nothing.
        return (1 - unit(total).sum(1) / 3**0.5).mean()


class MatrixObjective(Objective):
    """ms-matrix's: the colours of some pixels and, in training, the light as well."""

    module: MsMatrix

    def __init__(self, model: Model, settings: Settings, store: Store) -> None:
        super().__init__(model, settings, store)
        self._store, self._camera = store, settings.camera

    def forward(self, batch: Batch) -> Tensor:
        estimate, (rgb, xyz, valid) = self.module.estimate(batch["ms"]), _some_pixels(batch)
        loss = losses.delta_e94_loss(apply_matrix(estimate.matrix, rgb), xyz, valid)
        if not self.training:
            return loss
        light = self._light(batch)
        spectrum = batch["spectrum"] if "spectrum" in batch else self.module.spectra[light]
        recognition = functional.cross_entropy(estimate.logits, light, reduction="none").mean()
        return (
            loss
            + _RECOGNITION_WEIGHT * recognition
            + _WHITE_WEIGHT * losses.angular_loss(estimate.illuminant_rgb, batch["illuminant_rgb"])
            + _SPECTRUM_WEIGHT * functional.l1_loss(estimate.spectrum, spectrum)
        )

    @torch.no_grad()
    def start_from_data(self, batches: Iterable[Batch]) -> None:
        """Give the module its lights, and fit their signatures and matrices in closed form."""
        module = self.module
        whites = (
            torch.tensor(self._store.calibration(self._camera).illuminant_rgb)
            .float()
            .clamp(min=1e-4)
        )
        module.log_whites.copy_((whites / whites.amax(1, keepdim=True)).log())
        if known := self._store.illuminant_spectra:
            module.spectra.copy_(
                torch.tensor(known.values / known.values.mean(axis=1, keepdims=True))
            )
        features, signatures, grams, moments, lights = [], [], [], [], []
        for batch in batches:
            logs, brightness = log_pixels(batch["ms"])
            features.append(logs.mT[brightness[:, 0] >= 0.2].double())
            signatures.append(bright_mean(logs.mT, brightness).double())
            rgb, xyz, valid = _some_pixels(batch)
            white = batch["illuminant_rgb"] / batch["illuminant_rgb"].amax(1, keepdim=True)
            # Dark pixels weigh more, as they do in Lab.
            weight = (valid / (xyz[:, 1] + 0.01) ** (2 / 3)).flatten(1)[:, None]
            terms = (
                root_terms(rgb.flatten(2) / white.clamp(min=1e-4)[:, :, None]) * weight
            ).double()
            grams.append(terms @ terms.mT)
            moments.append(terms @ (xyz.flatten(2) * weight).double().mT)
            lights.append(self._light(batch))
        _fit_signatures(module, torch.cat(features), torch.cat(signatures), torch.cat(lights))
        module.fits.copy_(
            _fits(torch.cat(grams), torch.cat(moments), torch.cat(lights), len(whites))
        )

    def _light(self, batch: Batch) -> Tensor:
        return batch["light"] if "light" in batch else batch["index"] % len(self._store.illuminants)


def _some_pixels(batch: Batch) -> tuple[Tensor, Tensor, Tensor]:
    """Of `rgb`, `xyz` and `valid`, an even grid of pixels: enough to judge one matrix by."""
    step = max(1, round((batch["valid"][0].numel() / _MOST_PIXELS) ** 0.5))
    rgb, xyz, valid = (batch[name][..., ::step, ::step] for name in ("rgb", "xyz", "valid"))
    return rgb, xyz, valid


def _fit_signatures(module: MsMatrix, pixels: Tensor, signatures: Tensor, lights: Tensor) -> None:
    """Linear discriminant analysis: whiten by how signatures vary under one and the same light."""
    module.feature_mean.copy_(pixels.mean(0))
    module.pixel_whitening.copy_(_whitening(pixels - pixels.mean(0), 1e-3))
    signatures, lights = signatures[lights >= 0] - pixels.mean(0), lights[lights >= 0]
    chosen = (lights == torch.arange(len(module.signatures))[:, None]).double()
    means = chosen @ signatures / chosen.sum(1, keepdim=True).clamp(min=1)
    whitening = _whitening(signatures - means[lights], 1e-5)
    module.signature_whitening.copy_(whitening)
    module.signatures.copy_(means @ whitening)


def _whitening(centred: Tensor, floor: float) -> Tensor:
    variances, directions = torch.linalg.eigh(centred.T @ centred / len(centred))
    return directions / (variances + floor).sqrt()


def _fits(grams: Tensor, moments: Tensor, lights: Tensor, count: int) -> Tensor:
    """Each light's matrix, drawn towards the fit to all lights where it has few samples."""
    prior = grams.mean(0) + 1e-6 * grams.mean(0).trace() * torch.eye(grams.shape[1])
    chosen = (lights == torch.arange(count)[:, None]).double()
    gram, moment = (torch.tensordot(chosen, sums, 1) for sums in (grams, moments))
    return torch.linalg.solve(gram + prior, moment + moments.mean(0)).mT


def objective_for(model: Model, settings: Settings, store: Store) -> Objective:
    """The objective that the method is registered with."""
    kinds = {"supervised": Objective, "unsupervised": GreyObjective, "matrix": MatrixObjective}
    return kinds[str(model.method.objective)](model, settings, store)
