"""What curves estimated from colour matrices cost ms-fit, leaving each camera out in turn.

It gets the oracle illuminant, so that only the curves differ. The matrices are either two that are
fitted on a chart through the true curves, or the real one that LibRaw has for that camera model.
"""

import argparse
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import torch

import mscc_data
import mscc_models
from benchmarks import measuring
from mscc_data.catalogue.cameras import find_camera_names, load_typical_cameras
from mscc_data.catalogue.curves import find_curves
from mscc_data.catalogue.entries import entries
from mscc_data.formats.raw_files import read_raw
from mscc_data.imaging.curve_estimation import estimate_curves, white_gains
from mscc_data.imaging.dng_matrices import ColourMatrix, DngMatrices
from mscc_data.spectra import GRID
from mscc_models.methods.ms_fit.correction import correct_with_oracle
from mscc_models.methods.ms_fit.matrix_fit import truth_response
from mscc_models.protocols import STANDARD
from mscc_models.simulation.capture import response_matrix
from tests.dng import fitted_matrix, write_dng

STEP = 16
ONE_LIGHT_IN = 6


def pixels_of(cave, folder):
    """Reflectances (scene, 31, 32, 32), and some built-in lights (light, 31)."""
    store = mscc_data.render(cave, folder / "store", builtin=True, compact=True, digest=False)
    cubes = np.array([store.read("cube", scene)[:, ::STEP, ::STEP] for scene in store.scenes])
    lights = torch.tensor(store.illuminant_spectra.at(GRID).values[::ONE_LIGHT_IN]).float()
    return torch.tensor(cubes / 65535).float(), lights


def titles(name):
    return *entries("camera")[name].aliases, entries("camera")[name].title


def real_profile(name, folder):
    """LibRaw's, for a file in a maker's own format with this camera's make and model."""
    for title in titles(name):
        make, _, model = title.partition(" ")
        tags = {"Make": make, "Model": model, "DNGVersion": None, "ColorMatrix1": None}
        path = write_dng(folder / "a.nef", np.ones((3, 96, 96), np.uint16), **tags)
        try:
            if profile := read_raw(path, [])[1].matrices:
                return profile
        except mscc_data.MsccError:  # It expects that model's own compression or size.
            continue
    return None


def fitted_profile(curves):
    lights = (ColourMatrix(name, np.eye(3)) for name in ("D65", "A"))
    return DngMatrices(
        tuple(ColourMatrix(m.illuminant, fitted_matrix(curves, m.spectrum)) for m in lights)
    )


@torch.no_grad()
def scores(true, profile, others, cubes, lights):
    """By what is known of a camera whose curves are `true`, the mean Delta E00."""
    module = mscc_models.load("ms-fit")
    found = {}
    sensor = find_curves("ms-sensor", "spectricity-s1").spectra.at(GRID).values
    seen = [response_matrix(torch.tensor(curves).float(), lights) for curves in (true, sensor)]
    rgb, ms = (torch.einsum("lcb,sbyx->lscyx", own, cubes).flatten(0, 1) for own in seen)
    truth = torch.einsum("cb,sbyx->scyx", truth_response(), cubes).repeat(len(lights), 1, 1, 1)
    valid = torch.ones_like(truth[:, 0], dtype=torch.bool)
    average = (others / others.sum(2, keepdims=True)).mean(0)
    for label, curves in {
        "measured curves": true,
        "estimated curves": estimate_curves(profile, others),
        "the average camera's curves": average * white_gains(profile, average)[:, None],
    }.items():
        module.use(mscc_models.Rig(curves, sensor))
        xyz = correct_with_oracle(
            module, rgb, ms, lights.repeat_interleave(len(cubes), 0)[..., None, None]
        )
        found[label] = STANDARD.mean_delta_e(xyz, truth, valid).mean().item()
    matrices = torch.tensor(
        np.array([profile.matrix_to_xyz(own.sum(1).numpy()) for own in seen[0]])
    )
    xyz = matrices.float().repeat_interleave(len(cubes), 0) @ rgb.flatten(2)
    classic = STANDARD.mean_delta_e(xyz.view_as(rgb), truth, valid).mean().item()
    return found | {"the matrices alone, with the true white": classic}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cave", type=Path)
    cameras = load_typical_cameras()
    results = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        data = pixels_of(parser.parse_args().cave, Path(folder))
        left_out = measuring.workload(cameras, smoke=["nikon-d5100"])
        for name in left_out:
            true = cameras[name]
            own = {same for title in titles(name) for same in find_camera_names(title)}
            others = np.array([curves for other, curves in cameras.items() if other not in own])
            results["fitted"].append(scores(true, fitted_profile(true), others, *data))
            if profile := real_profile(name, Path(folder)):
                # The unit that was measured is not the one of the matrix, so it gets that white.
                unit = true * white_gains(profile, true)[:, None]
                results["real"].append(scores(unit, profile, others, *data))
    for kind, rows in results.items():
        print(f"{kind} matrices, {len(rows)} cameras: mean, median, 90th percentile")
        for label in rows[0]:
            values = [row[label] for row in rows]
            print(
                f"  {label:36}",
                *(f"{v:.2f}" for v in (np.mean(values), *np.percentile(values, [50, 90]))),
            )


if __name__ == "__main__":
    main()
