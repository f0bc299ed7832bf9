"""Record a release: its interface, and the stores and runs that it writes.

Run this once for each release, with that commit's packages on the path:

    PYTHONPATH=CHECKOUT python tests/released/record.py tests/stored/COMMIT
"""

import contextlib
import hashlib
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import torch

import mscc_data
import mscc_models
from mscc_models.methods.registry import METHODS

CAMERA = "nikon-d5100"
STORES = ("full", "compact", "imported")
RUNS = {
    "cmkan-light": {"epochs": 1, "crop": 8},
    "spectral-convmean": {"epochs": 2, "misaligned": True},
    "ms-matrix": {"epochs": 1, "batch_size": 512},
}
STOPPED = {"epochs": 3, "batch_size": 1}


def store_facts(path):
    store, pixels = mscc_data.open(path), {}
    for array in store.arrays:
        images = (store.read(array, s, CAMERA, i) for s in store.scenes for i in store.illuminants)
        pixels[array] = hashlib.sha256(b"".join(image.tobytes() for image in images)).hexdigest()
    splits = {split: list(scenes) for split, scenes in store.splits.items()}
    return {"digest": store.digest, "splits": splits, "pixels": pixels}


@torch.no_grad()
def output_of(method, run):
    """A run's result for one sample of the full store beside it, at some of its pixels."""
    sample = mscc_models.StoreDataset(run.with_name("full"))[1]
    output = mscc_models.load(method, run)(sample["rgb"][None], sample["ms"][None])
    return (output[..., ::5, ::7] if output.ndim == 4 else output).flatten().tolist()


def write_stores():
    mscc_data.synth("scenes", scenes=3, size=(16, 24))
    options = {"builtin": True, "cameras": [CAMERA], "illuminant_ids": [0, 60]}
    mscc_data.render("scenes", "kept/full", masks={"scene-001": [(1, 2, 3, 4)]}, **options)
    mscc_data.render("scenes", "kept/compact", compact=True, recipe="physical", **options)
    for name in ("full", "compact"):
        mscc_data.misalign(f"kept/{name}")
    mscc_data.export_published("kept/full", "published")
    mscc_data.import_published("published", "kept/imported")
    for name in STORES:
        mscc_data.split(f"kept/{name}")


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
        expected |= {method: output_of(method, kept / method) for method in RUNS}
        expected |= {"whole": output_of("convmean", kept / "whole"), "methods": list(METHODS)}
        for name, content in (("expected", expected), ("interface", describe(kept / "full"))):
            lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
            (target / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
        shutil.rmtree(kept / "whole")
        shutil.make_archive(str(target / "written"), "zip", kept)


if __name__ == "__main__":
    main()
