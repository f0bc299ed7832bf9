"""The two scoring protocols, which are the rules for comparing a predicted image with the truth.

`STANDARD` follows the published definitions. `RELEASED` repeats the code that the paper's authors
released, so that its scores can stand beside the paper's tables. Every departure of that code from
the standards is in this file, and `docs/protocols.md` says how much each changes a score.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from mscc_data.imaging.colorimetry import bounded_temperature
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import unknown_name_error
from mscc_models import colour
from mscc_models.losses import masked_mean

# On a CPU, images are compared in strips, so that the many temporaries stay in the cache.
_STRIP_PIXELS = 2**17

# McCamy (1992): the temperature is a cubic in the inverse slope of the line from this point of the
# xy diagram to the colour. The coefficients start with the highest power.
_MCCAMY_EPICENTRE = (0.3320, 0.1858)
_MCCAMY_CUBIC = (437, 3601, 6861, 5517)

# The guards of the authors' angle, against a black pixel and against the ends of the arc cosine.
_RELEASED_NORM_OFFSET = 1e-8
_RELEASED_MAX_COSINE = 0.999999


@dataclass(frozen=True)
class Protocol:
    """The rules by which a predicted XYZ image is scored against the true image.

    Attributes
    ----------
    name
        The name that `--protocol` takes.
    delta_e
        The colour difference: a function of the predicted and the true CIELAB, each shaped
        (batch, 3, y, x), that returns a difference for each pixel.
    reproduction
        The reproduction error: a function of the predicted and the true XYZ that returns an angle
        in degrees for each pixel, or NaN for a pixel that is left out.
    temperature
        How the classic pipeline finds a correlated colour temperature: a function of estimated
        illuminants as camera RGB (batch, 3) and of the camera's RGB-to-XYZ matrix `ill_cct`
        (3, 3), that returns kelvins shaped (batch,).
    masks
        Whether pixels that are not valid are left out of the means.
    clips
        Whether a prediction is clipped to 0..1 before it is scored.
    undoes_exposure
        Whether evaluation divides a sample's exposure out of the prediction and the truth. Without
        that a darker sample scores better, because CIELAB differences shrink in the dark. The
        methods of this class take the images as they are given.
    """

    name: str
    delta_e: Callable[[Tensor, Tensor], Tensor]
    reproduction: Callable[[Tensor, Tensor], Tensor]
    temperature: Callable[[FloatArray, FloatArray], FloatArray]
    masks: bool
    clips: bool
    undoes_exposure: bool = False

    def delta_e_map(self, prediction: Tensor, truth: Tensor) -> Tensor:
        """Compute the colour difference at each pixel.

        Parameters
        ----------
        prediction, truth
            XYZ images shaped (batch, 3, y, x), where white has Y = 1.

        Returns
        -------
        Tensor
            The protocol's `delta_e`, shaped (batch, y, x). No pixel is masked.

        Raises
        ------
        MsccError
            If either image holds integers or does not have three channels.
        """
        batch_size, _, height, width = truth.shape
        strip_height = max(1, _STRIP_PIXELS // (batch_size * width)) if truth.is_cpu else height
        predicted_strips = self.clip(prediction).split(strip_height, dim=2)
        true_strips = truth.split(strip_height, dim=2)
        differences = [
            self.delta_e(colour.xyz_to_lab(predicted), colour.xyz_to_lab(true))
            for predicted, true in zip(predicted_strips, true_strips, strict=True)
        ]
        return torch.cat(differences, dim=1)

    def mean_delta_e(self, prediction: Tensor, truth: Tensor, valid: Tensor) -> Tensor:
        """Compute each image's mean colour difference.

        Parameters
        ----------
        prediction, truth
            XYZ images shaped (batch, 3, y, x), where white has Y = 1.
        valid
            Booleans shaped (batch, y, x) that are false for masked pixels.

        Returns
        -------
        Tensor
            The mean of the protocol's `delta_e`, shaped (batch,). It is 0 if no pixel counts.

        Raises
        ------
        MsccError
            If either image holds integers or does not have three channels.
        """
        return self.mean_over_pixels(self.delta_e_map(prediction, truth), valid)

    def mean_reproduction_error(self, prediction: Tensor, truth: Tensor, valid: Tensor) -> Tensor:
        """Compute each image's mean reproduction error, over the pixels where it is defined.

        Parameters
        ----------
        prediction, truth
            XYZ images shaped (batch, 3, y, x), where white has Y = 1.
        valid
            Booleans shaped (batch, y, x) that are false for masked pixels.

        Returns
        -------
        Tensor
            The mean angle in degrees, shaped (batch,). It is NaN if no pixel counts.
        """
        angles = self.reproduction(self.clip(prediction), truth)
        return masked_mean(angles, self.scored_pixels(valid) & ~angles.isnan(), empty=math.nan)

    def scores(self, prediction: Tensor, truth: Tensor, valid: Tensor) -> Tensor:
        """Compute the two scores that the paper reports for each image.

        Parameters
        ----------
        prediction, truth
            XYZ images shaped (batch, 3, y, x), where white has Y = 1.
        valid
            Booleans shaped (batch, y, x) that are false for masked pixels.

        Returns
        -------
        Tensor
            Shaped (batch, 2): `mean_delta_e`, then `mean_reproduction_error` in degrees.

        Raises
        ------
        MsccError
            If either image holds integers or does not have three channels.
        """
        differences = self.mean_delta_e(prediction, truth, valid)
        angles = self.mean_reproduction_error(prediction, truth, valid)
        return torch.stack([differences, angles], dim=1)

    def scored_pixels(self, valid: Tensor) -> Tensor:
        """Return which pixels count towards a mean.

        Parameters
        ----------
        valid
            Booleans of any shape that are false for masked pixels.

        Returns
        -------
        Tensor
            `valid` itself if the protocol `masks`, and otherwise true for every pixel.
        """
        return valid if self.masks else torch.ones_like(valid)

    def mean_over_pixels(self, errors: Tensor, valid: Tensor) -> Tensor:
        """Average each image's errors over the pixels that count.

        Parameters
        ----------
        errors
            An error for each pixel, shaped (batch, y, x).
        valid
            Booleans shaped (batch, y, x) that are false for masked pixels.

        Returns
        -------
        Tensor
            The means, shaped (batch,). A mean is 0 if no pixel counts.
        """
        return masked_mean(errors, self.scored_pixels(valid))

    def clip(self, prediction: Tensor) -> Tensor:
        """Return a prediction as it is scored.

        Parameters
        ----------
        prediction
            XYZ of any shape.

        Returns
        -------
        Tensor
            The prediction clipped to 0..1 if the protocol `clips`, and otherwise unchanged.
        """
        return prediction.clamp(0, 1) if self.clips else prediction


def reproduction_error(prediction: Tensor, truth: Tensor) -> Tensor:
    """Compute the reproduction angular error: the angle between truth / prediction and (1, 1, 1).

    Parameters
    ----------
    prediction, truth
        Colours shaped (batch, 3, ...), at any scale.

    Returns
    -------
    Tensor
        Angles in degrees, shaped (batch, ...). An angle is NaN where it is not defined: where no
        channel of the prediction is above 0, or where some channel of the truth is not above 0.

    References
    ----------
    Finlayson, Zakizadeh and Gijsenij (2017), "The reproduction angular error for evaluating the
    performance of illuminant estimation algorithms", IEEE TPAMI 39(7).
    """
    x, y, z = (truth / prediction.clamp(min=1e-12)).unbind(1)
    # The angle's tangent is the length of the cross product with (1, 1, 1) over the dot product.
    cross_length = ((x - y).square() + (y - z).square() + (z - x).square()).sqrt()
    is_defined = (truth.amin(1) > 0) & (prediction.amax(1) > 0)
    return torch.where(is_defined, torch.atan2(cross_length, x + y + z).rad2deg(), math.nan)


def _robertson_temperature(estimates: FloatArray, rgb_to_xyz: FloatArray) -> FloatArray:
    """Return Robertson's correlated colour temperature in kelvin, held within his table."""
    return bounded_temperature(estimates @ rgb_to_xyz)


