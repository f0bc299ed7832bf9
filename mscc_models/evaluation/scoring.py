"""Running models over a camera's samples."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import default_collate

from mscc_data import MsccError, Spectra
from mscc_data.numerics.types import Array, FloatArray
from mscc_models.data.dataset import Batch, StoreDataset
from mscc_models.data.sampler import Loader, in_batches, inference_batch_size
from mscc_models.evaluation.labelled_models import LabelledModel
from mscc_models.evaluation.light import light_errors, true_lights
from mscc_models.methods.method import resolve
from mscc_models.methods.model import Model
from mscc_models.pipeline import classic_pipeline
from mscc_models.protocols import Protocol

METRICS = ("delta_e00", "reproduction")


@dataclass(frozen=True)
class Bench:
    """One camera's samples, and the conditions under which they are scored."""

    dataset: StoreDataset
    protocol: Protocol
    exposure: float
    device: torch.device

    @torch.no_grad()
    def scores(
        self, models: Sequence[Model], workers: int | None, advance: Callable[[int], None]
    ) -> Sequence[tuple[FloatArray, FloatArray | None]]:
        """Each model's `METRICS` (sample, metric) and, if it can be told the light, its
        `LIGHT_METRICS`. Each sample is read once."""
        shape, spectra = (len(self.dataset), len(METRICS)), self.dataset.store.illuminant_spectra
        found = [
            (np.empty(shape), np.empty(shape) if spectra and model.method.told else None)
            for model in models
        ]
        size = inference_batch_size(self.dataset, self.device)
        batches = in_batches(range(len(self.dataset)), size)
        for codes in Loader(self.dataset, workers, self.device).load(batches):
            batch, rows = self._exposed(codes), codes["index"].numpy()
            for (own, of_light), model in zip(found, models, strict=True):
                xyz = self._predict(model, batch)
                own[rows] = self.protocol.scores(xyz, batch["xyz"], batch["valid"]).cpu().numpy()
                if spectra and of_light is not None:
                    of_light[rows] = self._of_light(model, batch, spectra).cpu().numpy()
            advance(len(rows))
        return found

    @torch.no_grad()
    def sample(self, model: Model, index: int) -> tuple[Batch, Tensor]:
        """One sample as a batch, and a model's XYZ for it."""
        batch = self._exposed(default_collate([self.dataset[index]]))
        return batch, self._predict(model, batch)

    def _exposed(self, codes: Batch) -> Batch:
        """The inputs at their exposure, and the truth at the one that the protocol scores at."""
        batch = self.dataset.scaled(codes, self.device)
        gain = batch["exposure"][:, None, None, None]
        if self.exposure != 1:
            batch |= {name: batch[name] * self.exposure for name in self.dataset.arrays}
        batch["gain"] = gain * self.exposure if self.protocol.undoes_exposure else gain**0
        return batch | {"xyz": batch["xyz"] / batch["gain"]}

    def _predict(self, model: Model, batch: Batch) -> Tensor:
        model.module.to(self.device)
        if is_told := "illuminant_rgb" in model.method.inputs and self.dataset.store.is_mixed:
            batch = batch | {"illuminant_rgb": self._maps(batch)}
        # A copy for a user's method, which might change its input in place.
        is_own = type(model.module).__module__.startswith("mscc_models.")
        output = model(batch if is_own else {name: t.clone() for name, t in batch.items()})
        if not output.sum().isfinite():
            scene, illuminant = self._samples[int(batch["index"][0])]
            raise MsccError(
                f"{model.name} gave values that are not finite, near {scene} under the illuminant "
                f"{illuminant}. Check its weights, and how it treats black pixels."
            )
        if output.ndim == 4 and not is_told:
            return output / batch["gain"]
        calibration = self.dataset.store.calibration(self.dataset.camera)
        return classic_pipeline(batch["rgb"] / batch["gain"], output, calibration, self.protocol)

    def _of_light(self, model: Model, batch: Batch, spectra: Spectra) -> Tensor:
        samples = (self._samples[index] for index in batch["index"].tolist())
        lights = torch.stack([true_lights(self.dataset.store, spectra, *own) for own in samples])
        rgb, ms, lights = batch["rgb"], batch.get("ms"), lights.to(self.device)
        xyz = resolve(model.method.told or "")(model.module, rgb, ms, lights) / batch["gain"]
        told = self.protocol.mean_delta_e(xyz, batch["xyz"], batch["valid"])
        return torch.stack([light_errors(model.explain(rgb, ms), lights), told], 1)

    def _maps(self, batch: Batch) -> Tensor:
        store, camera = self.dataset.store, self.dataset.camera
        samples = (self._samples[index] for index in batch["index"].tolist())
        maps = np.array([store.illuminant_map(scene, camera, light) for scene, light in samples])
        return torch.from_numpy(maps).to(batch["rgb"])

    @functools.cached_property
    def _samples(self) -> list[tuple[str, int]]:
        return self.dataset.samples


@dataclass(frozen=True, eq=False)
class Result:
    """An labelled's scores (sample, metric) on a bench."""

    labelled: LabelledModel
    bench: Bench
    scores: FloatArray
    of_light: FloatArray | None = None
    """Its `LIGHT_METRICS` (sample, metric), if it can be told the light."""

    def means_by(self, groups: Array, count: int) -> FloatArray:
        """The means (group, metric) of the defined scores, given each sample's group."""
        is_defined = ~np.isnan(self.scores)
        sums, counts = (
            np.transpose([np.bincount(groups, column, count) for column in values.T])
            for values in (np.where(is_defined, self.scores, 0), is_defined)
        )
        with np.errstate(invalid="ignore"):
            return sums / counts
