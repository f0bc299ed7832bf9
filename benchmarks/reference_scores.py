"""Compare every row of the authors' scores with ours, and show what each departure is worth.

A departure is a difference between the authors' protocol, `released`, and the `standard` one.
"""

import argparse
import csv
import dataclasses
import tempfile
from pathlib import Path

import torch

import mscc_data
import mscc_models
from benchmarks import measuring
from mscc_models.cli.allocator import keep_freed_memory
from mscc_models.evaluation.scoring import score_models
from mscc_models.evaluation.store_samples import StoreSamples
from mscc_models.loading import load_model
from mscc_models.protocols import RELEASED, STANDARD

CAMERA = "canon-r5"
METRICS = ("delta_e00", "reproduction")
TOLERANCE = 0.01
GREY_WORLD_TOLERANCE = 0.02  # The authors' rows for grey-world carry float32 summation error.


def read_rows(path):
    """Read a table of scores, by scene, illuminant and method."""
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    return {(row["scene"], row["illuminant"], row["method"]): row for row in rows}


def largest_differences(store, reference, folder):
    """Return, by method, the largest difference between our scores and the reference rows."""
    methods = list(dict.fromkeys(method for _, _, method in reference))
    options = {"weights": "released", "split": "all", "protocol": "released"}
    mscc_models.evaluate(store, methods, folder, **options)
    our_rows = read_rows(folder / "samples.csv")
    largest = dict.fromkeys(methods, 0.0)
    for key, row in reference.items():
        for metric in METRICS:
            difference = abs(float(our_rows[key][metric]) - float(row[f"released_{metric}"]))
            largest[row["method"]] = max(largest[row["method"]], difference)
    return largest


def print_departures(dataset):
    """Print mean scores by both protocols, and by the standard one with one departure at a time."""
    protocols = {"standard": STANDARD, "released": RELEASED}
    for field in ("delta_e", "reproduction", "temperature", "masks", "clips"):
        protocols[field] = dataclasses.replace(STANDARD, **{field: getattr(RELEASED, field)})
    models = [load_model("cmkan-light", "released", CAMERA), load_model("true-illuminant", None)]
    for name, protocol in protocols.items():
        samples = StoreSamples(dataset, torch.device("cpu"), 1.0, protocol.undoes_exposure)
        cells = []
        for model, scores in zip(models, score_models(models, samples, protocol), strict=True):
            cells += [model.name, *(f"{scores[metric].mean():.3f}" for metric in METRICS)]
        print(f"{name:14}", *cells)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cave", type=Path)
    parser.add_argument("scores", type=Path, help="the CSV file of the authors' scores")
    arguments = parser.parse_args()
    keep_freed_memory()
    reference = read_rows(arguments.scores)
    first_sample = next(iter(reference))[:2]
    first_rows = {key: row for key, row in reference.items() if key[:2] == first_sample}
    reference = measuring.workload(reference, smoke=first_rows)

    names = tuple({scene for scene, _, _ in reference})
    scenes = [path for path in sorted(arguments.cave.iterdir()) if path.name.startswith(names)]
    illuminant_ids = [int(illuminant) for _, illuminant, _ in reference]
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "store")
        mscc_data.render(scenes, store, cameras=[CAMERA], illuminant_ids=illuminant_ids)
        largest = largest_differences(store, reference, Path(folder, "scores"))
        print(f"the largest difference in {len(reference)} rows:")
        for method, difference in largest.items():
            print(f"  {method:20}{difference:.4f}")
        print_departures(mscc_models.StoreDataset(store))
    for method, difference in largest.items():
        if difference > (GREY_WORLD_TOLERANCE if method == "grey-world" else TOLERANCE):
            raise SystemExit(f"some rows of {method} differ by more than is allowed")


if __name__ == "__main__":
    main()
