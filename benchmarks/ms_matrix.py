"""ms-matrix against cmkan-light on the CAVE scenes, in 4 folds by scene. It resumes.

A fold trains on 6 scenes for a fixed time, without validation, and scores the other 2.
"""

import argparse
import csv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import mscc_data
from benchmarks import measuring

CAMERAS = ("canon-r5", "google-pixel-3")
FOLDS = 4
METHODS = ("ms-matrix", "cmkan-light")
SCORED = range(0, 102, 3)
NEW_LIGHTS = range(43, 102, 3)  # builtin-102's fluorescent and LED lamps.
ONE_CORE = {"OMP_NUM_THREADS": "1"}


def make_stores(cave, folder):
    """For each fold: the training store, and those of the scored and of the new lights."""
    kinds = {
        "train": {},
        "scored": {"illuminant_ids": SCORED},
        "new": {"illuminants": "builtin-102", "illuminant_ids": NEW_LIGHTS},
    }
    for kind, lights in kinds.items():
        whole = folder / f"{kind}.zarr"
        scenes = mscc_data.render(cave, whole, cameras=CAMERAS, compact=True, **lights).scenes
        if kind == "scored":
            mscc_data.misalign(whole)
        for fold in range(FOLDS):
            lists, left_out = folder / str(fold), scenes[fold::FOLDS]
            lists.mkdir(exist_ok=True)
            (lists / "test.txt").write_text("\n".join(left_out))
            (lists / "train.txt").write_text("\n".join(sorted(set(scenes) - set(left_out))))
            mscc_data.pull(whole, lists / whole.name)
            mscc_data.split(lists / whole.name, lists=lists)


def run_all(lines):
    """Two at a time, on one core each."""
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda line: measuring.run(line, env=ONE_CORE), lines))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cave", type=Path)
    parser.add_argument("folder", type=Path, help="for stores, runs and scores")
    parser.add_argument("--minutes", type=float, default=3, help="for each training")
    arguments = parser.parse_args()
    folder = arguments.folder
    make_stores(arguments.cave, folder)
    cases = [(folder / str(fold), camera) for fold in range(FOLDS) for camera in CAMERAS]
    run_all(
        measuring.command(
            *("mscc-train", fold / "train.zarr", "--method", method, "--camera", camera),
            *("--minutes", arguments.minutes, "-o", fold / f"{camera}-{method}"),
        )
        for method in METHODS
        for fold, camera in cases
    )
    # A row's store, method, weights (None: the fold's run) and further options.
    rows = {
        "ms-matrix": ("scored", "ms-matrix", None),
        "ms-matrix, misaligned": ("scored", "ms-matrix", None, "--misaligned"),
        "ms-matrix, exposure 0.5": ("scored", "ms-matrix", None, "--exposure", 0.5),
        "ms-matrix, new lights": ("new", "ms-matrix", None),
        "released cmkan-light": ("scored", "cmkan-light", "released"),
        "released cmkan-light, new lights": ("new", "cmkan-light", "released"),
        "cmkan-light trained here": ("scored", "cmkan-light", None),
    }
    run_all(
        measuring.command(
            *("mscc-eval", fold / f"{store}.zarr", "--method", method, "--camera", camera),
            *("--weights", weights or fold / f"{camera}-{method}", *options),
            *("-o", fold / camera / row),
        )
        for row, (store, method, weights, *options) in rows.items()
        for fold, camera in cases
        if not (fold / camera / row / "comparison.png").exists()
    )
    for camera in CAMERAS:
        print(f"\n{camera}: mean Delta E00 (by fold), mean reproduction error")
        for row in rows:
            folds = np.array([scores(fold / camera / row) for fold, c in cases if c == camera])
            difference, angle = folds.mean(axis=(0, 1))
            by_fold = " ".join(f"{mean:.2f}" for mean in folds[..., 0].mean(axis=1))
            print(f"  {row:34}{difference:7.3f} ({by_fold}){angle:9.4f}")


def scores(folder):
    with (folder / "samples.csv").open() as file:
        return [(float(r["delta_e00"]), float(r["reproduction"])) for r in csv.DictReader(file)]


if __name__ == "__main__":
    main()
