"""The batches of a run. Each follows from the seed and its place, so a run resumes exactly."""

from collections.abc import Iterator, Sequence

import numpy as np

from mscc_data import MsccError, Store
from mscc_data.runtime.progress import log
from mscc_models.data.dataset import Batch, Key, StoreDataset
from mscc_models.data.sampler import Loader, SceneShuffle, in_batches, inference_batch_size
from mscc_models.methods.ms_matrix.pixel_sets import PixelSets
from mscc_models.methods.objective import MatrixObjective, Objective
from mscc_models.settings import Settings
from mscc_models.training.team import Team


class Feed:
    """This process's share of the training and validation batches, on its device."""

    def __init__(
        self, store: Store, settings: Settings, objective: Objective, team: Team, workers: int
    ) -> None:
        self._settings, self._team = settings, team
        self.train, self.val = (
            StoreDataset(
                store,
                settings.camera,
                split,
                arrays=objective.arrays,
                misaligned=settings.misaligned,
                crop=crop,
                codes=True,
            )
            for split, crop in (("train", settings.crop), ("val", 0))
        )
        if not self.train.scenes:
            raise MsccError(f"{store.location} has no training scenes. Split it again.")
        if not self.val.scenes:
            log.warning(
                "%s has no validation scenes, so the last weights count as the best.",
                store.location,
            )
        recombines = isinstance(objective, MatrixObjective) and "cube" in store.arrays
        self._sets = PixelSets(self.train, settings.seed) if recombines else None
        self._train_loader = Loader(
            self._sets or self.train, workers, team.device, collated=recombines
        )
        self._val_loader = Loader(self.val, workers, team.device)
        self.batches_in_an_epoch = -(-len(self._sets or self.train) // settings.batch_size)

    def training(self, epoch: int, first: int) -> Iterator[Batch]:
        """An epoch's batches, from its `first` on."""
        batches = in_batches(self._order(epoch), self._settings.batch_size)[first:]
        for batch in self._train_loader.load(map(self._team.share, batches)):
            yield self.train.scaled(batch, self._team.device)

    def glimpse(self) -> Iterator[Batch]:
        """Some training batches on the CPU, the same in every process."""
        count, size = (4096, 256) if self._sets else (256, 8)
        return map(
            self.train.scaled, self._train_loader.load(in_batches(self._order(0)[:count], size))
        )

    def validation(self) -> Iterator[Batch]:
        """Whole images: all, or a fixed draw of `val_samples`."""
        drawn = np.random.default_rng(0).permutation(len(self.val))[: self._settings.val_samples]
        own = sorted(drawn.tolist())[self._team.rank :: self._team.size]
        for batch in self._val_loader.load(
            in_batches(own, inference_batch_size(self.val, self._team.device))
        ):
            yield self.val.scaled(batch, self._team.device)

    def describe(self, batch: Batch) -> str:
        """The samples of a training batch, for a message."""
        if "index" not in batch:
            return "recombined pixels"
        samples = self.train.samples
        return ", ".join("{} under {}".format(*samples[i]) for i in batch["index"][:4].tolist())

    def _order(self, epoch: int) -> Sequence[Key]:
        if self._sets:
            seeds = np.random.default_rng([self._settings.seed, epoch]).integers(
                2**62, size=len(self._sets)
            )
            return list(enumerate(seeds.tolist()))
        shuffle = SceneShuffle(self.train, self._settings.seed)
        shuffle.set_epoch(epoch)
        return list(shuffle)
