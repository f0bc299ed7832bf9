"""Memory and time on 8 scenes, 80, and a large one; then the loader. It needs 65 GB of disk."""

import argparse
import itertools
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import torch

import mscc_data
from benchmarks import measuring
from benchmarks.published_files import CAMERA, PublishedFiles
from mscc_models import SceneShuffle, StoreDataset
from mscc_models.data.sampler import Loader, in_batches

SAMPLES = measuring.workload(2000, smoke=16)
FEW, MANY = measuring.workload((8, 80), smoke=(1, 2))
HEIGHT, WIDTH = measuring.workload((2704, 3376), smoke=(96, 128))


def render(label, *arguments):
    cost = measuring.run(measuring.command("mscc-data", "render", *arguments), memory=True)
    print(f"{label}: {cost.seconds:.0f} s, {cost.peak_bytes / 1e6:.0f} MB", flush=True)


def samples_a_second(dataset, keys):
    """With two workers, on files that the first pass has brought into the system's cache."""
    loader = Loader(dataset, 2, torch.device("cpu"))
    for _ in range(2):
        start = time.perf_counter()
        count = sum(len(batch["rgb"]) for batch in loader.load(in_batches(keys, 8)))
    return count / (time.perf_counter() - start)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cave", type=Path)
    cubes = [
        (mscc_data.read_scene(scene).cube * 65535).round().astype(np.uint16)
        for scene in sorted(parser.parse_args().cave.glob("*_ms"))
    ]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        large = np.tile(cubes[0], (1, 6, 7))[:, :HEIGHT, :WIDTH]
        np.save(folder / "large.npy", large / np.float32(65535))
        cameras = "--camera", CAMERA, "--camera", "google-pixel-3"
        render(
            f"{HEIGHT}x{WIDTH}, 2 cameras", folder / "large.npy", "-o", folder / "store", *cameras
        )
        shutil.rmtree(folder / "store")
        (folder / "scenes").mkdir()
        for count in (FEW, MANY):
            for number, cube in zip(range(count), itertools.cycle(cubes)):
                np.save(folder / "scenes" / f"{number}.npy", np.roll(cube, number, axis=2))
            render(f"{count} scenes", folder / "scenes", "-o", folder / f"{count}.zarr")
        shutil.rmtree(folder / f"{FEW}.zarr")
        full = folder / f"{MANY}.zarr"
        compact = folder / "compact"
        mscc_data.render(full, compact, compact=True)
        mscc_data.export_published(full, folder / "png", cameras=[CAMERA])
        datasets = {path: StoreDataset(path, CAMERA, codes=True) for path in (full, compact)}
        samples = datasets[full].samples
        shuffled = np.random.default_rng(0).permutation(len(samples))[:SAMPLES].tolist()
        theirs = samples_a_second(PublishedFiles(folder / "png", samples), shuffled)
        print(f"PNG and HDF5: {theirs:.0f} samples a second")
        for label, dataset in zip(("full", "compact"), datasets.values(), strict=True):
            ours = samples_a_second(dataset, list(SceneShuffle(dataset))[:SAMPLES])
            print(f"{label}: {ours:.0f} samples a second, {ours / theirs:.2f} times")


if __name__ == "__main__":
    main()
