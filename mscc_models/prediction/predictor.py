"""The way of one capture: from its files, through a method, to the files that it gives."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from mscc_data import MsccError
from mscc_data.formats.raw_files import Shot
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.progress import warn_of
from mscc_data.runtime.saving import save_whole
from mscc_models.loading import RELEASED, lack_of_weights, load_model
from mscc_models.methods.model import Model
from mscc_models.methods.registry import CAMERAS_OWN, find_method
from mscc_models.methods.rig import Rig
from mscc_models.prediction.camera import Camera, describe_profile
from mscc_models.prediction.captures import Coding, read_rgb
from mscc_models.prediction.chart import Chart, picture_beside
from mscc_models.prediction.correction import CaptureCorrection, correction_of
from mscc_models.prediction.highlights import can_clip
from mscc_models.prediction.lut import Lut
from mscc_models.prediction.ms_captures import MsReader, turned_alike, warn_of_turn
from mscc_models.prediction.outputs import Encoding
from mscc_models.weights import Card


class Choice:
    """A method and its weights. The released ones depend on the camera, so they load late."""

    def __init__(self, name: str | None, weights: str | Path | None) -> None:
        self._name, self._weights = name or (None if weights else CAMERAS_OWN), weights
        self._models: dict[str | None, Model] = {}
        if self._name and weights == RELEASED:
            self.name, self.method, card = self._name, find_method(self._name), None
        else:
            model = self.model(None)
            self.name, self.method, card = model.name, model.method, model.card
        self.card = card or Card(method=self.name)
        """What the weights expect of their input, whatever the camera."""
        self.needs_ms = "ms" in self.method.inputs
        if self.method.objective and not weights:
            raise lack_of_weights(self.name, self.method)
        if "illuminant_rgb" in self.method.inputs:
            raise MsccError(
                f"{self.name} is told the light by a store. For the camera's own white balance, "
                f"give --method {CAMERAS_OWN}."
            )

    def model(self, camera: str | None) -> Model:
        """For a camera, by its name."""
        camera = camera if self._weights == RELEASED else None
        if camera not in self._models:
            self._models[camera] = load_model(self._name, self._weights, camera)
        return self._models[camera]


@dataclass(frozen=True, eq=False)
class Inputs:
    """What a user says of the captures."""

    rgb: Coding
    ms: MsReader
    camera: str | None
    ms_sensor: str | None


@dataclass(frozen=True, eq=False)
class Outputs:
    """What each capture is to give."""

    encoding: Encoding
    corners: FloatArray | None
    lut: Lut | None

    def paths(self, output: Path) -> list[Path]:
        """All the files that go with an output."""
        paths = [output] + [picture_beside(output)] * (self.corners is not None)
        return [*paths, self.lut.path] if self.lut else paths


@dataclass(frozen=True, eq=False)
class Predictor:
    """Corrects captures alike."""

    choice: Choice
    inputs: Inputs
    outputs: Outputs
    device: torch.device
    _warned: set[str] = field(default_factory=set)

    def correct(self, rgb_path: Path, ms_path: Path | None, output: Path) -> dict[str, Any]:
        """Save a capture's files, and give what was found. If it fails, nothing is saved."""
        rgb, shot = read_rgb(rgb_path, self.inputs.rgb, self.choice.card.rgb_bits)
        camera, corners = Camera(rgb_path, self.inputs.camera, shot), self.outputs.corners
        chart = None if corners is None else Chart(rgb_path, corners, rgb)
        model = self.choice.model(camera.name())
        card = model.card or Card(method=model.name)
        batch, ms_code = {"rgb": rgb} | _shot_white(rgb_path, model, shot), 1.0
        if ms_path:
            ms, ms_code = self.inputs.ms.read(ms_path, card)
            batch["ms"] = turned_alike(ms_path, ms, rgb, shot)
        self._warn_of_mismatches(model, camera.name(card.camera), batch)
        camera_report = {"camera": card.camera or camera.title, "camera_source": ""}
        if model.method.uses_curves:
            profile = camera.profile_with_curves(model.name)
            model = model.on(Rig(profile.curves, ms_code=ms_code))
            camera_report = describe_profile(profile)
        model.module.to(self.device)
        batch = {name: values.to(self.device) for name, values in batch.items()}
        correction = correction_of(model, card, batch, camera)
        if ms_path and correction.transform.scope != "global":
            warn_of_turn(ms_path, batch["ms"], rgb, shot)
        if self.outputs.lut:
            self.outputs.lut.check(model.name, correction.transform)
        saved = self._save(output, correction, batch["rgb"], chart, card, shot is not None)
        used = {
            "method": model.name,
            **camera_report,
            "ms_sensor": card.ms_sensor if model.card or ms_path else "",
            "recipe": card.recipe if model.card else "",
        }
        return {"input": str(rgb_path), **saved, **used, **correction.report}

    def _warn_of_mismatches(
        self, model: Model, camera: str | None, batch: dict[str, Tensor]
    ) -> None:
        """Each once, however many captures it is true of."""
        sizes = {name: image.shape[2:] for name, image in batch.items() if image.ndim == 4}
        mismatches = model.mismatches(camera, self.inputs.ms_sensor, sizes=sizes)
        warn_of(mismatch for mismatch in mismatches if mismatch not in self._warned)
        self._warned.update(mismatches)

    def _save(
        self,
        output: Path,
        correction: CaptureCorrection,
        image: Tensor,
        chart: Chart | None,
        card: Card,
        is_raw: bool,
    ) -> dict[str, Any]:
        encoding, lut, files = self.outputs.encoding, self.outputs.lut, dict[Path, bytes | str]()
        found: dict[str, Any] = {"output": str(output), "space": encoding.space}
        is_picture = encoding.space == "srgb"
        whiteness = correction.run(image, is_picture and (is_raw or can_clip(image)))
        xyz = image[0].cpu().numpy()
        if chart:
            scores = chart.score(xyz)
            files[picture_beside(output)] = scores.picture(xyz)
            found["chart"] = scores.summary() | {"picture": str(picture_beside(output))}
        if is_picture:
            found["brightness"] = encoding.factor(xyz, is_raw)
            whites = None if whiteness is None else whiteness.cpu().numpy()
            files[output] = encoding.of_srgb(xyz, found["brightness"], whites)
        else:
            files[output] = encoding.of_xyz(xyz, card.xyz_bits)
        if lut:
            files[lut.path] = lut.text(correction, found.get("brightness"))
            found["lut"] = str(lut.path)
        for path, content in files.items():
            save_whole(path, content)
        return found


def _shot_white(path: Path, model: Model, shot: Shot | None) -> dict[str, Tensor]:
    """The camera's own white, if it is known."""
    if shot and shot.white is not None:
        return {"shot_rgb": torch.tensor(shot.white[None]).float()}
    if "shot_rgb" in model.method.inputs:
        lack = "records none" if shot else "is no raw file"
        raise MsccError(
            f"{model.name} takes the camera's own white balance, and {path} {lack}. Give another "
            "--method, or --weights."
        )
    return {}
