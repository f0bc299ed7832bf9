"""Running a method on one capture, to get its colour transform and its estimate of the illuminant.

There are three kinds of method:

- A method with an `explain` function returns a transform, which is applied strip by strip.
- An illuminant estimator returns the illuminant's RGB. Its transform is the *classic pipeline*:
  white balance, followed by the camera's colour matrix.
- Any other network converts the whole image at once.

CCT stands for correlated colour temperature, in kelvin.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from mscc_data import CameraProfile
from mscc_data.imaging.colorimetry import bounded_temperature, observer
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.progress import log
from mscc_data.spectra import GRID
from mscc_models.colour import unit
from mscc_models.methods.model import Model
from mscc_models.pipeline import classic_transform
from mscc_models.prediction.camera import Camera, describe_profile
from mscc_models.prediction.highlights import is_clipped, recover_highlights
from mscc_models.transforms import Correction, FunctionTransform, Transform
from mscc_models.weights import Card

_STRIP_ROWS = 64  # Working in strips keeps the temporary tensors of a photograph small.
_PREVIEW_MAX_SIDE = 1024
_CLIPPING_MARGIN = 2  # A preview loses this many pixels around each clipped pixel.
_MINKOWSKI_ORDER = 5
_MIN_WHITE = 1e-6  # Gives even a black image a white that can be divided by.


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
        The values that `mscc-predict --json` prints, under their keys. Read it only after the
        transform has been applied, which may add to it.
    """

    transform: Transform
    white: Tensor
    report: dict[str, Any]

    def apply_in_place(self, image: Tensor, recovers_highlights: bool) -> FloatArray | None:
        """Convert an image from the camera's RGB to XYZ, without the memory for a second image.

        Parameters
        ----------
        image
            Linear RGB from 0 to 1, shaped (1, 3, y, x). It holds XYZ afterwards.
        recovers_highlights
            Whether to recover clipped highlights before the conversion.

        Returns
        -------
        FloatArray or None
            Each pixel's highlight blend (see `highlights.py`), shaped (y, x). None if no highlight
            was recovered.
        """
        height = image.shape[2]
        strip_height = height if self.transform.scope == "image" else _STRIP_ROWS
        highlight_blend = None
        for top in range(0, height, strip_height):
            rows = slice(top, top + strip_height)
            strip = image[:, :, rows]
            if recovers_highlights:
                strip_highlight_blend = recover_highlights(strip[0], self.white)
                if strip_highlight_blend is not None:
                    if highlight_blend is None:
                        highlight_blend = torch.zeros_like(image[0, 0])
                    highlight_blend[rows] = strip_highlight_blend
            strip.copy_(self.transform.apply(strip, top, height))
        return None if highlight_blend is None else highlight_blend.cpu().numpy()


def estimate_correction(
    model: Model, card: Card, batch: dict[str, Tensor], camera: Camera
) -> CaptureCorrection:
    """Find out how a model corrects one capture. The capture's images are not changed.

    Parameters
    ----------
    model
        The model.
    card
        The card of the model's weights, or a default card if they have none.
    batch
        The model's inputs by name, as a batch of one capture.
    camera
        The capture's camera. The classic pipeline takes its colour matrices if the card has none.

    Returns
    -------
    CaptureCorrection
        The transform, the illuminant's RGB, and the values to report.
    """
    if correction := model.explain(batch["rgb"], batch.get("ms")):
        estimate = correction.illuminant_rgb
        white = _guess_white(batch) if estimate is None else estimate[0]
        return CaptureCorrection(correction.transform, white, _build_report(correction, card))
    if model.method.output == "illuminant":
        return _classic_correction(model, card, batch, camera)
    return _whole_image_correction(model, card, batch, camera)


def _whole_image_correction(
    model: Model, card: Card, batch: dict[str, Tensor], camera: Camera
) -> CaptureCorrection:
    """Wrap a network that has no `explain` function, and so has to be given the whole image."""
    report: dict[str, Any] = {}

    def convert(rgb: Tensor) -> Tensor:
        output = model(batch | {"rgb": rgb})
        if output.ndim == 4:
            return output
        # Only now does it show that a user's module estimates the illuminant without declaring it.
        profile, camera_report = _choose_profile(model, card, camera)
        report.update(camera_report)
        return classic_transform(output, profile).apply(rgb)

    return CaptureCorrection(FunctionTransform(convert, "image"), _guess_white(batch), report)


