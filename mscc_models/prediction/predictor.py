"""Taking one capture from its files, through a method, to the corrected image and its report."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from mscc_data import MsccError
from mscc_data.formats import picture_files
from mscc_data.formats.exif import Exif, read_exif
from mscc_data.formats.guards import diagnose_read_errors
from mscc_data.formats.raw_files import RawMetadata
from mscc_data.runtime.progress import log_warnings
from mscc_models.methods.model import Model
from mscc_models.methods.rig import Rig
from mscc_models.prediction.camera import Camera, NamedCamera, describe_profile
from mscc_models.prediction.captures import read_rgb
from mscc_models.prediction.chart import Chart
from mscc_models.prediction.correction import estimate_correction
from mscc_models.prediction.input_coding import InputCoding
from mscc_models.prediction.model_choice import ModelChoice
from mscc_models.prediction.ms_captures import (
    MsReader,
    match_orientation,
    warn_of_unknown_orientation,
)
from mscc_models.prediction.outputs import OutputOptions, correct_and_save
from mscc_models.prediction.sensor_response import sampled_response_caveats
from mscc_models.weights import Card


@dataclass(frozen=True, eq=False)
class InputOptions:
    """The user's description of the captures.

    Attributes
    ----------
    rgb_coding
        The bit depth, levels and gamma of the RGB files.
    ms_reader
        The reader of the MS files.
    camera
        The camera that `--camera` names, or None.
    ms_sensor
        The value of `--ms-sensor`, or None. It is only compared with the weights' MS sensor.
    """

    rgb_coding: InputCoding
    ms_reader: MsReader
    camera: NamedCamera | None
    ms_sensor: str | None


@dataclass(frozen=True, eq=False)
class Predictor:
    """Corrects any number of captures with one method and one set of options.

    Attributes
    ----------
    choice
        The method and its weights.
    inputs
        The user's description of the captures.
    outputs
        The files that the user wants for each capture.
    device
        The device that the method runs on.
    """

    choice: ModelChoice
    inputs: InputOptions
    outputs: OutputOptions
    device: torch.device
    _logged_warnings: set[str] = field(default_factory=set)

    def correct(self, rgb_path: Path, ms_path: Path | None, output: Path) -> dict[str, Any]:
        """Correct one capture, and save its files.

        Parameters
        ----------
        rgb_path
            The camera's raw file or linear image.
        ms_path
            The MS file, or None if the method reads none.
        output
            The file for the corrected image.

        Returns
        -------
        dict
            The capture's report, which `mscc_models.predict` describes.

        Raises
        ------
        MsccError
            If the capture cannot be read or corrected. No file is saved then.
        """
        rgb, raw_metadata = read_rgb(rgb_path, self.inputs.rgb_coding, self.choice.rgb_bits)
        camera = Camera(rgb_path, self.inputs.camera, raw_metadata)
        corners = self.outputs.chart_corners
        chart = None if corners is None else Chart(rgb_path, corners, rgb)
        model = self.choice.model_for(camera.name())
        card = model.card or Card(method=model.name)

        batch = {"rgb": rgb} | _recorded_white(rgb_path, model, raw_metadata)
        ms_code_step = 1.0
        if ms_path:
            ms, ms_code_step = self.inputs.ms_reader.read(ms_path, card)
            batch["ms"] = match_orientation(ms_path, ms, rgb, raw_metadata)
        self._warn_of_mismatches(model, camera.name(preferred=card.camera), batch)

        model, camera_report = _adapt_to_camera(model, card, camera, ms_code_step)
        model.module.to(self.device)
        batch = {name: values.to(self.device) for name, values in batch.items()}
        correction = estimate_correction(model, card, batch, camera)
        # A global transform hardly depends on which way up the MS image is.
        if ms_path and correction.transform.scope != "global":
            warn_of_unknown_orientation(ms_path, batch["ms"], rgb, raw_metadata)
        if self.outputs.lut:
            self.outputs.lut.check_transform(model.name, correction.transform)

        output_report = correct_and_save(
            output,
            self.outputs,
            batch["rgb"],
            correction,
            chart=chart,
            raw_metadata=raw_metadata,
            exif=raw_metadata.exif if raw_metadata else _read_picture_exif(rgb_path),
            xyz_bits=card.xyz_bits,
        )
        self._warn_of_unused_names(model, camera)
        return {
            "input": str(rgb_path),
            **output_report,
            "method": model.name,
            **camera_report,
            "ms_sensor": card.ms_sensor if model.card or ms_path else "",
            "recipe": card.recipe if model.card else "",
            **correction.report,
        }

    def _warn_of_mismatches(
        self, model: Model, camera_name: str | None, batch: dict[str, Tensor]
    ) -> None:
        """Warn of each way in which the weights do not suit a capture, once for all captures."""
        image_sizes = {name: values.shape[2:] for name, values in batch.items() if values.ndim == 4}
        self._warn_once(model.mismatches(camera_name, self.inputs.ms_sensor, sizes=image_sizes))
        self._warn_once(sampled_response_caveats(model))

    def _warn_of_unused_names(self, model: Model, camera: Camera) -> None:
        """Warn if `--camera` or `--ms-sensor` was neither used nor compared with the weights."""
        is_camera_used = camera.has_given_curves or (model.card and model.card.camera)
        if self.inputs.camera and not is_camera_used:
            if "shot_rgb" in model.method.inputs:
                reason = (
                    "takes the raw file's own matrices. Give another --method to use the curves"
                )
            else:
                reason = "uses no curves, and has no weights that name a camera"
            self._warn_once([f"--camera is ignored, because {model.name} {reason}"])
        if self.inputs.ms_sensor and self.choice.needs_ms and not model.card:
            reason = f"{model.name} has no weights that name a sensor to compare it with"
            self._warn_once([f"--ms-sensor is ignored, because {reason}"])

    def _warn_once(self, messages: list[str]) -> None:
        """Log those warnings that no earlier capture has given."""
        log_warnings(message for message in messages if message not in self._logged_warnings)
        self._logged_warnings.update(messages)


def _read_picture_exif(path: Path) -> Exif:
    """Read the Exif tags of an RGB file that is not a raw file. A file of arrays has none."""
    if path.suffix.lower() not in picture_files.SUFFIXES:
        return {}
    with diagnose_read_errors(path, "an image"):
        return read_exif(path)


def _recorded_white(
    path: Path, model: Model, raw_metadata: RawMetadata | None
) -> dict[str, Tensor]:
    """Return the batch's entry for the white that the camera recorded, if it recorded one."""
    if raw_metadata and raw_metadata.as_shot_white is not None:
        return {"shot_rgb": torch.tensor(raw_metadata.as_shot_white[None]).float()}
    if "shot_rgb" in model.method.inputs:
        problem = "records none" if raw_metadata else "is not a raw file"
        raise MsccError(
            f"{model.name} needs the white balance that the camera recorded, but {path} "
            f"{problem}. Give another --method, or --weights."
        )
    return {}


def _adapt_to_camera(
    model: Model, card: Card, camera: Camera, ms_code_step: float
) -> tuple[Model, dict[str, str]]:
    """Give a model the camera's curves if it needs them. Also return the report on the camera."""
    if not model.method.uses_curves:
        return model, {"camera": card.camera or camera.title, "camera_source": ""}
    profile = camera.profile_with_curves(model.name)
    rig = Rig(profile.curves, ms_code=ms_code_step)
    return model.with_rig(rig), describe_profile(profile)
