"""How a method corrects one capture, whatever its kind, and what it says of the light."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from mscc_data import CameraProfile
from mscc_data.imaging.colorimetry import bounded_temperature, observer
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import GRID
from mscc_models.colour import unit
from mscc_models.methods.model import Model
from mscc_models.pipeline import classic_transform
from mscc_models.prediction.camera import Camera, describe_profile
from mscc_models.prediction.highlights import Highlights, is_clipped
from mscc_models.transforms import Correction, FunctionTransform, Transform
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
    return _whole_image(model, card, batch, camera)


def _whole_image(
    model: Model, card: Card, batch: dict[str, Tensor], camera: Camera
) -> CaptureCorrection:
    """Wrap a module that explains nothing, and so has to be given the whole image."""
    report: dict[str, Any] = {}

    def convert(rgb: Tensor) -> Tensor:
        output = model(batch | {"rgb": rgb})
        if output.ndim == 4:
            return output
        # Only now does it show that a user's module estimates the illuminant without declaring it.
        profile, camera_report = _profile_for(model, card, camera)
        report.update(camera_report)
        return classic_transform(output, profile).apply(rgb)

    return CaptureCorrection(FunctionTransform(convert, "image"), _guessed_white(batch), report)


def _classic(
    model: Model, card: Card, batch: dict[str, Tensor], camera: Camera
) -> CaptureCorrection:
    """Estimate the illuminant, and correct by white balance and the camera's colour matrix."""
    if model.method.objective is None:
        batch = batch | {"rgb": _preview(batch["rgb"])}
    white = unit(model(batch))[0]
    profile, camera_report = _profile_for(model, card, camera)
    transform = classic_transform(white[None], profile)
    illuminant_xyz = profile.illuminant_xyz(white.cpu().numpy())
    report = {
        **camera_report,
        "illuminant_rgb": white.tolist(),
        "cct": _kelvin(illuminant_xyz[None])[0],
        "terms": transform.terms,
        "matrix": transform.matrix[0].tolist(),
    }
    return CaptureCorrection(transform, white, report)


def _profile_for(model: Model, card: Card, camera: Camera) -> tuple[CameraProfile, dict[str, str]]:
    """Return the weights' profile, or else the camera's with what is to be reported of it."""
    if profile := card.camera_profile():
        return profile, {}
    # The camera's own white balance goes with the camera's own matrices.
    profile = camera.profile(model.name, prefers_file_matrices="shot_rgb" in model.method.inputs)
    return profile, describe_profile(profile)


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
    profile = card.camera_profile()
    if correction.illuminant_rgb is not None:
        report["illuminant_rgb"] = unit(correction.illuminant_rgb)[0].tolist()
    if correction.spectrum is not None and card.knows_spectra:
        spectrum = correction.spectrum[0].tolist()
        report["wavelengths"] = GRID.tolist()
        report["spectrum"] = spectrum
        report["cct"] = _kelvin(np.array([spectrum]) @ matching_functions)[0]
    elif correction.illuminant_rgb is not None and profile:
        illuminant_xyz = profile.illuminant_xyz(np.array(report["illuminant_rgb"]))
        report["cct"] = _kelvin(illuminant_xyz[None])[0]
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
