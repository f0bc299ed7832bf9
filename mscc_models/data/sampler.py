"""The order of the samples in an epoch, and a loader that reads batches in any given order."""

import math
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
from mscc_data.numerics.types import Array
from mscc_data.runtime.progress import log
from mscc_models.data.dataset import SEED_LIMIT, Batch, Key, StoreDataset
from mscc_models.devices import cores_per_process

_MAX_SAMPLES_PER_BLOCK = 26
_MAX_BLOCKS_PER_WINDOW = 20
_MAX_DEFAULT_WORKERS = 8
_MAX_INFERENCE_BATCH_SIZE = 16
# The pixels in a batch that are enough to keep a device busy.
_CPU_BATCH_PIXELS = 2**18
_GPU_BATCH_PIXELS = 2**21
# What torch puts before the message of a worker's error: "Caught MsccError in ...", the worker's
# traceback, and the full name of the error's class.
_WORKER_TRACEBACK = re.compile(r"\ACaught .*\nmscc_data[\w.]*: ", re.DOTALL)


class SceneShuffle(Sampler[Key]):
    """A shuffle of a `StoreDataset` that mixes the scenes well, yet seldom has to decode a cube.

    A compact store renders each sample from its scene's hyperspectral cube, and caches only a few
    cubes. A full shuffle would decode a cube for almost every sample. This sampler instead deals
    each scene's samples into blocks of up to 26, and shuffles the blocks. It then shuffles the
    samples within each window of up to 20 blocks, whose cubes fit in the cache.

    Iterating yields a pair for each sample: its index, and the random seed of its crop. Give the
    sampler to a `DataLoader`, and call `set_epoch` before each epoch.

    Parameters
    ----------
    dataset
        The dataset to shuffle.
    seed
        A whole number, 0 or more. Together with the epoch, it decides the order and the crops.
    """

    def __init__(self, dataset: StoreDataset, seed: int = 0) -> None:
        self._samples_per_scene = dataset.chosen.sum(axis=1)
        self._seed = seed
        self._epoch = 0

    def set_epoch(self, epoch: int) -> None:
        """Choose the order and the crops of the next pass over the dataset.

        Parameters
        ----------
        epoch
            The epoch's number, 0 or more. The same number always gives the same order.
        """
        self._epoch = epoch

    def __len__(self) -> int:
        return int(self._samples_per_scene.sum())

    def __iter__(self) -> Iterator[Key]:
        rng = np.random.default_rng([self._seed, self._epoch])
        scene_boundaries = self._samples_per_scene.cumsum()[:-1]
        blocks = []
        for scene_indices in np.split(np.arange(len(self)), scene_boundaries):
            if scene_indices.size:
                blocks += _split_evenly(rng.permuted(scene_indices), _MAX_SAMPLES_PER_BLOCK)
        block_order = rng.permutation(len(blocks))
        for window in _split_evenly(block_order, _MAX_BLOCKS_PER_WINDOW):
            indices = rng.permutation(np.concatenate([blocks[number] for number in window]))
            seeds = rng.integers(SEED_LIMIT, size=len(indices))
            yield from zip(indices.tolist(), seeds.tolist(), strict=True)


def _split_evenly(values: Array, max_length: int) -> list[Array]:
    """Split an array into as few parts of nearly equal length as `max_length` allows."""
    return np.array_split(values, math.ceil(len(values) / max_length))


class Loader:
    """Loads batches from a dataset, with worker processes that stay alive between calls.

    Parameters
    ----------
    dataset
        The dataset to read.
    workers
        The number of worker processes. 0 loads in this process, and None chooses by the device.
    device
        The device that will use the batches. The loader itself yields them on the CPU.
    collated
        Whether the dataset returns whole batches, as `Samples` does, and not single samples.
    """

    def __init__(
        self,
        dataset: Dataset[Batch],
        workers: int | None,
        device: torch.device,
        collated: bool = False,
    ) -> None:
        if workers is None:
            workers = _default_workers(device)
        # Workers do not run the user's script, so they cannot unpickle a class that it defines.
        if workers and b"__main__" in pickle.dumps(dataset):
            log.warning(
                "Samples are loaded without worker processes, because workers cannot import a "
                "class that the main script defines. To use workers, move the class to a module."
            )
            workers = 0
        # The `DataLoader` keeps this list, and `load` refills it in place.
        self._key_batches: list[Sequence[Key]] = []
        self._loader = DataLoader(
            dataset,
            batch_sampler=self._key_batches,  # type: ignore[arg-type]
            collate_fn=_keep_batch if collated else None,
            num_workers=workers,
            # A forked worker would hang in fsspec, and copy the locks of the parent's threads.
            multiprocessing_context="spawn" if workers else None,
            persistent_workers=workers > 0,
            pin_memory=device.type == "cuda",
            # Without its own generator, each pass would draw from torch's global generator.
            generator=torch.Generator(),
        )

    def load(self, batches: Iterable[Sequence[Key]]) -> Iterator[Batch]:
        """Yield a batch of samples for each list of keys."""
        self._key_batches[:] = batches
        try:
            with _hide_main_script():
                iterator = iter(self._loader)  # The first call starts the workers.
            yield from iterator
        except MsccError as error:
            message = _WORKER_TRACEBACK.sub("", str(error))
            raise MsccError(message.strip()) from error


def _default_workers(device: torch.device) -> int:
    if device.type == "cpu":
        return 0  # The method itself needs the cores.
    return min(_MAX_DEFAULT_WORKERS, cores_per_process() - 1)


@contextmanager
def _hide_main_script() -> Iterator[None]:
    """Hide `__main__`, so that workers spawned meanwhile do not run the user's script again."""
    script = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


def _keep_batch(batch: Any) -> Any:
    """Return a batch unchanged. A lambda could not be pickled for the workers."""
    return batch


def in_batches(keys: Sequence[Key], size: int) -> list[Sequence[Key]]:
    """Split keys into batches of `size`. The last batch may be shorter."""
    return [keys[start : start + size] for start in range(0, len(keys), size)]


def inference_batch_size(dataset: StoreDataset, device: torch.device) -> int:
    """Return how many of a dataset's whole images it takes to keep a device busy."""
    batch_pixels = _CPU_BATCH_PIXELS if device.type == "cpu" else _GPU_BATCH_PIXELS
    height, width = dataset.store.size
    return min(_MAX_INFERENCE_BATCH_SIZE, max(1, batch_pixels // (height * width)))
