"""Running a model on a batch of samples, to get the prediction that the metrics score.

There are two kinds of method. An image method returns XYZ. An estimator returns the illuminant's
RGB, and the classic pipeline (white balance, then a colour matrix) turns that into XYZ.

A method may also have an oracle function (`Method.told`), which corrects the image with the true
spectrum of the illuminant in place of the estimated one. Scoring both results shows how much of the
method's error comes from its estimate.
"""

import math
from collections.abc import Set
from dataclasses import dataclass
from enum import Enum

from torch import Tensor

from mscc_data import MsccError
from mscc_data.spectra import GRID
from mscc_models.evaluation.samples import SampleBatch, Truth
from mscc_models.methods.method import resolve
from mscc_models.methods.model import Model
from mscc_models.pipeline import classic_pipeline
from mscc_models.protocols import Protocol
from mscc_models.transforms import Correction


class Predicted(Enum):
    """A part of a prediction. Each value is the name of an attribute of `Prediction`."""

    XYZ = "xyz"
    ILLUMINANT_RGB = "illuminant_rgb"
    ILLUMINANT_SPECTRA = "illuminant_spectra"
    ORACLE_XYZ = "oracle_xyz"


@dataclass(frozen=True)
class Prediction:
    """What a model predicts for a batch. A part that was not asked for or cannot be had is None.

    Attributes
    ----------
    xyz
        The corrected images, shaped (batch, 3, y, x), on the scale of the true XYZ.
    illuminant_rgb
        The estimate of the camera's response to a perfect white, shaped (batch, 3), at any scale.
    illuminant_spectra
        The estimate of the illuminant's spectrum for each cell of a grid over the image, shaped
        (batch, 31, row, column). It is NaN if the method reports no spectrum.
    oracle_xyz
        Like `xyz`, but computed with the oracle illuminant, which is the true spectrum.
    """

    xyz: Tensor | None = None
    illuminant_rgb: Tensor | None = None
    illuminant_spectra: Tensor | None = None
    oracle_xyz: Tensor | None = None

    def get(self, part: Predicted) -> Tensor | None:
        """Return the given part, or None if the prediction lacks it."""
        return getattr(self, part.value)


def predictable_parts(model: Model) -> set[Predicted]:
    """Return the parts that a model may predict. Spectra are scored only beside an oracle."""
    if model.method.told:
        return set(Predicted)
    return {Predicted.XYZ, Predicted.ILLUMINANT_RGB}


def truths_taken_by(model: Model) -> set[Truth]:
    """Return the truths that a model takes as input, such as an oracle illuminant."""
    truths = set()
    if "illuminant_rgb" in model.method.inputs:
        truths |= {Truth.ILLUMINANT_RGB, Truth.ILLUMINANT_RGB_MAP}
    if model.method.told:
        truths.add(Truth.ILLUMINANT_SPECTRA)
    return truths


def predict_batch(
    model: Model, batch: SampleBatch, protocol: Protocol, parts: Set[Predicted]
) -> Prediction:
    """Run a model on a batch.

    Parameters
    ----------
    model
        The method with its weights. Its module is moved to the batch's device.
    batch
        The samples.
    protocol
        The protocol, which decides how the classic pipeline finds a colour temperature.
    parts
        The parts of the prediction to compute. Some cost a further pass through the model.

    Returns
    -------
    Prediction
        Those of the `parts` that this model can give for this batch.

    Raises
    ------
    MsccError
        If the samples lack one of the model's inputs, or its output is misshapen or not finite.
    """
    parts = parts & predictable_parts(model)
    model.module.to(batch.rgb.device)
    output = model(_model_inputs(model, batch))
    if not output.sum().isfinite():
        raise MsccError(
            f"{model.name} gave values that are not finite, in the batch that starts with "
            f"{batch.names[0]}. Check its weights, and how it treats black pixels."
        )
    # An estimator that is given a map of the illuminant returns a map, which is shaped like XYZ.
    is_estimate = output.ndim == 2 or _takes_illuminant_map(model, batch)

    xyz = oracle_xyz = illuminant_rgb = spectra = None
    if Predicted.XYZ in parts:
        xyz = _estimate_to_xyz(output, batch, protocol) if is_estimate else output / batch.gain
    if Predicted.ORACLE_XYZ in parts:
        oracle_xyz = _oracle_xyz(model, batch)
    if Predicted.ILLUMINANT_SPECTRA in parts:
        spectra = _estimated_spectra(model, batch)
    if Predicted.ILLUMINANT_RGB in parts:
        if is_estimate:
            illuminant_rgb = output if output.ndim == 2 else output.mean((2, 3))
        elif correction := _explain(model, batch):
            illuminant_rgb = correction.illuminant_rgb
    return Prediction(xyz, illuminant_rgb, spectra, oracle_xyz)


