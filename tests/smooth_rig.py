"""A camera, an MS sensor and illuminants that are known at every nm, and stores made with them."""

import json

import numpy as np

import mscc_data
from mscc_data.spectra import GRID

EVERY_NM = np.arange(400.0, 701)
CUBE_TOP_CODE = 65_535


def _gaussians(peaks, deviation):
    return np.exp(-0.5 * ((EVERY_NM - np.array(peaks)[:, None]) / deviation) ** 2)


def _black_body(kelvin):
    power = EVERY_NM**-5 / np.expm1(1.4388e7 / (EVERY_NM * kelvin))
    return power / power.mean()


CURVES = {
    "rgb": _gaussians([600, 535, 460], 32) * np.array([[0.7], [1.0], [0.8]]),
    "ms": _gaussians(np.linspace(430, 670, 8), 18),
}
ILLUMINANTS = np.array([_black_body(2800), _black_body(9000)])


def sampled(curves, wavelengths=GRID):
    """Take curves that are given at every nm at some of their wavelengths."""
    return curves[..., np.isin(EVERY_NM, wavelengths)]


def render_with(folder, scene, settings, illuminants=ILLUMINANTS, camera=CURVES["rgb"]):
    """Render a scene into a new folder, with a recipe that has these settings."""
    folder.mkdir()
    lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
    (folder / "recipe.toml").write_text("\n".join(lines))
    # The files hold only the recipe's own wavelengths, so that mscc has nothing to resample.
    wavelengths = EVERY_NM[:: settings.get("integration_step", 10)]
    for name, curves in (("camera", camera), ("sensor", CURVES["ms"]), ("lamps", illuminants)):
        table = np.column_stack([wavelengths, *sampled(curves, wavelengths)])
        np.savetxt(folder / f"{name}.csv", table, delimiter=",")
    return mscc_data.render(
        scene,
        folder / "store",
        cameras=[folder / "camera.csv"],
        ms_sensor=folder / "sensor.csv",
        illuminants=folder / "lamps.csv",
        recipe=folder / "recipe.toml",
        builtin=True,
    )


def reflectances_of(store, cube="cube"):
    """Return the reflectances (y, x, band) from which a store's only scene is rendered."""
    codes = store.read(cube, store.scenes[0])
    return np.moveaxis(codes, 0, 2) / CUBE_TOP_CODE * store.recipe.cube_scale
