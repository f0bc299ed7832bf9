"""How ms-matrix learns: a start in closed form, and then the colours and the light together."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from mscc_data import Store
from mscc_models import losses
from mscc_models.data.dataset import Batch, StoreDataset
from mscc_models.data.selection import seen_rows
from mscc_models.methods.layers import whitening
from mscc_models.methods.ms_matrix import network
from mscc_models.methods.ms_matrix.network import MsMatrix
from mscc_models.methods.ms_matrix.pixel_sets import PixelSets
from mscc_models.methods.objective import Objective, Samples
from mscc_models.transforms import MatrixTransform
from mscc_models.transforms.root_polynomial import root_terms

_MOST_PIXELS = 4096
_RECOGNITION_WEIGHT, _WHITE_WEIGHT, _SPECTRUM_WEIGHT = 0.3, 0.05, 1.0


class MatrixObjective(Objective):
    """The colours of some pixels and, in training, the light as well."""

    module: MsMatrix
    store: Store

    def samples(self, training: StoreDataset) -> Samples | None:
        return PixelSets(training, self.settings.seed) if "cube" in self.store.arrays else None

    def forward(self, batch: Batch) -> Tensor:
        estimate, (rgb, xyz, valid) = self.module.estimate(batch["ms"]), _some_pixels(batch)
        loss = losses.delta_e94_loss(MatrixTransform(estimate.matrix).apply(rgb), xyz, valid)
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

    def start(self, batches: Iterable[Batch]) -> None:
        self._fit_lights(batches, is_trained=False)

    def adapt(self, batches: Iterable[Batch]) -> None:
        own, store = (self.module.log_whites, self.module.spectra), self.store
        pairs = zip(own, self._lights(), strict=True)
        is_same = all(torch.allclose(ours.cpu(), theirs, atol=1e-4) for ours, theirs in pairs)
        if card := self.model.card:
            is_same &= card.is_of("ms_sensor", store.ms_sensor, store.fingerprints())
        if not is_same:
            self._fit_lights(batches, is_trained=True)

    def _lights(self) -> tuple[Tensor, Tensor]:
        """The lights that training may see, as the module's `log_whites` and `spectra`."""
        rows, known = seen_rows(self.store), self.store.illuminant_spectra
        calibration = self.store.calibration(self.settings.camera)
        whites = torch.tensor(calibration.illuminant_rgb[rows]).float().clamp(min=1e-4)
        spectra = known.values[rows] if known else np.ones(self.module.spectra.shape)
        relative = torch.tensor(spectra / spectra.mean(axis=1)[:, None]).float()
        return (whites / whites.amax(1, keepdim=True)).log(), relative

    @torch.no_grad()
    def _fit_lights(self, batches: Iterable[Batch], is_trained: bool) -> None:
        """Give the module its lights, and fit their signatures and matrices in closed form."""
        module, (whites, spectra) = self.module, self._lights()
        module.log_whites.copy_(whites)
        module.spectra.copy_(spectra)
        module.refinements.zero_()
        features, signatures, grams, moments, lights = [], [], [], [], []
        for batch in batches:
            logs, brightness = network.log_pixels(batch["ms"])
            features.append(logs.mT[brightness[:, 0] >= 0.2].double())
            signatures.append(network.bright_mean(logs.mT, brightness).double())
            rgb, xyz, valid = _some_pixels(batch)
            white = batch["illuminant_rgb"] / batch["illuminant_rgb"].amax(1, keepdim=True)
            # Dark pixels weigh more, as they do in Lab.
            weight = (valid / (xyz[:, 1] + 0.01) ** (2 / 3)).flatten(1)[:, None]
            balanced = rgb.flatten(2) / white.clamp(min=1e-4)[:, :, None]
            terms = (root_terms(balanced) * weight).double()
            grams.append(terms @ terms.mT)
            moments.append(terms @ (xyz.flatten(2) * weight).double().mT)
            lights.append(self._light(batch))
        light = torch.cat(lights)
        _fit_signatures(module, torch.cat(features), torch.cat(signatures), light, is_trained)
        module.fits.copy_(_fits(torch.cat(grams), torch.cat(moments), light, len(whites)))

    def _light(self, batch: Batch) -> Tensor:
        return batch["light"] if "light" in batch else batch["index"] % len(self.module.spectra)


def _some_pixels(batch: Batch) -> tuple[Tensor, Tensor, Tensor]:
    """Of `rgb`, `xyz` and `valid`, an even grid of pixels: enough to judge one matrix by."""
    step = max(1, round((batch["valid"][0].numel() / _MOST_PIXELS) ** 0.5))
    rgb, xyz, valid = (batch[name][..., ::step, ::step] for name in ("rgb", "xyz", "valid"))
    return rgb, xyz, valid


def _fit_signatures(
    module: MsMatrix, pixels: Tensor, signatures: Tensor, lights: Tensor, is_trained: bool
) -> None:
    """Linear discriminant analysis: whiten by how signatures vary under one and the same light.

    A trained module keeps the axes that its layers have learned on.
    """
    centre = module.feature_mean.to(pixels) if is_trained else pixels.mean(0)
    signatures, lights = signatures[lights >= 0] - centre, lights[lights >= 0]
    chosen = (lights == torch.arange(len(module.signatures))[:, None]).double()
    means = chosen @ signatures / chosen.sum(1, keepdim=True).clamp(min=1)
    axes = module.signature_whitening.to(pixels)
    if not is_trained:
        module.feature_mean.copy_(centre)
        module.pixel_whitening.copy_(whitening(pixels - centre, 1e-3))
        module.signature_whitening.copy_(axes := whitening(signatures - means[lights], 1e-5))
    module.signatures.copy_(means @ axes)


def _fits(grams: Tensor, moments: Tensor, lights: Tensor, count: int) -> Tensor:
    """Each light's matrix, drawn towards the fit to all lights where it has few samples."""
    prior = grams.mean(0) + 1e-6 * grams.mean(0).trace() * torch.eye(grams.shape[1])
    chosen = (lights == torch.arange(count)[:, None]).double()
    gram, moment = (torch.tensordot(chosen, sums, 1) for sums in (grams, moments))
    return torch.linalg.solve(gram + prior, moment + moments.mean(0)).mT