def _takes_illuminant_map(model: Model, batch: SampleBatch) -> bool:
    """Return whether the model takes the true illuminant, and that varies across the image."""
    return "illuminant_rgb" in model.method.inputs and batch.truths.illuminant_rgb_map is not None


def _model_inputs(model: Model, batch: SampleBatch) -> dict[str, Tensor]:
    """Return the images, and the true illuminant if the model takes it, by their input names."""
    candidates = {"rgb": batch.rgb, "ms": batch.ms}
    if _takes_illuminant_map(model, batch):
        candidates["illuminant_rgb"] = batch.truths.illuminant_rgb_map
    elif "illuminant_rgb" in model.method.inputs:
        candidates["illuminant_rgb"] = batch.truths.illuminant_rgb
    inputs = {
        name: _protect(model, tensor) for name, tensor in candidates.items() if tensor is not None
    }
    if missing := [name for name in model.method.inputs if name not in inputs]:
        raise MsccError(
            f"{model.name} takes {', '.join(missing)}, which these samples do not have. Score "
            "another method on them."
        )
    return inputs


def _protect(model: Model, tensor: Tensor) -> Tensor:
    """Copy an input for a user's method, which might change it in place for all later models."""
    is_built_in = type(model.module).__module__.startswith("mscc_models.")
    return tensor if is_built_in else tensor.clone()


def _estimate_to_xyz(estimate: Tensor, batch: SampleBatch, protocol: Protocol) -> Tensor | None:
    """Return the classic pipeline's XYZ, or None if the camera has no profile."""
    if batch.profile is None:
        return None
    # The gain is divided out first, because the pipeline clips its result to 0..1.
    return classic_pipeline(batch.rgb / batch.gain, estimate, batch.profile, protocol)


def _oracle_xyz(model: Model, batch: SampleBatch) -> Tensor | None:
    """Return the method's XYZ under the true spectra, or None if those are not known."""
    true_spectra = batch.truths.illuminant_spectra
    if true_spectra is None or model.method.told is None:
        return None
    oracle = resolve(model.method.told)
    inputs = _model_inputs(model, batch)
    xyz = oracle(model.module, inputs["rgb"], inputs.get("ms"), _protect(model, true_spectra))
    return xyz / batch.gain


def _explain(model: Model, batch: SampleBatch) -> Correction | None:
    """Return the method's report of its transform and its estimates, if it makes one."""
    inputs = _model_inputs(model, batch)
    return model.explain(inputs["rgb"], inputs.get("ms"))


def _estimated_spectra(model: Model, batch: SampleBatch) -> Tensor:
    """Return the spectra that the method reports, shaped (batch, 31, row, column), or NaN."""
    correction = _explain(model, batch)
    if correction and correction.spectrum_map is not None:
        return correction.spectrum_map.movedim(3, 1)
    if correction and correction.spectrum is not None:
        return correction.spectrum[:, :, None, None]
    return batch.rgb.new_full((len(batch), len(GRID), 1, 1), math.nan)
