"""A store as a source of samples to score. A sample is one scene under one illuminant."""

import functools
from collections.abc import Iterator, Set
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.utils.data import default_collate

from mscc_data import Spectra, Store
from mscc_data.imaging.colorimetry import observer
from mscc_data.imaging.illuminants import KINDS
from mscc_data.numerics.types import Array, BoolArray
from mscc_data.spectra import GRID
from mscc_models.data.dataset import Batch, StoreDataset
from mscc_models.data.sampler import Loader, in_batches, inference_batch_size
from mscc_models.evaluation.samples import DenseXyz, SampleBatch, Truth, Truths

_SPECTRA_GRID_SIDE = 16  # Cells along each side of the grid of true spectra.


@dataclass(frozen=True, eq=False)
class StoreSamples:
    """One camera's samples in a store, scene by scene.

    Attributes
    ----------
    dataset
        Which samples to read. It must have the arrays `rgb` and `xyz`.
    device
        Where the batches are put.
    exposure
        A factor by which the images are multiplied, on top of each sample's own exposure.
    undoes_exposure
        Whether samples are scored as at full exposure. If not, the true XYZ is as dark or as bright
        as the images. A protocol has an attribute of this name.
    workers
        How many processes read the samples, or None for the device's default.
    """

    dataset: StoreDataset
    device: torch.device
    exposure: float
    undoes_exposure: bool
    workers: int | None = None

    def __len__(self) -> int:
        return len(self.dataset)

    @functools.cached_property
    def ids(self) -> list[tuple[str, int]]:
        """Each sample's scene name and illuminant id."""
        return self.dataset.samples

    @property
    def scene_indices(self) -> Array:
        """The index of each sample's scene in `dataset.scenes`."""
        return np.nonzero(self.dataset.chosen)[0]

    @property
    def illuminant_indices(self) -> Array:
        """The index of each sample's illuminant in the store's `illuminants`."""
        return np.nonzero(self.dataset.chosen)[1]

    def masks_by_illuminant_kind(self) -> dict[str, BoolArray]:
        """Return a mask of the samples for each kind of illuminant that occurs, such as `led`."""
        sample_kinds = np.array(self.dataset.store.illuminant_kinds)[self.illuminant_indices]
        return {kind: sample_kinds == kind for kind in KINDS if kind in sample_kinds}

    def batches(self, wanted: Set[Truth]) -> Iterator[SampleBatch]:
        """Yield all samples in order. The costly truths are computed only if they are `wanted`."""
        batch_size = inference_batch_size(self.dataset, self.device)
        index_lists = in_batches(range(len(self)), batch_size)
        for codes in Loader(self.dataset, self.workers, self.device).load(index_lists):
            yield self._make_batch(codes, wanted)

    def read_sample(self, index: int, wanted: Set[Truth]) -> SampleBatch:
        """Return one sample, as a batch of one."""
        return self._make_batch(default_collate([self.dataset[index]]), wanted)

    def _make_batch(self, codes: Batch, wanted: Set[Truth]) -> SampleBatch:
        """Scale a batch of the dataset to floats, apply the exposure, and attach the truths."""
        ids = [self.ids[index] for index in codes["index"].tolist()]
        tensors = self.dataset.scaled(codes, self.device)
        if self.exposure != 1:
            for name in self.dataset.arrays:  # The true XYZ is among these.
                tensors[name] = tensors[name] * self.exposure
        total_exposure = tensors["exposure"][:, None, None, None] * self.exposure
        gain = total_exposure if self.undoes_exposure else torch.ones_like(total_exposure)

        store = self.dataset.store
        rgb_map = spectra = None
        if Truth.ILLUMINANT_RGB_MAP in wanted and store.is_mixed:
            rgb_map = self._illuminant_rgb_maps(ids).to(tensors["rgb"])
        if Truth.ILLUMINANT_SPECTRA in wanted:
            spectra = self._illuminant_spectra(ids)
        return SampleBatch(
            names=tuple(f"{scene} under the illuminant {illuminant}" for scene, illuminant in ids),
            rgb=tensors["rgb"],
            ms=tensors.get("ms"),
            truths=Truths(
                xyz=DenseXyz(tensors["xyz"] / gain, tensors["valid"]),
                illuminant_rgb=tensors["illuminant_rgb"],
                illuminant_rgb_map=rgb_map,
                illuminant_spectra=spectra,
            ),
            gain=gain,
            profile=store.profile(self.dataset.camera),
        )

    def _illuminant_rgb_maps(self, ids: list[tuple[str, int]]) -> Tensor:
        """Return the camera's response to white at each pixel, shaped (batch, 3, y, x)."""
        maps = [
            self.dataset.store.illuminant_map(scene, self.dataset.camera, illuminant)
            for scene, illuminant in ids
        ]
        return torch.from_numpy(np.array(maps))

    def _illuminant_spectra(self, ids: list[tuple[str, int]]) -> Tensor | None:
        """Return the true spectra (batch, 31, 16, 16), or None if the store does not know them."""
        if self._store_spectra is None:
            return None
        grids = [
            _spectra_grid(self.dataset.store, self._store_spectra, scene, illuminant)
            for scene, illuminant in ids
        ]
        return torch.stack(grids).to(self.device)

    @functools.cached_property
    def _store_spectra(self) -> Spectra | None:
        return self.dataset.store.illuminant_spectra


def _spectra_grid(store: Store, store_spectra: Spectra, scene: str, illuminant: int) -> Tensor:
    """Return a sample's true spectrum in each cell of a grid, as (31, 16, 16) with means of 1."""
    second_illuminant = store.draws(scene, illuminant).second_illuminant
    if second_illuminant is None:  # The sample is lit by one illuminant alone.
        second_illuminant = illuminant
    rows = [store.illuminants.index(illuminant), store.illuminants.index(second_illuminant)]
    pair = store_spectra.values[rows]

    # The store mixes two illuminants by their shares of the luminance, so both get luminance 1.
    luminances = pair @ observer(GRID)[1]
    first, second = torch.tensor(pair / luminances[:, None])[:, :, None, None]
    first_share = torch.from_numpy(np.array(store.illuminant_share(scene, illuminant)))
    first_share = functional.adaptive_avg_pool2d(first_share[None], _SPECTRA_GRID_SIDE)
    mixture = second.lerp(first, first_share)
    return (mixture / mixture.mean(0)).float()
