"""A store as a torch dataset.

A sample is one scene under one illuminant, as one camera and the multispectral (MS) sensor record
it. A store keeps its images as integer codes, such as 0..4095 for 12 bits.
"""

import os
import pickle
from collections.abc import Sequence
from multiprocessing.context import get_spawning_popen
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

import mscc_data
from mscc_data import MsccError, Store
from mscc_data.runtime.arguments import as_list
from mscc_data.runtime.errors import unknown_name_error
from mscc_models.data.selection import select_samples

Batch = dict[str, Tensor]
"""The tensors of a batch, or of a single sample, by name."""
Key = int | tuple[int, int]
"""A sample's index, alone or together with the random seed of its crop."""
SEED_LIMIT = 2**62
"""The seed in a key is less than this."""

_Window = tuple[slice, slice]  # The rows and the columns of a crop.
_ARRAYS = ("rgb", "rgb_neutral", "ms", "xyz")
_LARGE_ATTRIBUTES = ("store", "scenes", "chosen", "_scene_starts")


class StoreDataset(Dataset[Batch]):
    """One camera's samples of one split of a store, ordered by scene and then by illuminant.

    `dataset[index]` is a dictionary of tensors:

    - each of `arrays`, as float32 of 0..1 shaped (channel, y, x). The true colours `xyz` are
      multiplied by the sample's exposure;
    - `valid`, if `arrays` has `xyz`: booleans (y, x) that are false for masked pixels;
    - `illuminant_rgb`: the camera's response to a perfect white, of length 1, shaped (3,);
    - `exposure`: the gain at which the sample was rendered;
    - `index`: the sample's position in `samples`.

    `dataset[index, seed]` takes the crop that the seed decides. The dataset can be sent to the
    spawned workers of a `DataLoader`.

    Parameters
    ----------
    store
        A finished store, or its path or URL.
    camera
        The camera's name. It may be left out if the store has only one camera.
    split
        `train`, `val`, `test` or `all`.
    arrays
        The images to read: any of `rgb`, `ms`, `xyz` and `rgb_neutral`.
    misaligned
        Whether `ms` is the misaligned MS image.
    crop
        The side, in RGB pixels, of a random square to cut from each sample. The MS image is cut to
        the same part of the scene, so with `ms` the side is rounded to whole MS pixels. None or 0
        gives whole images.
    codes
        Whether images stay 16-bit integers, which halves what workers have to send. Pass each
        batch to `scaled` then.
    lights
        `unseen` for the samples that a held-out illuminant shines in, `seen` for the other
        samples, or `all`. The default is `seen` for the splits `train` and `val`, and else `all`.
    most_lights
        The largest number of illuminants to use. The subset is always the same, and each kind of
        illuminant keeps its share.

    Attributes
    ----------
    store
        The opened store.
    camera
        The camera's name.
    scenes
        The names of the split's scenes.
    arrays, crop, lights
        The arguments of those names, with their defaults filled in.
    chosen
        Booleans shaped (scene, illuminant) that tell which samples the dataset has. The columns
        are in the order of `store.illuminants`.

    Raises
    ------
    MsccError
        If the store is unfinished, or lacks the camera, the split, an array or the illuminants.
    """

    def __init__(
        self,
        store: Store | str | os.PathLike[str],
        camera: str | None = None,
        split: str = "all",
        *,
        arrays: str | Sequence[str] = ("rgb", "ms", "xyz"),
        misaligned: bool = False,
        crop: int | None = None,
        codes: bool = False,
        lights: str | None = None,
        most_lights: int | None = None,
    ) -> None:
        self.store = store if isinstance(store, Store) else mscc_data.open(store)
        self.store.require_finished()
        self.camera = self.store.credit(camera).name
        self.scenes = scenes_of(self.store, split)
        self.arrays = tuple(as_list(arrays))
        self.crop = crop
        self._keeps_codes = codes
        self._ms_array = "ms_misaligned" if misaligned else "ms"
        self.store.calibration(camera)  # Raises an error for an imported camera that has none.
        self.lights = lights or ("seen" if split in ("train", "val") else "all")
        self.chosen = select_samples(self.store, self.scenes, self.lights, most_lights)
        # The index of each scene's first sample and, at the end, the number of samples.
        self._scene_starts = np.r_[0, self.chosen.sum(axis=1).cumsum()]
        for name in self.arrays:
            if name not in _ARRAYS:
                raise unknown_name_error(
                    "array", name, _ARRAYS, f"choose from {', '.join(_ARRAYS)}"
                )
        self._max_codes = {name: 2 ** self.store.bits(name) - 1 for name in self.arrays}
        if len(self):
            self[0, 0]  # Read a sample, so that a missing array is reported here, not by a worker.

    def __getstate__(self) -> dict[str, Any]:
        """Return the state to pickle. A spawned worker gets its large part by shared memory."""
        state = {key: value for key, value in vars(self).items() if key != "_shared_state"}
        is_for_spawned_worker = get_spawning_popen() is not None
        if not is_for_spawned_worker:
            return state
        # A worker may die at its start, as in a script without a main guard. Writing a large
        # state into that worker's pipe would then block for ever.
        large_state = {key: state.pop(key) for key in _LARGE_ATTRIBUTES}
        pickled = bytearray(pickle.dumps(large_state))
        # torch sends a tensor by shared memory. The dataset keeps the tensor, because the file
        # behind that memory must stay open until the worker has it.
        self._shared_state = torch.frombuffer(pickled, dtype=torch.uint8).clone()
        return state | {"_shared_state": self._shared_state}

    def __setstate__(self, state: dict[str, Any]) -> None:
        shared_state = state.pop("_shared_state", None)
        if shared_state is not None:
            state |= pickle.loads(shared_state.numpy().tobytes())
        vars(self).update(state)

    def __len__(self) -> int:
        return int(self._scene_starts[-1])

    @property
    def illuminants(self) -> tuple[int, ...]:
        """The ids of the illuminants that the dataset has samples of."""
        columns = np.flatnonzero(self.chosen.any(axis=0))
        return tuple(self.store.illuminants[column] for column in columns)

    @property
    def samples(self) -> list[tuple[str, int]]:
        """The scene's name and the illuminant's id of each sample, in the order of the indices."""
        ids = self.store.illuminants
        positions = np.argwhere(self.chosen).tolist()
        return [(self.scenes[row], ids[column]) for row, column in positions]

    def __getitem__(self, key: Key) -> Batch:
        index, seed = key if isinstance(key, tuple) else (key, None)
        index = range(len(self))[index]  # Resolves a negative index, or raises an IndexError.
        scene, illuminant = self._locate(index)
        window = ms_window = None
        if self.crop:
            if seed is None:
                seed = int(torch.randint(SEED_LIMIT, ()))
            window, ms_window = self._draw_crop(self.crop, seed)
        names = (*self.arrays, "valid") if "xyz" in self.arrays else self.arrays
        sample = {}
        for name in names:
            if name == "ms":
                sample[name] = self._read(self._ms_array, scene, illuminant, ms_window)
            else:
                sample[name] = self._read(name, scene, illuminant, window)
        white = self.store.mean_white(scene, self.camera, illuminant, window=window)
        sample["illuminant_rgb"] = torch.tensor(white, dtype=torch.float32)
        sample["exposure"] = torch.tensor(self.store.exposure(scene, illuminant))
        sample["index"] = torch.tensor(index)
        return sample if self._keeps_codes else self.scaled(sample)

    def scaled(self, batch: Batch, device: torch.device | None = None) -> Batch:
        """Convert a batch's integer images to floats of 0..1, and move the batch to a device.

        Parameters
        ----------
        batch
            A sample or a batch of a dataset that was opened with `codes`. Images that are floats
            already are only moved.
        device
            The device to move all tensors to. None leaves them where they are.

        Returns
        -------
        Batch
            A new dictionary with the same keys and shapes, as it would be without `codes`.
        """
        result = {name: tensor.to(device, non_blocking=True) for name, tensor in batch.items()}
        for name, max_code in self._max_codes.items():
            if name not in result or result[name].is_floating_point():
                continue
            result[name] = result[name].float().div_(max_code)
            # The store holds one `xyz` for each scene, while each sample has its own exposure.
            if name == "xyz" and self.store.recipe.exposure_stops:
                result[name] *= result["exposure"][..., None, None, None]
        return result

    def _locate(self, index: int) -> tuple[str, int]:
        """Return the scene's name and the illuminant's id of the sample with an index."""
        row = int(self._scene_starts.searchsorted(index, "right")) - 1
        index_in_scene = index - self._scene_starts[row]
        column = np.flatnonzero(self.chosen[row])[index_in_scene]
        return self.scenes[row], self.store.illuminants[column]

    def _read(self, array: str, scene: str, illuminant: int, window: _Window | None) -> Tensor:
        """Read one image of the store, or a window of it, as a tensor."""
        image = self.store.read(array, scene, self.camera, illuminant, window=window)
        # An image from the store's cache is read-only, so it has to be copied.
        return torch.from_numpy(np.require(image, requirements=["C_CONTIGUOUS", "WRITEABLE"]))

    def _draw_crop(self, side: int, seed: int) -> tuple[_Window, _Window]:
        """Draw a random window of the RGB image, and the matching window of the MS image."""
        rng = np.random.default_rng(seed)
        height, width = self.store.size
        ms_height, ms_width = self.store.ms_shape[1:]
        rows, ms_rows = self._draw_span(rng, side, height, ms_height)
        columns, ms_columns = self._draw_span(rng, side, width, ms_width)
        return (rows, columns), (ms_rows, ms_columns)

    def _draw_span(
        self, rng: np.random.Generator, side: int, size: int, ms_size: int
    ) -> tuple[slice, slice]:
        """Draw a crop's RGB and MS pixels along an axis that has `size` and `ms_size` of them."""
        ms_length = min(ms_size, max(1, round(side * ms_size / size)))
        # Drawn even without an MS image: skipping it would change the crops that a seed gives.
        ms_start = int(rng.integers(ms_size - ms_length + 1))
        if "ms" in self.arrays:
            # Follow whole MS pixels, so that the two crops show the same part of the scene.
            length = round(ms_length * size / ms_size)
            start = min(round(ms_start * size / ms_size), size - length)
        else:
            length = min(side, size)
            start = int(rng.integers(size - length + 1))
        return slice(start, start + length), slice(ms_start, ms_start + ms_length)


def scenes_of(store: Store, split: str) -> tuple[str, ...]:
    """Return the names of the scenes in a store's split: `train`, `val`, `test` or `all`."""
    if split == "all":
        return store.scenes
    if not store.splits:
        raise MsccError(f"{store.location} has no splits. Run `mscc-data split` on it first.")
    if split not in store.splits:
        raise unknown_name_error(
            "split", split, store.splits, 'choose "train", "val", "test" or "all"'
        )
    return store.splits[split]
