"""How a method corrects one capture, whatever its kind, and what it says of the light."""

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
from mscc_models.methods.model import Model
from mscc_models.prediction.camera import Camera, calibrated_matrix
from mscc_models.prediction.highlights import Highlights, is_clipped
from mscc_models.transforms import Correction, FunctionTransform, MatrixTransform, Transform
from mscc_models.weights import Card

_ROWS_AT_ONCE = 64
_PREVIEW_SIDE = 1024


@dataclass(frozen=True)
class CaptureCorrection:
    """How one capture is corrected, and what is reported of it.

    Attributes
    ----------
    transform
        The colour transform, for a batch of one image.
    white
        The camera's RGB of the illuminant, shaped (3,), which guides the recovery of highlights.
        It is a guess if the method estimates no illuminant.
    report
        The values that `mscc-predict --json` prints, under their keys.
    """

    transform: Transform
    white: Tensor
    report: dict[str, Any]

    def run(self, rgb: Tensor, mends_highlights: bool) -> Tensor | None:
        """Turn an image (1, 3, y, x) into XYZ in place, to spare a photograph's memory.

        If highlights were mended, it gives each pixel's whiteness (y, x).
        """
        highlights, whiteness, height = Highlights(self.white), None, rgb.shape[2]
        strip_height = height if self.transform.scope == "image" else _ROWS_AT_ONCE
        for top in range(0, height, strip_height):
            strip = rgb[:, :, top : top + strip_height]
            if mends_highlights and (own := highlights.mend(strip[0])) is not None:
                whiteness = torch.zeros_like(rgb[0, 0]) if whiteness is None else whiteness
                whiteness[top : top + len(own)] = own
            strip.copy_(self.transform.apply(strip, top, height))
        return whiteness


def correction_of(
    model: Model, card: Card, batch: dict[str, Tensor], camera: Camera
) -> CaptureCorrection:
    """For a batch of one capture."""
    if correction := model.explain(batch["rgb"], batch.get("ms")):
        estimate = correction.illuminant_rgb
        white = _guessed_white(batch) if estimate is None else estimate[0]
        return CaptureCorrection(correction.transform, white, _report(correction, card))
    if model.method.output == "illuminant":
        return _classic(model, card, batch, camera)
    transform = FunctionTransform(
        lambda rgb: _whole(model, card, batch | {"rgb": rgb}, camera), scope="image"
    )
    return CaptureCorrection(transform, _guessed_white(batch), {})


def _whole(model: Model, card: Card, batch: dict[str, Tensor], camera: Camera) -> Tensor:
    output = model(batch)
    if output.ndim == 4:
        return output
    # A user's module may give a light without declaring it.
    matrix, _ = _matrix(output, model, card, camera)
    return MatrixTransform(matrix[None]).apply(batch["rgb"])


def _classic(
    model: Model, card: Card, batch: dict[str, Tensor], camera: Camera
) -> CaptureCorrection:
    if model.method.objective is None:
        batch = batch | {"rgb": _preview(batch["rgb"])}
    white = unit(model(batch))
    matrix, cct = _matrix(white, model, card, camera)
    transform = MatrixTransform(matrix[None])
    report = {
        "illuminant_rgb": white[0].tolist(),
        "cct": cct,
        "terms": transform.terms,
        "matrix": matrix.tolist(),
    }
    return CaptureCorrection(transform, white[0], report)


def _matrix(white: Tensor, model: Model, card: Card, camera: Camera) -> tuple[Tensor, int]:
    if card.matrices:
        matrices = {name: np.array(values) for name, values in card.matrices.items()}
        known = Calibration(np.empty((0, 3)), cct_interp=np.empty((0, 3, 3)), **matrices)
        matrix, light = calibrated_matrix(white, known)
    else:
        matrix, light = camera.matrix(white, model.name, "shot_rgb" in model.method.inputs)
    return matrix, _kelvin(light[None])[0]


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


def _report(correction: Correction, card: Card) -> dict[str, Any]:
    """Describe the correction of a batch's only image in plain values, for printing."""
    report: dict[str, Any] = {}
    matching_functions = observer(GRID).T
    if correction.illuminant_rgb is not None:
        report["illuminant_rgb"] = unit(correction.illuminant_rgb)[0].tolist()
    if correction.spectrum is not None and card.knows_spectra:
        spectrum = correction.spectrum[0].tolist()
        report["wavelengths"] = GRID.tolist()
        report["spectrum"] = spectrum
        report["cct"] = _kelvin(np.array([spectrum]) @ matching_functions)[0]
    elif correction.illuminant_rgb is not None and card.matrices:
        report["cct"] = _kelvin(np.array([report["illuminant_rgb"]]) @ card.matrices["ill_cct"])[0]
    if correction.transform.terms:
        report["terms"] = correction.transform.terms
    if correction.spectrum_map is not None:
        rows = correction.spectrum_map[0].cpu().double().numpy()
        report["cct_map"] = [_kelvin(row @ matching_functions) for row in rows]
    for name, values in correction.outputs().items():
        # The spectrum is reported above, and only if the weights were trained on true spectra.
        if name != "spectrum":
            report[name] = values[0].tolist()
    return report


def _kelvin(xyz: FloatArray) -> list[int]:
    return np.rint(bounded_temperature(xyz)).astype(int).tolist()
