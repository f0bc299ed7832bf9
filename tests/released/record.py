"""Record a release: its interface, and the stores and runs that it writes.

Run this once for each release, with that commit's packages on the path:

    PYTHONPATH=CHECKOUT python tests/released/record.py tests/stored/COMMIT
"""

import contextlib
import csv
import hashlib
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import torch

import mscc_data
import mscc_models
from mscc_models.methods.registry import METHODS

CAMERA = "nikon-d5100"
STORES = ("full", "compact", "imported", "mixed", "phone", "noted")
RUNS = {
    "cmkan-light": {"epochs": 1, "crop": 8},
    "spectral-convmean": {"epochs": 2, "misaligned": True},
    "ms-matrix": {"epochs": 1, "batch_size": 512},
    "ms-fit": {"epochs": 1, "builtin": True},
}
STOPPED = {"epochs": 3, "batch_size": 1}
# Each method with the run that it is scored by, if it has one.
SCORED = {
    "white-patch": None,
    "true-illuminant": None,
    "ms-matrix": "ms-matrix",
    "ms-fit": "ms-fit",
    "ms-fit-local": "ms-fit",
}


def store_facts(path):
    store, pixels = mscc_data.open(path), {}
    for array in store.arrays:
        images = (store.read(array, s, CAMERA, i) for s in store.scenes for i in store.illuminants)
        pixels[array] = hashlib.sha256(b"".join(image.tobytes() for image in images)).hexdigest()
    splits = {split: list(scenes) for split, scenes in store.splits.items()}
    return {"digest": store.digest, "splits": splits, "pixels": pixels}


def store_identity(path):
    """What a store is known by, and what it says of how its files were read."""
    store = mscc_data.open(path)
    records = [store.scene_record(scene) for scene in store.scenes]
    return {
        "fingerprints": store.fingerprints(CAMERA),
        "scenes": store.scenes_fingerprint(store.scenes, CAMERA, False),
        "held": list(store.held_illuminants),
        "notes": [list(record.notes) for record in records],
        "reading_notes": [list(record.reading_notes) for record in records],
    }


@torch.no_grad()
def output_of(method, run):
    """A run's result for one sample of the full store beside it, at some of its pixels."""
    sample = mscc_models.StoreDataset(run.with_name("full"))[1]
    output = mscc_models.load(method, run, CAMERA)(sample["rgb"][None], sample["ms"][None])
    return (output[..., ::5, ::7] if output.ndim == 4 else output).flatten().tolist()


def scores_of(method, folder, output):
    """The numbers in each row of `samples.csv`, for a method on the store of mixed light."""
    weights = [folder / SCORED[method]] if SCORED[method] else []
    mscc_models.evaluate(folder / "mixed", method, output, weights=weights, lights="all")
    with (output / "samples.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    metrics = ("delta_e00", "reproduction", "light_error", "told_delta_e00")
    return {name: [float(row[name]) for row in rows] for name in metrics if rows[0].get(name)}


def write_stores():
    mscc_data.synth("scenes", scenes=3, size=(16, 24))
    options = {"builtin": True, "cameras": [CAMERA], "illuminant_ids": [0, 60]}
    mscc_data.render("scenes", "kept/full", masks={"scene-001": [(1, 2, 3, 4)]}, **options)
    mscc_data.render("scenes", "kept/compact", compact=True, recipe="physical", **options)
    for name in ("full", "compact"):
        mscc_data.misalign(f"kept/{name}")
    mscc_data.export_published("kept/full", "published")
    mscc_data.import_published("published", "kept/imported")
    for name in ("full", "compact", "imported"):
        mscc_data.split(f"kept/{name}")
    write_version_2_stores()
    write_store_with_notes()


def write_version_2_stores():
    options = {"builtin": True, "cameras": [CAMERA], "illuminant_ids": [0, 30, 60, 85]}
    shifted = Path("shifted.toml")
    shifted.write_text("noise = true\niso_stops = 3.0\nnoise_floor = 0.001\nms_shift = 4.0\n")
    mscc_data.render("scenes", "kept/mixed", recipe="mixed", **options)
    mscc_data.render(
        "scenes", "kept/phone", recipe=shifted, ms_sensor="as7341", compact=True, **options
    )
    for name in ("mixed", "phone"):
        mscc_data.split(f"kept/{name}", test_lights=0.25)


def write_store_with_notes():
    """One scene is laid out as KAUST's; one lacks its end bands; the last repeats that one."""
    folder = Path("noted")
    folder.mkdir()
    cubes = [mscc_data.read_scene(path).cube for path in sorted(Path("scenes").glob("*.h5"))]
    with h5py.File(folder / "a.h5", "w") as file:
        file["img\\"] = np.concatenate([cubes[0], cubes[0][-3:]]).swapaxes(1, 2)
    for name in "bc":
        np.savez(folder / name, cube=cubes[1][1:-1], wavelengths=np.arange(410, 691, 10))
    options = {"builtin": True, "cameras": [CAMERA], "illuminant_ids": [0], "compact": True}
    mscc_data.render(folder, "kept/noted", **options)


def write_runs():
    for method, options in RUNS.items():
        mscc_models.train("kept/full", method, f"kept/{method}", **options)
        Path("kept", method, "last.safetensors").unlink()  # For its size.
    saved = []

    def copy_midway(event, arguments):
        if event == "os.rename" and str(arguments[1]).endswith("whole/checkpoint.safetensors"):
            saved.append(arguments)
            if len(saved) == 4:
                shutil.copytree("kept/whole", "kept/stopped", ignore=shutil.ignore_patterns(".*"))

    sys.addaudithook(copy_midway)
    mscc_models.train("kept/full", "convmean", "kept/whole", checkpoint_seconds=0, **STOPPED)


def main():
    from interface import describe

    target = Path(sys.argv[1]).absolute()
    target.mkdir()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        os.environ["MSCC_MIRROR"] = scratch  # Empty: nothing is downloaded.
        write_stores()
        write_runs()
        kept = Path("kept")
        expected = {name: store_facts(kept / name) for name in STORES}
        expected |= {f"{name} identity": store_identity(kept / name) for name in STORES}
        expected |= {method: output_of(method, kept / method) for method in RUNS}
        for method in SCORED:
            expected[f"{method} scores"] = scores_of(method, kept, Path(f"{method}-scores"))
        expected |= {"whole": output_of("convmean", kept / "whole"), "methods": list(METHODS)}
        for name, content in (("expected", expected), ("interface", describe(kept / "full"))):
            lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
            (target / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
        shutil.rmtree(kept / "whole")
        shutil.make_archive(str(target / "written"), "zip", kept)


if __name__ == "__main__":
    main()
