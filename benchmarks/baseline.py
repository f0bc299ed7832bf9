"""The generator that `render` is measured against. It works as the paper's authors' does.

One process; for each image one float64 product, and one OpenCV PNG or one HDF5 file. It gets its
curves ready-made, and does nothing twice, so it is faster than theirs.
"""

import argparse
from pathlib import Path

import cv2
import h5py
import numpy as np
from scipy.ndimage import zoom


def save_curves(store_path: Path, path: Path) -> None:
    """Save a store's curves for `generate`."""
    import mscc_data
    from mscc_data.imaging.colorimetry import d65, observer
    from mscc_data.spectra import GRID

    store = mscc_data.open(store_path)
    np.savez(
        path,
        cameras=[store.sensitivities(camera).values for camera in store.cameras],
        sensor=store.ms_sensitivities.values,
        illuminants=store.illuminant_spectra.values,
        truth=observer(GRID) * d65(GRID),
    )


def generate(scene: Path, curves: Path, output: Path) -> None:
    """Write all images of one CAVE scene."""
    tables = dict(np.load(curves))
    bands = [cv2.imread(str(file), cv2.IMREAD_UNCHANGED) for file in sorted(scene.glob("*.png"))]
    cube = np.stack(bands, axis=-1).astype(np.float64)
    cube = (cube - cube.min()) / (cube.max() - cube.min())
    small = zoom(cube, (1 / 8, 1 / 8, 1), order=3)
    output.mkdir(parents=True, exist_ok=True)

    def codes(pixels: np.ndarray, response: np.ndarray, top: int) -> np.ndarray:
        image = pixels.reshape(-1, 31) @ (response / response.sum(axis=1).max()).T
        return (np.clip(image, 0, 1) * top).astype(np.uint16).reshape(*pixels.shape[:2], -1)

    cv2.imwrite(str(output / f"{scene.name}_xyz.png"), codes(cube, tables["truth"][::-1], 4095))
    for light, illuminant in enumerate([*tables["illuminants"], np.ones(31)]):
        for number, camera in enumerate(tables["cameras"]):
            image = codes(cube, camera[::-1] * illuminant, 4095)
            cv2.imwrite(str(output / f"{scene.name}_{number}_{light}.png"), image)
        with h5py.File(output / f"{scene.name}_{light}.h5", "w") as file:
            file["spec"] = (
                codes(small, tables["sensor"] * illuminant, 1023).transpose(2, 0, 1) / 1023
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("curves", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("scenes", type=Path, nargs="+")
    arguments = parser.parse_args()
    for folder in arguments.scenes:
        generate(folder, arguments.curves, arguments.output)
