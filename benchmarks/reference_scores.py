"""Every row of the authors' scores, and what each departure of theirs is worth."""

import argparse
import csv
import dataclasses
import tempfile
from pathlib import Path

import torch

import mscc_data
import mscc_models
from mscc_models.cli.allocator import keep_freed_memory
from mscc_models.evaluation.scoring import Bench
from mscc_models.loading import load_model
from mscc_models.protocols import RELEASED, STANDARD

CAMERA = "canon-r5"


def read_rows(path):
    with path.open(newline="") as file:
        return {(r["scene"], r["illuminant"], r["method"]): r for r in csv.DictReader(file)}


def worst_differences(store, theirs, folder):
    methods = list(dict.fromkeys(method for _, _, method in theirs))
    mscc_models.evaluate(
        store, methods, folder, weights="released", split="all", protocol="released"
    )
    ours, worst = read_rows(folder / "samples.csv"), dict.fromkeys(methods, 0.0)
    for key, row in theirs.items():
        for metric in ("delta_e00", "reproduction"):
            difference = abs(float(ours[key][metric]) - float(row[f"released_{metric}"]))
            worst[key[2]] = max(worst[key[2]], difference)
    return worst


def departures(dataset):
    """Mean scores with the standard protocol, and with one departure at a time."""
    protocols = {"standard": STANDARD, "released": RELEASED}
    for field in ("delta_e", "reproduction", "temperature", "masks", "clips"):
        protocols[field] = dataclasses.replace(STANDARD, **{field: getattr(RELEASED, field)})
    models = [load_model("cmkan-light", "released", CAMERA), load_model("true-illuminant", None)]
    for name, protocol in protocols.items():
        scores = Bench(dataset, protocol, 1, torch.device("cpu")).scores(models, 0, lambda _: None)
        means = (own.mean(0).round(3) for own, _ in scores)
        print(f"{name:14}", *(f"{m.name} {s}" for m, s in zip(models, means, strict=True)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cave", type=Path)
    parser.add_argument("scores", type=Path, help="the CSV file of the authors' scores")
    arguments = parser.parse_args()
    keep_freed_memory()
    theirs = read_rows(arguments.scores)
    with tempfile.TemporaryDirectory() as name:
        lights = [int(illuminant) for _, illuminant, _ in theirs]
        mscc_data.render(
            arguments.cave, store := Path(name, "s"), cameras=[CAMERA], illuminant_ids=lights
        )
        worst = worst_differences(store, theirs, Path(name, "scores"))
        print(f"the largest difference in {len(theirs)} rows:")
        print(*(f"  {method:20}{value:.4f}" for method, value in worst.items()), sep="\n")
        departures(mscc_models.StoreDataset(store))
    if any(value > (0.02 if method == "grey-world" else 0.01) for method, value in worst.items()):
        raise SystemExit("some rows differ by more than is allowed")


if __name__ == "__main__":
    main()
