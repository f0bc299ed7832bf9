"""A store as a torch dataset."""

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
from mscc_data.runtime.arguments import listed
from mscc_data.runtime.errors import unknown_name
from mscc_models.data.selection import chosen_samples

Batch = dict[str, Tensor]
Key = int | tuple[int, int]
"""A sample's index, alone or with the seed of its crop."""

_Window = tuple[slice, slice]
_ARRAYS = ("rgb", "rgb_neutral", "ms", "xyz")
_LARGE = ("store", "scenes", "chosen", "_starts")


class StoreDataset(Dataset[Batch]):
    """One camera's samples of one split, scene by scene. It can be sent to spawned workers.

    A sample has the `arrays` asked for (`rgb`, `ms`, `xyz`, `rgb_neutral`) as floats of 0..1 shaped
    (channel, y, x), with the truth at the sample's exposure. It also has `valid` (y, x) beside
    `xyz`, `illuminant_rgb`, and its `index` in `samples`. `crop` cuts a random square of that side,
    and the same part of the MS image.

    `lights` is `unseen` for the samples that a held light shines in, `seen` for the others, or
    `all`. The splits `train` and `val` take `seen` by default. `most_lights` takes a seeded subset.

    With `codes`, images stay 16-bit, which halves what workers send; `scaled` finishes a batch.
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
        self.arrays, self.crop, self._codes = tuple(listed(arrays)), crop, codes
        self._sources = {"ms": "ms_misaligned"} if misaligned else {}
        self.store.calibration(camera)  # An imported camera may lack one.
        self.lights = lights or ("seen" if split in ("train", "val") else "all")
        self.chosen = chosen_samples(self.store, self.scenes, self.lights, most_lights)
        """Whether it has each sample, shaped (scene, illuminant)."""
        self._starts = np.r_[0, self.chosen.sum(axis=1).cumsum()]
        for name in self.arrays:
            if name not in _ARRAYS:
                raise unknown_name("array", name, _ARRAYS, f"a dataset gives {', '.join(_ARRAYS)}")
        self._tops = {name: 2 ** self.store.bits(name) - 1 for name in self.arrays}
        if len(self):
            self[0, 0]  # A missing array is reported here, not from inside a worker.

    def __getstate__(self) -> dict[str, Any]:
        """A worker gets it by shared memory. If that worker died at its start, as in a
        script without a main guard, writing so much into its pipe would never end."""
        state = {key: value for key, value in vars(self).items() if key != "_sent"}
        if get_spawning_popen() is None:
            return state
        pickled = bytearray(pickle.dumps({key: state.pop(key) for key in _LARGE}))
        # Kept, since its file must stay open until the worker has it.
        self._sent = torch.frombuffer(pickled, dtype=torch.uint8).clone()
        return state | {"_sent": self._sent}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (sent := state.pop("_sent", None)) is not None:
            state |= pickle.loads(sent.numpy().tobytes())
        vars(self).update(state)

    def __len__(self) -> int:
        return int(self._starts[-1])

    @property
    def illuminants(self) -> tuple[int, ...]:
        """The ids of the illuminants that it has samples of."""
        return tuple(self.store.illuminants[row] for row in np.flatnonzero(self.chosen.any(axis=0)))

    @property
    def samples(self) -> list[tuple[str, int]]:
        """Each sample's scene and illuminant id."""
        ids = self.store.illuminants
        return [(self.scenes[place], ids[row]) for place, row in np.argwhere(self.chosen).tolist()]

    def __getitem__(self, key: Key) -> Batch:
        index, seed = key if isinstance(key, tuple) else (key, None)
        index = range(len(self))[index]
        place = int(self._starts.searchsorted(index, "right")) - 1
        row = np.flatnonzero(self.chosen[place])[index - self._starts[place]]
        scene, illuminant = self.scenes[place], self.store.illuminants[row]
        window = ms_window = None
        if self.crop:
            seed = int(torch.randint(2**62, ())) if seed is None else seed
            window, ms_window = self._windows(self.crop, seed)
        images = {
            name: self.store.read(
                self._sources.get(name, name),
                scene,
                self.camera,
                illuminant,
                window=ms_window if name == "ms" else window,
            )
            for name in (*self.arrays, *["valid"] * ("xyz" in self.arrays))
        }
        sample = {n: torch.from_numpy(np.require(a, None, ["C", "W"])) for n, a in images.items()}
        white = self.store.mean_white(scene, self.camera, illuminant, window=window)
        sample["illuminant_rgb"] = torch.tensor(white, dtype=torch.float32)
        sample["exposure"] = torch.tensor(self.store.exposure(scene, illuminant))
        sample["index"] = torch.tensor(index)
        return sample if self._codes else self.scaled(sample)

    def scaled(self, batch: Batch, device: torch.device | None = None) -> Batch:
        """A sample or batch of codes as floats of 0..1, on `device`."""
        moved = {name: tensor.to(device, non_blocking=True) for name, tensor in batch.items()}
        for name, top in self._tops.items():
            if name in moved and not moved[name].is_floating_point():
                moved[name] = moved[name].float().div_(top)
                if name == "xyz" and self.store.recipe.exposure_stops:
                    moved[name] *= moved["exposure"][..., None, None, None]
        return moved

    def _windows(self, side: int, seed: int) -> tuple[_Window, _Window]:
        """A crop of the scene, and of the MS image."""
        random, has_ms = np.random.default_rng(seed), "ms" in self.arrays
        windows = []
        for full, small in zip(self.store.size, self.store.ms_shape[1:], strict=True):
            # Whole MS pixels, so that the two crops show the same part of the scene.
            ms_side = min(small, max(1, round(side * small / full)))
            length = round(ms_side * full / small) if has_ms else min(side, full)
            ms_start = int(random.integers(small - ms_side + 1))
            start = min(round(ms_start * full / small), full - length)
            if not has_ms:
                start = int(random.integers(full - length + 1))
            windows.append((slice(start, start + length), slice(ms_start, ms_start + ms_side)))
        (rows, ms_rows), (columns, ms_columns) = windows
        return (rows, columns), (ms_rows, ms_columns)


def scenes_of(store: Store, split: str) -> tuple[str, ...]:
    """The scenes of `train`, `val`, `test` or `all`."""
    if split == "all":
        return store.scenes
    if not store.splits:
        raise MsccError(f"{store.location} has no splits. Run `mscc-data split` on it first.")
    if split not in store.splits:
        raise unknown_name("split", split, store.splits, "there are train, val, test and all")
    return store.splits[split]
