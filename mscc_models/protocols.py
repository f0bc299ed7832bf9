"""The two ways of scoring. Every departure of the authors' scoring from the standards is here."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from mscc_data.imaging.calibration import bounded_temperature
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import unknown_name
from mscc_models import colour
from mscc_models.losses import masked_mean

_PIXELS_AT_ONCE = 2**17  # So that the many temporaries stay in the processor's cache.


@dataclass(frozen=True)
class Protocol:
    """How a prediction becomes scores."""

    name: str
    delta_e: Callable[[Tensor, Tensor], Tensor]
    """Of the prediction's and the truth's Lab."""
    reproduction: Callable[[Tensor, Tensor], Tensor]
    """Of their XYZ, in degrees; NaN for a pixel that is left out."""
    temperature: Callable[[FloatArray, FloatArray], FloatArray]
    """Of estimates (batch, 3) and a camera's `ill_cct`, in kelvin."""
    masks: bool
    """Whether masked pixels are left out."""
    clips: bool
    """Whether a prediction is held within 0..1."""
    undoes_exposure: bool = False
    """Whether a sample is scored as at full exposure, since Lab forgives more in the dark."""

    def delta_e_map(self, prediction: Tensor, truth: Tensor) -> Tensor:
        """Each pixel's colour difference between XYZ images (batch, 3, y, x)."""
        rows = max(1, _PIXELS_AT_ONCE // truth[:, 0, 0].numel()) if truth.is_cpu else truth.shape[2]
        strips = zip(self._shown(prediction).split(rows, 2), truth.split(rows, 2), strict=True)
        return torch.cat([self.delta_e(*map(colour.xyz_to_lab, pair)) for pair in strips], dim=1)

    def mean_delta_e(self, prediction: Tensor, truth: Tensor, valid: Tensor) -> Tensor:
        """Each sample's mean Delta E00."""
        return masked_mean(self.delta_e_map(prediction, truth), valid | (not self.masks))

    def scores(self, prediction: Tensor, truth: Tensor, valid: Tensor) -> Tensor:
        """Each sample's mean Delta E00 and reproduction error, shaped (batch, 2)."""
        counted = valid if self.masks else torch.ones_like(valid)
        differences = self.mean_delta_e(prediction, truth, valid)
        angles = self.reproduction(self._shown(prediction), truth)
        mean_angles = masked_mean(angles, counted & ~angles.isnan(), math.nan)
        return torch.stack([differences, mean_angles], 1)

    def _shown(self, prediction: Tensor) -> Tensor:
        return prediction.clamp(0, 1) if self.clips else prediction


def reproduction_error(prediction: Tensor, truth: Tensor) -> Tensor:
    """Finlayson, Zakizadeh and Gijsenij's angle between truth / prediction and (1, 1, 1).

    It is not defined where the prediction is black, or a channel of the truth is.
    """
    x, y, z = (truth / prediction.clamp(min=1e-12)).unbind(1)
    across = ((x - y).square() + (y - z).square() + (z - x).square()).sqrt()
    defined = (truth.amin(1) > 0) & (prediction.amax(1) > 0)
    return torch.where(defined, torch.atan2(across, x + y + z).rad2deg(), math.nan)


def _robertson(estimates: FloatArray, ill_cct: FloatArray) -> FloatArray:
    return bounded_temperature(estimates @ ill_cct)


def _released_delta_e(prediction: Tensor, truth: Tensor) -> Tensor:
    chroma_1, chroma_2, hue_1, hue_2 = colour.chromas_and_hues(prediction, truth)
    hue_2 = hue_2 % math.tau  # The prediction's hue stays in -pi..pi.
    step = hue_2 - hue_1
    step = step - step.sign() * (step.abs() > math.pi) * math.tau
    mean_hue = torch.where(chroma_1 * chroma_2 == 0, hue_1 + hue_2, (hue_1 + hue_2) / 2)
    return colour.weighted_difference(
        prediction, truth, chroma_1, chroma_2, step, mean_hue, 180 / mean_hue
    )


def _released_angle(prediction: Tensor, truth: Tensor) -> Tensor:
    ours, theirs = (xyz / (colour.norm(xyz)[:, None] + 1e-8) for xyz in (prediction, truth))
    return (ours * theirs).sum(1).clamp(-0.999999, 0.999999).acos().rad2deg()


def _mccamy_transposed(estimates: FloatArray, ill_cct: FloatArray) -> FloatArray:
    xyz = estimates @ ill_cct.T
    x, y, _ = (xyz / xyz.sum(axis=1, keepdims=True)).T
    return np.polyval([437, 3601, 6861, 5517], (x - 0.3320) / (0.1858 - y))


STANDARD = Protocol(
    "standard",
    colour.delta_e00,
    reproduction_error,
    _robertson,
    masks=True,
    clips=True,
    undoes_exposure=True,
)
RELEASED = Protocol(
    "released", _released_delta_e, _released_angle, _mccamy_transposed, masks=False, clips=False
)


def find_protocol(name: str) -> Protocol:
    """`standard` or `released`."""
    protocols = {protocol.name: protocol for protocol in (STANDARD, RELEASED)}
    if name not in protocols:
        raise unknown_name("protocol", name, protocols, "there are standard and released")
    return protocols[name]
