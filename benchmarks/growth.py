"""How time grows with ten times the scenes in one zip file, and ten times the illuminants."""

import argparse
import functools
import shutil
import tempfile
import zipfile
from pathlib import Path

import cv2
import numpy as np

import mscc_data
from benchmarks import measuring
from mscc_data.catalogue.curves import find_curves
from mscc_data.imaging.illuminants import twin_groups
from mscc_data.spectra import GRID

SCENE_COUNTS = measuring.workload((50, 500), smoke=(1, 2))
ILLUMINANT_COUNTS = measuring.workload((2000, 20_000), smoke=(20, 2000))
SCENE_SIDE = 16  # Tiny scenes leave only the cost that each scene has whatever its size.


def save_archive(path, scene_count):
    """Save scenes as CAVE's are, with one PNG file for each band."""
    rng = np.random.default_rng(0)
    with zipfile.ZipFile(path, "w") as archive:
        for scene in range(scene_count):
            cube = rng.integers(2**16, size=(len(GRID), SCENE_SIDE, SCENE_SIDE), dtype=np.uint16)
            for band, image in enumerate(cube, start=1):
                _, png = cv2.imencode(".png", image)
                archive.writestr(f"s{scene}_ms/s{scene}_ms_{band:02d}.png", png.tobytes())
    return path


def render(archive):
    store = archive.with_suffix(".zarr")
    mscc_data.render(archive, store, builtin=True, illuminant_ids=0, compact=True, digest=False)
    shutil.rmtree(store)


def blend_illuminants(count, rows):
    spectra = find_curves("illuminants", "builtin-102").spectra.at(GRID).values[rows]
    return np.random.default_rng(0).dirichlet(np.full(len(spectra), 0.05), count) @ spectra


def repeat_illuminants(count):
    """Draw lamps that were each measured ten times."""
    lamps = blend_illuminants(count // 10, slice(None)).repeat(10, axis=0)
    return lamps * np.random.default_rng(0).normal(1, 0.002, lamps.shape)


def compare(label, function, counts, inputs, repeats):
    jobs = [functools.partial(function, argument) for argument in inputs]
    few, many = measuring.median_seconds(*jobs, repeats=repeats)
    print(
        f"{label}: {counts[0]} in {few:.3f} s, {counts[1]} in {many:.3f} s: {many / few:.1f} times"
    )


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        archives = [save_archive(Path(folder, f"{count}.zip"), count) for count in SCENE_COUNTS]
        compare("scenes in a zip file", render, SCENE_COUNTS, archives, repeats=1)
    sets_of_illuminants = {
        "repeated measurements": repeat_illuminants,
        "blends of all kinds": functools.partial(blend_illuminants, rows=slice(None)),
        "blends of daylights": functools.partial(blend_illuminants, rows=slice(28)),
    }
    for label, draw in sets_of_illuminants.items():
        spectra = [draw(count) for count in ILLUMINANT_COUNTS]
        compare(f"twins among {label}", twin_groups, ILLUMINANT_COUNTS, spectra, repeats=3)


if __name__ == "__main__":
    main()
