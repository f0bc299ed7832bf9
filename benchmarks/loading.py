"""Milliseconds a shuffled sample in one process, whole and as a crop, from each kind of store."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_limits

import mscc_data
from benchmarks import measuring
from benchmarks.published_files import CAMERA, PublishedFiles
from mscc_models import SceneShuffle, StoreDataset

SIDE = measuring.workload(512, smoke=64)
CROP = SIDE // 4
SAMPLES = measuring.workload(400, smoke=8)


def from_store(path, crop):
    """The store is opened anew, so that decoding its cubes counts too."""
    dataset = StoreDataset(path, CAMERA, crop=crop)
    for key in list(SceneShuffle(dataset))[:SAMPLES]:
        dataset[key]


def from_files(files, crop):
    random = np.random.default_rng(0)
    for index in random.permutation(len(files.samples))[:SAMPLES]:
        sample = files[index]
        y, x = random.integers((SIDE - (crop or SIDE)) // 8 + 1, size=2)
        for name, image in sample.items():
            step = 1 if name == "ms" else 8
            side = (crop or SIDE) // 8 * step
            image[:, y * step :, x * step :][:, :side, :side].float().div(4095)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cave", type=Path)
    cave = parser.parse_args().cave
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        folder = Path(name)
        render = partial(mscc_data.render, cave, cameras=CAMERA)
        stores = {"full": {}, "compact": {"compact": True, "digest": False}}
        stores["compact, physical"] = stores["compact"] | {"recipe": "physical"}
        for label, options in stores.items():
            render(folder / label, **options)
        mscc_data.export_published(folder / "full", folder / "png")
        files = PublishedFiles(folder / "png", StoreDataset(folder / "full").samples)
        loaders = {"PNG and HDF5": partial(from_files, files)}
        loaders |= {label: partial(from_store, folder / label) for label in stores}
        runs = [partial(load, crop) for load in loaders.values() for crop in (None, CROP)]
        times = np.reshape(measuring.median_seconds(*runs, repeats=2), (-1, 2)) * 1e3 / SAMPLES
    for label, (whole, crop) in zip(loaders, times, strict=True):
        ratios = f"{whole / crop:.1f} times the whole's speed, {times[0, 1] / crop:.1f} the files'"
        print(f"{label}: whole {whole:.1f} ms; a crop {crop:.2f} ms, {ratios}")


if __name__ == "__main__":
    main()