def _classic_correction(
    model: Model, card: Card, batch: dict[str, Tensor], camera: Camera
) -> CaptureCorrection:
    """Estimate the illuminant, and correct by white balance and the camera's colour matrix."""
    is_statistical = model.method.objective is None  # Such an estimator is never trained.
    if is_statistical:
        # At full size, its filters of a few pixels would see mostly noise.
        batch = batch | {"rgb": _make_preview(batch["rgb"])}
    white = unit(model(batch))[0]
    if not white.max() > 0:  # NaN fails this test too.
        log.warning(
            "%s found no illuminant, as happens if the image is all black or all clipped, so no "
            "white balance was applied. Check the exposure, --rgb-black and --rgb-white.",
            model.name,
        )
        white = unit(torch.ones_like(white)[None])[0]
    profile, camera_report = _choose_profile(model, card, camera)
    transform = classic_transform(white[None], profile)
    illuminant_xyz = profile.illuminant_xyz(white.cpu().numpy())
    report = {
        **camera_report,
        "illuminant_rgb": white.tolist(),
        "cct": _rounded_cct(illuminant_xyz[None])[0],
        "terms": transform.terms,
        "matrix": transform.matrix[0].tolist(),
    }
    return CaptureCorrection(transform, white, report)


def _choose_profile(
    model: Model, card: Card, camera: Camera
) -> tuple[CameraProfile, dict[str, str]]:
    """Return the weights' profile, or else the camera's with what is to be reported of it."""
    if profile := card.camera_profile():
        return profile, {}
    # The camera's own white balance goes with the camera's own matrices.
    profile = camera.profile(model.name, prefers_file_matrices="shot_rgb" in model.method.inputs)
    return profile, describe_profile(profile)


def _make_preview(rgb: Tensor) -> Tensor:
    """Shrink an image (1, 3, y, x) by averaging blocks, and make its clipped parts black."""
    height, width = rgb.shape[2:]
    reduction = math.ceil(max(height, width) / _PREVIEW_MAX_SIDE)
    block_height = min(reduction, height)
    block_size = (block_height, min(reduction, width))

    clipped_share_strips = []
    for strip in rgb.split(block_height * _STRIP_ROWS, dim=2):
        if strip.shape[2] >= block_height:  # The last strip may not hold a whole block.
            clipped = is_clipped(strip[0])[None].float()
            clipped_share_strips.append(functional.avg_pool2d(clipped, block_size))
    clipped_share = torch.cat(clipped_share_strips, dim=1)
    # Demosaicking spreads the false colour of a clipped pixel to its neighbours.
    nearby_clipped_share = functional.max_pool2d(
        clipped_share, kernel_size=2 * _CLIPPING_MARGIN + 1, stride=1, padding=_CLIPPING_MARGIN
    )
    is_usable = nearby_clipped_share == 0
    return functional.avg_pool2d(rgb, block_size) * is_usable


def _guess_white(batch: dict[str, Tensor]) -> Tensor:
    """Return the white (3,) that the camera recorded, or else a simple estimate from the image."""
    if "shot_rgb" in batch:
        return batch["shot_rgb"][0]
    # Each channel's Minkowski norm, as in Finlayson and Trezzi's "Shades of Gray" (2004).
    pixels = _make_preview(batch["rgb"])[0].flatten(1)
    white: Tensor = pixels.norm(p=_MINKOWSKI_ORDER, dim=1)
    return white + _MIN_WHITE


def _build_report(correction: Correction, card: Card) -> dict[str, Any]:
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
        report["cct"] = _rounded_cct(np.array([spectrum]) @ matching_functions)[0]
    elif correction.illuminant_rgb is not None and profile:
        illuminant_xyz = profile.illuminant_xyz(np.array(report["illuminant_rgb"]))
        report["cct"] = _rounded_cct(illuminant_xyz[None])[0]
    if correction.transform.terms:
        report["terms"] = correction.transform.terms
    if correction.spectrum_map is not None:
        rows = correction.spectrum_map[0].cpu().double().numpy()
        report["cct_map"] = [_rounded_cct(row @ matching_functions) for row in rows]
    for name, values in correction.outputs().items():
        # The spectrum is reported above, and only if the weights were trained on true spectra.
        if name != "spectrum":
            report[name] = values[0].tolist()
    return report


def _rounded_cct(xyz: FloatArray) -> list[int]:
    """Compute the CCT of each illuminant's XYZ (illuminant, 3), in whole kelvin."""
    return np.rint(bounded_temperature(xyz)).astype(int).tolist()
