"""The training and validation batches of a run.

A training batch depends only on the run's seed, the epoch and the batch's position in that epoch.
A resumed run therefore gets exactly the batches that it would have had without the stop.

Training samples come from the store, unless the method's objective makes samples of its own.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import cast

import numpy as np
import torch

from mscc_data import MsccError
from mscc_data.runtime.progress import log
from mscc_models.data.dataset import SEED_LIMIT, Batch, Key, StoreDataset
from mscc_models.data.sampler import Loader, SceneShuffle, in_batches, inference_batch_size
from mscc_models.methods.objective import Objective
from mscc_models.training.process_group import ProcessGroup

_MAX_SAMPLES_IN_MESSAGE = 4


class RunBatches:
    """Loads this process's part of each training and validation batch onto its device.

    Parameters
    ----------
    objective
        The method's objective, which holds the store and the run's settings.
    group
        The processes that share each batch.
    workers
        The number of worker processes that load samples, or None for the default.

    Attributes
    ----------
    train_set
        The store's training samples, or None without a store.
    val_set
        The store's validation samples. It is None without a store, or if the objective does not
        validate. It may be empty.
    batches_per_epoch
        The number of training batches in an epoch.
    """

    def __init__(self, objective: Objective, group: ProcessGroup, workers: int | None) -> None:
        self._settings = objective.settings
        self._group = group
        self.train_set, val_set = _open_datasets(objective)
        # An objective gets None here only if its method can do without a store.
        self._method_samples = objective.samples(cast(StoreDataset, self.train_set))
        self.val_set = val_set if objective.validates else None
        if val_set is not None and len(val_set) == 0 and not objective.keeps_last:
            log.warning(
                "%s has no validation scenes, so the last weights are saved as the best weights.",
                val_set.store.location,
            )
        samples = self._method_samples or self.train_set
        if samples is None:
            raise MsccError(
                f"{objective.model.name} cannot make its own training samples. Give a store to "
                "train on."
            )
        is_collated = bool(self._method_samples)
        self._train_loader = Loader(samples, workers, group.device, is_collated)
        self._val_loader = Loader(self.val_set, workers, group.device) if self.val_set else None
        self.batches_per_epoch = math.ceil(len(samples) / self._settings.batch_size)

    @property
    def are_drawn_by_method(self) -> bool:
        """Whether the method makes its own training samples, and does not read the store's."""
        return self._method_samples is not None

    def for_training(self, epoch: int, first_batch: int) -> Iterator[Batch]:
        """Yield an epoch's training batches, from the position `first_batch` on."""
        key_batches = in_batches(self._shuffle_keys(epoch), self._settings.batch_size)
        local_batches = map(self._group.local_part, key_batches[first_batch:])
        for batch in self._train_loader.load(local_batches):
            yield self._scale_and_move(batch, self._group.device)

    def for_initialisation(self) -> Iterator[Batch]:
        """Yield the first training samples on the CPU, in the same batches in every process."""
        if self._method_samples:
            sample_count = 4096
            batch_size = 256
        else:  # The store's samples are images, which are much larger.
            sample_count = 256
            batch_size = 8
        keys = self._shuffle_keys(epoch=0)[:sample_count]
        for batch in self._train_loader.load(in_batches(keys, batch_size)):
            yield self._scale_and_move(batch, None)

    def for_validation(self) -> Iterator[Batch]:
        """Yield whole validation images: all of them, or always the same `val_samples` of them."""
        if not (self.val_set and self._val_loader):
            return
        shuffled = np.random.default_rng(0).permutation(len(self.val_set))
        indices = sorted(shuffled[: self._settings.val_samples].tolist())
        local_indices = indices[self._group.rank :: self._group.size]
        batch_size = inference_batch_size(self.val_set, self._group.device)
        for batch in self._val_loader.load(in_batches(local_indices, batch_size)):
            yield self.val_set.scaled(batch, self._group.device)

    def describe_samples(self, batch: Batch) -> str:
        """Name the first few samples of a training batch, for a message."""
        if self._method_samples or not self.train_set:
            return "the method's own samples"
        all_samples = self.train_set.samples
        indices = batch["index"][:_MAX_SAMPLES_IN_MESSAGE].tolist()
        samples = [all_samples[index] for index in indices]
        return ", ".join(f"{scene} under illuminant {illuminant}" for scene, illuminant in samples)

    def _scale_and_move(self, batch: Batch, device: torch.device | None) -> Batch:
        """Move a batch to a device, and scale any integer images of the store to 0..1."""
        if self.train_set:
            return self.train_set.scaled(batch, device)
        return {name: tensor.to(device, non_blocking=True) for name, tensor in batch.items()}

    def _shuffle_keys(self, epoch: int) -> Sequence[Key]:
        """Return the index and the random seed of each of an epoch's samples, in their order."""
        if self._method_samples:
            rng = np.random.default_rng([self._settings.seed, epoch])
            seeds = rng.integers(SEED_LIMIT, size=len(self._method_samples))
            return list(enumerate(seeds.tolist()))
        assert self.train_set
        shuffle = SceneShuffle(self.train_set, self._settings.seed)
        shuffle.set_epoch(epoch)
        return list(shuffle)


def _open_datasets(objective: Objective) -> tuple[StoreDataset | None, StoreDataset | None]:
    """Open the store's training and validation samples. Only the training samples are cropped."""
    store = objective.store
    if store is None:
        return None, None
    settings = objective.settings
    open_split = partial(
        StoreDataset,
        store,
        settings.camera,
        arrays=objective.arrays,
        misaligned=settings.misaligned,
        codes=True,
    )
    train_set = open_split("train", crop=settings.crop)
    if not train_set.scenes:
        raise MsccError(
            f"{store.location} has no training scenes. Run `mscc-data split` on it again, with a "
            "smaller --test or --val."
        )
    return train_set, open_split("val")
