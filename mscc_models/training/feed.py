"""The batches of a run. Each follows from the seed and its place, so a run resumes exactly."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from mscc_data import MsccError
from mscc_data.runtime.progress import log
from mscc_models.data.dataset import Batch, Key, StoreDataset
from mscc_models.data.sampler import Loader, SceneShuffle, in_batches, inference_batch_size
from mscc_models.methods.objective import Objective
from mscc_models.training.team import Team


class Feed:
    """This process's share of the training and validation batches, on its device."""

    def __init__(self, objective: Objective, team: Team, workers: int | None) -> None:
        store, settings = objective.store, objective.settings
        self._settings, self._team = settings, team
        dataset = partial(StoreDataset, store, settings.camera, arrays=objective.arrays, codes=True)
        self.train = dataset("train", misaligned=settings.misaligned, crop=settings.crop)
        self.val = dataset("val", misaligned=settings.misaligned)
        if not self.train.scenes:
            raise MsccError(f"{store.location} has no training scenes. Split it again.")
        if not self.val.scenes:
            log.warning(
                "%s has no validation scenes, so the last weights count as the best.",
                store.location,
            )
        self._own = objective.samples(self.train)
        self._train_loader = Loader(self._own or self.train, workers, team.device, bool(self._own))
        self._val_loader = Loader(self.val, workers, team.device)
        self.batches_in_an_epoch = -(-len(self._own or self.train) // settings.batch_size)

    def training(self, epoch: int, first: int) -> Iterator[Batch]:
        """An epoch's batches, from its `first` on."""
        batches = in_batches(self._order(epoch), self._settings.batch_size)[first:]
        for batch in self._train_loader.load(map(self._team.share, batches)):
            yield self.train.scaled(batch, self._team.device)

    def glimpse(self) -> Iterator[Batch]:
        """Some training batches on the CPU, the same in every process."""
        count, size = (4096, 256) if self._own else (256, 8)
        for batch in self._train_loader.load(in_batches(self._order(0)[:count], size)):
            yield self.train.scaled(batch)

    def validation(self) -> Iterator[Batch]:
        """Whole images: all, or a fixed draw of `val_samples`."""
        drawn = np.random.default_rng(0).permutation(len(self.val))[: self._settings.val_samples]
        own = sorted(drawn.tolist())[self._team.rank :: self._team.size]
        size = inference_batch_size(self.val, self._team.device)
        for batch in self._val_loader.load(in_batches(own, size)):
            yield self.val.scaled(batch, self._team.device)

    def describe(self, batch: Batch) -> str:
        """The samples of a training batch, for a message."""
        if self._own:
            return "the method's own samples"
        samples = self.train.samples
        return ", ".join("{} under {}".format(*samples[i]) for i in batch["index"][:4].tolist())

    def _order(self, epoch: int) -> Sequence[Key]:
        if self._own:
            random = np.random.default_rng([self._settings.seed, epoch])
            return list(enumerate(random.integers(2**62, size=len(self._own)).tolist()))
        shuffle = SceneShuffle(self.train, self._settings.seed)
        shuffle.set_epoch(epoch)
        return list(shuffle)
