"""ms-matrix with an ambient sensor, whose MS image is one pixel, on the CAVE scenes in 2 folds.

It is trained for that sensor, and for the paper's MS image of 64x64 pixels.
Both are scored with the ambient one.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import mscc_data
import mscc_models
from benchmarks import measuring
from benchmarks.ms_matrix import run_all

FOLDS = 2


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cave", type=Path)
    parser.add_argument("--epochs", type=int, default=6)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, means = Path(scratch), {"ambient": [], "paper": []}
        (folder / "ambient.toml").write_text("ms_size = [1, 1]")
        for name, recipe in (("ambient", folder / "ambient.toml"), ("paper", "paper")):
            options = {"cameras": "canon-r5", "recipe": recipe, "compact": True}
            scenes = mscc_data.render(arguments.cave, folder / name, **options).scenes
        for fold in range(FOLDS):
            (folder / "test.txt").write_text("\n".join(left_out := scenes[fold::FOLDS]))
            (folder / "train.txt").write_text("\n".join(sorted(set(scenes) - set(left_out))))
            for name in means:
                mscc_data.split(folder / name, lists=folder)
            runs = {name: folder / f"{name}-{fold}" for name in means}
            options = ("--method", "ms-matrix", "--epochs", arguments.epochs)
            run_all(
                measuring.command("mscc-train", folder / n, *options, "-o", runs[n]) for n in runs
            )
            weights = [f"{name}={run}" for name, run in runs.items()]
            scores = mscc_models.evaluate(
                folder / "ambient", [], folder / str(fold), weights=weights
            )
            for row in scores["results"]:
                means[row["label"]].append(row["delta_e00"]["mean"])
    for name, folds in means.items():
        print(f"trained for {name}: mean Delta E00 {np.mean(folds):.2f}", np.round(folds, 2))
    print(f"ratio: {np.mean(means['ambient']) / np.mean(means['paper']):.2f}")


if __name__ == "__main__":
    main()
