"""How a method corrects one capture, whatever its kind, and what it says of the light."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from mscc_data.imaging.calibration import Calibration, bounded_temperature, observer
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import GRID
from mscc_models.colour import unit
from mscc_models.methods.model import Explanation, Model
from mscc_models.prediction.camera import Camera, calibrated_matrix
from mscc_models.prediction.highlights import Highlights, is_clipped
from mscc_models.weights import Card

_ROWS_AT_ONCE = 64
_PREVIEW_SIDE = 1024


@dataclass(frozen=True)
class Correction:
    """`apply` makes XYZ of a strip (1, 3, y, x), given its top and the image's height."""

    apply: Callable[[Tensor, int, int], Tensor]
    white: Tensor
    """(3,): the camera's RGB of the light, or a guess if the method has none."""
    said: dict[str, Any]
    is_one_transform: bool = True
    rows_at_once: int = _ROWS_AT_ONCE

    def run(self, rgb: Tensor, mends_highlights: bool) -> Tensor | None:
        """Turn an image (1, 3, y, x) into XYZ in place, to spare a photograph's memory.

        If highlights were mended, it gives each pixel's whiteness (y, x).
        """
        highlights, whiteness, height = Highlights(self.white), None, rgb.shape[2]
        for top in range(0, height, self.rows_at_once):
            strip = rgb[:, :, top : top + self.rows_at_once]
            if mends_highlights and (own := highlights.mend(strip[0])) is not None:
                whiteness = torch.zeros_like(rgb[0, 0]) if whiteness is None else whiteness
                whiteness[top : top + len(own)] = own
            strip.copy_(self.apply(strip, top, height))
        return whiteness


def correction_of(model: Model, card: Card, batch: dict[str, Tensor], camera: Camera) -> Correction:
    """For a batch of one capture."""
    rgb = batch["rgb"]
    if explained := model.explain(rgb, batch.get("ms")):
        return _explained(explained, card, batch)
    if model.method.output == "illuminant":
        return _classic(model, card, batch, camera)
    return Correction(
        lambda whole, top, height: _whole(model, card, batch | {"rgb": whole}, camera),
        _guessed_white(batch),
        {},
        is_one_transform=False,
        rows_at_once=rgb.shape[2],
    )


def _explained(explained: Explanation, card: Card, batch: dict[str, Tensor]) -> Correction:
    found, correct = explained.illuminant_rgb, explained.correct
    return Correction(
        correct if explained.is_local else lambda strip, top, height: correct(strip),
        _guessed_white(batch) if found is None else found[0],
        _findings(explained, card),
        is_one_transform=not explained.is_local,
    )


def _whole(model: Model, card: Card, batch: dict[str, Tensor], camera: Camera) -> Tensor:
    output = model(batch)
    if output.ndim == 4:
        return output
    # A user's module may give a light without declaring it.
    return _by_matrix(_matrix(output, model, card, camera)[0], batch["rgb"])


def _classic(model: Model, card: Card, batch: dict[str, Tensor], camera: Camera) -> Correction:
    if model.method.objective is None:
        batch = batch | {"rgb": _preview(batch["rgb"])}
    white = unit(model(batch))
    matrix, cct = _matrix(white, model, card, camera)
    said = {"illuminant_rgb": white[0].tolist(), "cct": cct}
    said |= {"terms": ("R", "G", "B"), "matrix": matrix.tolist()}
    return Correction(lambda strip, top, height: _by_matrix(matrix, strip), white[0], said)


def _matrix(white: Tensor, model: Model, card: Card, camera: Camera) -> tuple[Tensor, int]:
    if card.matrices:
        matrices = {name: np.array(values) for name, values in card.matrices.items()}
        known = Calibration(np.empty((0, 3)), cct_interp=np.empty((0, 3, 3)), **matrices)
        matrix, light = calibrated_matrix(white, known)
    else:
        matrix, light = camera.matrix(white, model.name, "shot_rgb" in model.method.inputs)
    return matrix, _kelvin(light[None])[0]


def _by_matrix(matrix: Tensor, rgb: Tensor) -> Tensor:
    return (matrix.to(rgb) @ rgb.flatten(2)).view(rgb.shape)


def _preview(rgb: Tensor) -> Tensor:
    """An image small enough for filters of a few pixels to see past its noise, and unclipped."""
    step = -(-max(rgb.shape[2:]) // _PREVIEW_SIDE)
    steps = min(step, rgb.shape[2]), min(step, rgb.shape[3])
    strips = [
        strip for strip in rgb.split(steps[0] * _ROWS_AT_ONCE, 2) if strip.shape[2] >= steps[0]
    ]
    clipped = [functional.avg_pool2d(is_clipped(strip[0])[None].float(), steps) for strip in strips]
    # Demosaicking spreads what is false of a clipped pixel to its neighbours.
    spoilt = functional.max_pool2d(torch.cat(clipped, 1), 5, 1, 2)
    return functional.avg_pool2d(rgb, steps) * (spoilt == 0)


def _guessed_white(batch: dict[str, Tensor]) -> Tensor:
    if "shot_rgb" in batch:
        return batch["shot_rgb"][0]
    return _preview(batch["rgb"])[0].flatten(1).norm(5, 1) + 1e-6


def _findings(explained: Explanation, card: Card) -> dict[str, Any]:
    findings, said = dict(explained.findings), dict[str, Any]()
    spectrum, eye = findings.pop("spectrum", None), observer(GRID).T
    if explained.illuminant_rgb is not None:
        said["illuminant_rgb"] = unit(explained.illuminant_rgb)[0].tolist()
    if spectrum is not None and card.knows_spectra:
        said |= {"wavelengths": GRID.tolist(), "spectrum": spectrum[0].tolist()}
        said["cct"] = _kelvin(np.array([said["spectrum"]]) @ eye)[0]
    elif "illuminant_rgb" in said and card.matrices:
        said["cct"] = _kelvin(np.array([said["illuminant_rgb"]]) @ card.matrices["ill_cct"])[0]
    said |= {"terms": explained.terms} if explained.terms else {}
    if "spectrum_map" in findings:
        rows = findings["spectrum_map"][0].cpu().double().numpy()
        said["cct_map"] = [_kelvin(row @ eye) for row in rows]
    return said | {name: values[0].tolist() for name, values in findings.items()}


def _kelvin(xyz: FloatArray) -> list[int]:
    return np.rint(bounded_temperature(xyz)).astype(int).tolist()
