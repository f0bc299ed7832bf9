"""Correct one photograph."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mscc_data import MsccError
from mscc_data.formats.reading_options import given_gamma
from mscc_data.imaging import calibration
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.progress import warn_of
from mscc_data.spectra import GRID
from mscc_models.colour import unit
from mscc_models.devices import choose_device
from mscc_models.loading import load_for_camera
from mscc_models.methods.model import Model
from mscc_models.pipeline import classic_pipeline
from mscc_models.prediction import captures
from mscc_models.weights import Card

_ROWS_AT_ONCE = 256


@torch.no_grad()
def predict(
    rgb: str | Path,
    ms: str | Path,
    output: str | Path,
    *,
    weights: str | Path,
    method: str | None = None,
    camera: str | None = None,
    ms_sensor: str | None = None,
    space: str | None = None,
    rgb_bits: int | None = None,
    ms_bits: int | None = None,
    rgb_black: float = 0,
    ms_black: float = 0,
    gamma: float | str | None = None,
    device: str | None = None,
) -> dict[str, Any]:
    """Correct a linear RGB image with the help of its MS image, and save the result.

    The arguments are the options of `mscc-predict`. What the method says of the light is returned.
    """
    path, chosen = Path(output), choose_device(device)
    space = captures.check_output(path, space)
    if path.exists() and any(Path(given).exists() and path.samefile(given) for given in (rgb, ms)):
        raise MsccError(f"{path} is one of the inputs. Choose another output.")
    model = load_for_camera(method, weights, camera)
    card = model.card or Card(method=model.name)
    read, gamma = captures.read_capture, given_gamma(gamma)
    batch = {"rgb": read(Path(rgb), "rgb", 3, rgb_bits, card.rgb_bits, rgb_black, gamma)}
    if "ms" in model.method.inputs:
        batch["ms"] = read(
            Path(ms),
            "ms",
            card.ms_channels,
            ms_bits,
            card.ms_bits,
            ms_black,
            gamma if gamma == 1 else None,
        )
    sizes = {name: image.shape[2:] for name, image in batch.items()}
    warn_of(model.mismatches(camera, ms_sensor, sizes=sizes))
    model.module.to(chosen)
    xyz, said = _correct(model, card, {name: image.to(chosen) for name, image in batch.items()})
    captures.write_result(path, xyz[0].clamp_(0, 1).cpu().numpy(), space, card.xyz_bits)
    weights_of = {
        "camera": card.camera or camera or "",
        "ms_sensor": card.ms_sensor,
        "recipe": card.recipe,
    }
    return {"output": str(path), "space": space, "method": model.name, **weights_of, **said}


def _correct(model: Model, card: Card, batch: dict[str, Tensor]) -> tuple[Tensor, dict[str, Any]]:
    rgb = batch["rgb"]
    if told := model.explain(rgb, batch.get("ms")):
        findings = dict(told.findings)
        spectrum = findings.pop("spectrum", None)
        said = _light(card, told.illuminant_rgb, spectrum if card.knows_spectra else None)
        said |= {"terms": told.terms} if told.terms else {}
        if "spectrum_map" in findings:
            spectra = findings["spectrum_map"][0].cpu().double().numpy()
            kelvin = _temperatures(spectra.reshape(-1, len(GRID)) @ calibration.observer(GRID).T)
            said["cct_map"] = kelvin.reshape(spectra.shape[:2]).tolist()
        said |= {name: values[0].tolist() for name, values in findings.items()}
        height = rgb.shape[2]
        for top in range(0, height, _ROWS_AT_ONCE):  # In place, to spare a photograph's memory.
            strip = rgb[:, :, top : top + _ROWS_AT_ONCE]
            strip.copy_(told.correct(strip, top, height) if told.is_local else told.correct(strip))
        return rgb, said
    output = model(batch)
    if output.ndim == 4:
        return output, {}
    if not card.matrices:
        raise MsccError(
            f"these weights of {model.name} estimate the light, but carry no calibration that "
            "turns it into colours. Use a run of mscc-train, or an image model."
        )
    matrices = {name: np.array(values) for name, values in card.matrices.items()}
    known = calibration.Calibration(
        illuminant_rgb=np.empty((0, 3)), cct_interp=np.empty((0, 3, 3)), **matrices
    )
    return classic_pipeline(rgb, output, known), _light(card, output, None)


def _light(card: Card, white: Tensor | None, spectrum: Tensor | None) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if white is not None:
        found["illuminant_rgb"] = unit(white)[0].tolist()
    if spectrum is not None:
        found |= {"wavelengths": GRID.tolist(), "spectrum": spectrum[0].tolist()}
        xyz = np.array([found["spectrum"]]) @ calibration.observer(GRID).T
    elif white is not None and card.matrices:
        xyz = np.array([found["illuminant_rgb"]]) @ np.array(card.matrices["ill_cct"])
    else:
        return found
    return found | {"cct": int(_temperatures(xyz)[0])}


def _temperatures(xyz: FloatArray) -> Array:
    return np.rint(calibration.colour_temperature(xyz)).astype(int)
