"""Correct one photograph."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mscc_data import MsccError
from mscc_data.catalogue.entries import slug
from mscc_data.imaging import calibration
from mscc_data.runtime.progress import log
from mscc_data.spectra import GRID
from mscc_models.colour import unit
from mscc_models.loading import Model, choose_device, load_model, warn_of_other_camera
from mscc_models.methods.ms_matrix.network import TERMS, MsMatrix, apply_matrix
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
    device: str | None = None,
) -> dict[str, Any]:
    """Correct a linear RGB image with the help of its MS image, and save the result.

    The arguments are the options of `mscc-predict`. What the method says of the light is returned.
    """
    path, chosen = Path(output), choose_device(device)
    space = captures.check_output(path, space)
    if path.exists() and any(Path(given).exists() and path.samefile(given) for given in (rgb, ms)):
        raise MsccError(f"{path} is one of the inputs. Choose another output.")
    model = load_model(method, weights, camera)
    card = model.card or Card(method=model.name)
    warn_of_other_camera(model, camera)
    if ms_sensor and slug(ms_sensor) != card.ms_sensor:
        log.warning(
            "the weights of %s belong to the MS sensor %s, not to %s.",
            model.name,
            card.ms_sensor,
            ms_sensor,
        )
    batch = {
        "rgb": captures.read_capture(Path(rgb), "rgb", 3, rgb_bits or card.rgb_bits, rgb_black).to(
            chosen
        )
    }
    if "ms" in model.method.inputs:
        batch["ms"] = captures.read_capture(
            Path(ms), "ms", card.ms_channels, ms_bits or card.ms_bits, ms_black
        ).to(chosen)
    model.module.to(chosen)
    xyz, light = _correct(model, card, batch)
    captures.write_result(path, xyz[0].clamp_(0, 1).cpu().numpy(), space, card.xyz_bits)
    found = {"output": str(path), "space": space, "method": model.name}
    return (
        found | {"camera": card.camera, "ms_sensor": card.ms_sensor, "recipe": card.recipe} | light
    )


def _correct(model: Model, card: Card, batch: dict[str, Tensor]) -> tuple[Tensor, dict[str, Any]]:
    rgb = batch["rgb"]
    if isinstance(model.module, MsMatrix):
        estimate = model.module.estimate(batch["ms"])
        for strip in rgb.split(_ROWS_AT_ONCE, dim=2):  # In place, to spare a photograph's memory.
            strip.copy_(apply_matrix(estimate.matrix, strip))
        light = _light(
            card, estimate.illuminant_rgb, estimate.spectrum if card.knows_spectra else None
        )
        return rgb, light | {"terms": TERMS, "matrix": estimate.matrix[0].tolist()}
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


def _light(card: Card, white: Tensor, spectrum: Tensor | None) -> dict[str, Any]:
    colour = unit(white).cpu().double().numpy()
    found = {"illuminant_rgb": colour[0].tolist()}
    if spectrum is None:
        xyz = colour @ np.array(card.matrices["ill_cct"])
    else:
        xyz = spectrum.cpu().double().numpy() @ calibration.observer(GRID).T
        found |= {"wavelengths": GRID.tolist(), "spectrum": spectrum[0].tolist()}
    return found | {"cct": round(float(calibration.colour_temperature(xyz)[0]))}
