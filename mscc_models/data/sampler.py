"""The order of an epoch, and the loader that follows it."""

import pickle
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numpy as np
import torch
from torch.utils.data import DataLoader, Dataset, Sampler

from mscc_data import MsccError
from mscc_data.runtime.progress import log
from mscc_models.data.dataset import Batch, Key, StoreDataset
from mscc_models.devices import own_cores

_RUN = 26
_RUNS_IN_A_WINDOW = 20


class SceneShuffle(Sampler[Key]):
    """A shuffle of a `StoreDataset` that mixes scenes well, yet decodes a cube only now and then.

    Each scene's illuminants are dealt into runs of about 26. The runs are shuffled, and then the
    samples within each window of 20 runs, whose cubes fit in the store's cache. Call `set_epoch`
    for each epoch's own order and crops.
    """

    def __init__(self, dataset: StoreDataset, seed: int = 0) -> None:
        self._counts = dataset.chosen.sum(axis=1)
        self._seed, self._epoch = seed, 0

    def set_epoch(self, epoch: int) -> None:
        """Choose the order that the next pass follows."""
        self._epoch = epoch

    def __len__(self) -> int:
        return int(self._counts.sum())

    def __iter__(self) -> Iterator[Key]:
        random = np.random.default_rng([self._seed, self._epoch])
        scenes = np.split(np.arange(len(self)), self._counts.cumsum()[:-1])
        by_scene = [random.permuted(scene) for scene in scenes if scene.size]
        runs = [run for scene in by_scene for run in np.array_split(scene, -(-len(scene) // _RUN))]
        windows = np.array_split(random.permutation(len(runs)), -(-len(runs) // _RUNS_IN_A_WINDOW))
        for window in windows:
            indices = random.permutation(np.concatenate([runs[run] for run in window]))
            seeds = random.integers(2**62, size=len(indices))
            yield from zip(indices.tolist(), seeds.tolist(), strict=True)


class Loader:
    """Loads any list of batches from a dataset, with spawned workers that outlast it."""

    def __init__(
        self,
        dataset: Dataset[Batch],
        workers: int | None,
        device: torch.device,
        collated: bool = False,
    ) -> None:
        if workers is None:  # On a CPU, the method itself needs the cores.
            workers = 0 if device.type == "cpu" else min(8, own_cores() - 1)
        if workers and b"__main__" in pickle.dumps(dataset):
            log.warning("No workers load samples that the script defines. Move them to a module.")
            workers = 0
        self._batches: list[Sequence[Key]] = []
        self._loader = DataLoader(
            dataset,
            batch_sampler=self._batches,  # type: ignore[arg-type]
            collate_fn=_as_it_is if collated else None,
            num_workers=workers,
            # A forked worker would hang in fsspec, and copy the parent's threads' locks.
            multiprocessing_context="spawn" if workers else None,
            persistent_workers=workers > 0,
            pin_memory=device.type == "cuda",
            generator=torch.Generator(),  # Or starting a pass would draw from the global one.
        )

    def load(self, batches: Iterable[Sequence[Key]]) -> Iterator[Batch]:
        """The samples of each list of keys."""
        self._batches[:] = batches
        try:
            with _script_hidden():
                loading = iter(self._loader)
            yield from loading
        except MsccError as error:
            # torch puts a worker's traceback before the message.
            message = re.sub(r"(?s)\ACaught .*\nmscc_data[\w.]*: ", "", str(error))
            raise MsccError(message.strip()) from error


@contextmanager
def _script_hidden() -> Iterator[None]:
    """A spawned worker would first run the user's script, and so all its work, again."""
    script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


def _as_it_is(batch: Any) -> Any:
    return batch


def in_batches(keys: Sequence[Key], size: int) -> list[Sequence[Key]]:
    """Keys in lists of `size`; the last may be shorter."""
    return [keys[start : start + size] for start in range(0, len(keys), size)]


def inference_batch_size(dataset: StoreDataset, device: torch.device) -> int:
    """As many whole images as keep the device busy."""
    pixels = 2**18 if device.type == "cpu" else 2**21
    return min(16, max(1, pixels // (dataset.store.size[0] * dataset.store.size[1])))