def _released_delta_e(prediction: Tensor, truth: Tensor) -> Tensor:
    """Return CIEDE2000 of two CIELAB images, with the authors' three departures in the hue."""
    chroma_1, chroma_2, hue_1, hue_2 = colour.chromas_and_hues(prediction, truth)
    # First, only the truth's hue is moved to 0..2 pi. The prediction's hue stays in -pi..pi.
    hue_2 = hue_2 % math.tau
    hue_step = hue_2 - hue_1
    extra_turns = hue_step.sign() * (hue_step.abs() > math.pi)  # -1, 0 or 1.
    hue_step = hue_step - extra_turns * math.tau
    # Second, the mean hue is not wrapped around the circle.
    is_either_grey = chroma_1 * chroma_2 == 0
    mean_hue = torch.where(is_either_grey, hue_1 + hue_2, (hue_1 + hue_2) / 2)
    # Third, the rotation term takes 180 / mean hue in place of the mean hue in degrees.
    return colour.weighted_difference(
        prediction, truth, chroma_1, chroma_2, hue_step, mean_hue, 180 / mean_hue
    )


def _released_angle(prediction: Tensor, truth: Tensor) -> Tensor:
    """Return the authors' "reproduction error": the plain angle between two colours, in degrees."""
    unit_prediction = prediction / (colour.norm(prediction)[:, None] + _RELEASED_NORM_OFFSET)
    unit_truth = truth / (colour.norm(truth)[:, None] + _RELEASED_NORM_OFFSET)
    cosines = (unit_prediction * unit_truth).sum(1)
    return cosines.clamp(-_RELEASED_MAX_COSINE, _RELEASED_MAX_COSINE).acos().rad2deg()


def _released_temperature(estimates: FloatArray, rgb_to_xyz: FloatArray) -> FloatArray:
    """Return McCamy's temperature in kelvin, from the matrix transposed as the authors have it."""
    xyz = estimates @ rgb_to_xyz.T
    x, y, _ = (xyz / xyz.sum(axis=1, keepdims=True)).T
    epicentre_x, epicentre_y = _MCCAMY_EPICENTRE
    return np.polyval(_MCCAMY_CUBIC, (x - epicentre_x) / (epicentre_y - y))


STANDARD = Protocol(
    name="standard",
    delta_e=colour.delta_e00,
    reproduction=reproduction_error,
    temperature=_robertson_temperature,
    masks=True,
    clips=True,
    undoes_exposure=True,
)
"""The default protocol: CIEDE2000, Finlayson's reproduction error and Robertson's temperature."""

RELEASED = Protocol(
    name="released",
    delta_e=_released_delta_e,
    reproduction=_released_angle,
    temperature=_released_temperature,
    masks=False,
    clips=False,
)
"""The protocol of the authors' released code, which gave the figures in the paper's tables."""


def find_protocol(name: str) -> Protocol:
    """Return the protocol that has the given name.

    Parameters
    ----------
    name
        ``"standard"`` or ``"released"``.

    Returns
    -------
    Protocol
        `STANDARD` or `RELEASED`.

    Raises
    ------
    MsccError
        If no protocol has that name.
    """
    protocols = {protocol.name: protocol for protocol in (STANDARD, RELEASED)}
    if name not in protocols:
        raise unknown_name_error("protocol", name, protocols, 'choose "standard" or "released"')
    return protocols[name]
