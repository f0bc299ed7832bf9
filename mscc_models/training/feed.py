"""The batches of a run. Each follows from the seed and its place, so a run resumes exactly."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import cast

import numpy as np
import torch

from mscc_data import MsccError
from mscc_data.runtime.progress import log
from mscc_models.data.dataset import Batch, Key, StoreDataset
from mscc_models.data.sampler import Loader, SceneShuffle, in_batches, inference_batch_size
from mscc_models.methods.objective import Objective
from mscc_models.training.process_group import ProcessGroup


class Feed:
    """This process's share of the training and validation batches, on its device."""

    def __init__(self, objective: Objective, group: ProcessGroup, workers: int | None) -> None:
        settings = objective.settings
        self._settings, self._group = settings, group
        self.train, val = _datasets(objective)
        self._own = objective.samples(cast(StoreDataset, self.train))  # None without a store.
        self.val = val if objective.validates else None
        if val is not None and not val and not objective.keeps_last:
            log.warning(
                "%s has no validation scenes, so the last weights count as the best.",
                val.store.location,
            )
        if (samples := self._own or self.train) is None:
            raise MsccError(f"{objective.model.name} has no samples of its own. Give it a store.")
        self._train_loader = Loader(samples, workers, group.device, bool(self._own))
        self._val_loader = Loader(self.val, workers, group.device) if self.val else None
        self.batches_in_an_epoch = -(-len(samples) // settings.batch_size)

    def training(self, epoch: int, first: int) -> Iterator[Batch]:
        """An epoch's batches, from its `first` on."""
        batches = in_batches(self._order(epoch), self._settings.batch_size)[first:]
        for batch in self._train_loader.load(map(self._group.local_part, batches)):
            yield self._scaled(batch, self._group.device)

    def glimpse(self) -> Iterator[Batch]:
        """Some training batches on the CPU, the same in every process."""
        count, size = (4096, 256) if self._own else (256, 8)
        for batch in self._train_loader.load(in_batches(self._order(0)[:count], size)):
            yield self._scaled(batch, None)

    def validation(self) -> Iterator[Batch]:
        """Whole images: all, or a fixed draw of `val_samples`."""
        if not (self.val and self._val_loader):
            return
        drawn = np.random.default_rng(0).permutation(len(self.val))[: self._settings.val_samples]
        own = sorted(drawn.tolist())[self._group.rank :: self._group.size]
        size = inference_batch_size(self.val, self._group.device)
        for batch in self._val_loader.load(in_batches(own, size)):
            yield self.val.scaled(batch, self._group.device)

    def describe(self, batch: Batch) -> str:
        """The samples of a training batch, for a message."""
        if self._own or not self.train:
            return "the method's own samples"
        samples = self.train.samples
        return ", ".join("{} under {}".format(*samples[i]) for i in batch["index"][:4].tolist())

    def _scaled(self, batch: Batch, device: torch.device | None) -> Batch:
        if self.train:
            return self.train.scaled(batch, device)
        return {name: tensor.to(device, non_blocking=True) for name, tensor in batch.items()}

    def _order(self, epoch: int) -> Sequence[Key]:
        if self._own:
            random = np.random.default_rng([self._settings.seed, epoch])
            return list(enumerate(random.integers(2**62, size=len(self._own)).tolist()))
        assert self.train
        shuffle = SceneShuffle(self.train, self._settings.seed)
        shuffle.set_epoch(epoch)
        return list(shuffle)


def _datasets(objective: Objective) -> tuple[StoreDataset | None, StoreDataset | None]:
    store, settings = objective.store, objective.settings
    if store is None:
        return None, None
    dataset = partial(StoreDataset, store, settings.camera, arrays=objective.arrays, codes=True)
    train = dataset("train", misaligned=settings.misaligned, crop=settings.crop)
    if not train.scenes:
        raise MsccError(f"{store.location} has no training scenes. Split it again.")
    return train, dataset("val", misaligned=settings.misaligned)
