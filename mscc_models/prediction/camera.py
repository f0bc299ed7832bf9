"""The camera that took a capture: its curves or matrices, and where those came from."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mscc_data import MsccError
from mscc_data.catalogue.cameras import cameras_called, usual_cameras
from mscc_data.catalogue.curves import find_curves
from mscc_data.formats.raw_files import Shot
from mscc_data.imaging import curve_estimation
from mscc_data.imaging.calibration import Calibration, calibrate, d65
from mscc_data.imaging.profiles import Profile
from mscc_data.note import Note, log_note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.progress import log
from mscc_data.spectra import GRID
from mscc_models.colour import angle
from mscc_models.pipeline import classic_matrices

_MOST_DEGREES = 3.0  # Measured curves and makers' matrices mostly agree on white within this.
_ASK = "Give --camera a name of `mscc-data list camera`, or a file of its curves."


def calibrated_matrix(white: Tensor, calibration: Calibration) -> tuple[Tensor, FloatArray]:
    """The classic pipeline's matrix for a light (1, 3), and the light's XYZ at any scale."""
    return classic_matrices(white, calibration)[0], white[0].cpu().numpy() @ calibration.ill_cct


class Source(NamedTuple):
    """What a camera is called, and in words what was used of it."""

    name: str
    used: str


class Camera:
    """What `--camera` gives, or else the catalogue for a raw file's model, or else its matrices."""

    def __init__(self, path: Path, given: str | None, shot: Shot | None) -> None:
        self._path, self._given, self._shot = path, given, shot
        self._profile = shot.profile if shot else None
        self._title = shot.camera if shot else ""
        self._names = [given] if given else cameras_called(self._title)
        self.source = Source(given or self._title, "")
        """Of what was last asked for."""

    def name(self, preferred: str = "") -> str | None:
        """The catalogue's name for it, or else its own. One model may have several."""
        return preferred if preferred in self._names else [*self._names, self._title or None][0]

    def curves(self, method: str) -> FloatArray:
        """(3, 31), for a method that computes with them."""
        if (curves := self._measured()) is not None:
            return curves
        profile = self._own_profile(f"{method} computes with the camera's curves")
        self.source = Source(self._title, "curves estimated from the file's matrices")
        try:
            others = usual_cameras()
        except MsccError as error:
            log.warning("only the built-in cameras guide the estimate of the curves: %s", error)
            others = usual_cameras(builtin=True)
        return curve_estimation.estimate_curves(profile, np.array(list(others.values())))

    def matrix(self, white: Tensor, method: str, is_own: bool) -> tuple[Tensor, FloatArray]:
        """From raw RGB under a light (1, 3) to XYZ, and the light's XYZ.

        With `is_own`, the file's matrices come before measured curves.
        """
        if not (is_own and self._profile) and (curves := self._measured()) is not None:
            return calibrated_matrix(white, calibrate(curves, d65(GRID), GRID))
        profile = self._own_profile(f"{method} needs the camera's colour matrices")
        self.source = Source(self._title, "the file's own matrices")
        light = white[0].cpu().double().nan_to_num(1).clamp(min=1e-6).numpy()
        return torch.from_numpy(profile.to_xyz(light)), profile.light_of(light)

    def _own_profile(self, need: str) -> Profile:
        if self._profile:
            return self._profile
        if not self._shot:
            raise MsccError(f"{need}, and {self._path} does not say which it is. {_ASK}")
        raise MsccError(
            f'{need}, but {self._path} has no colour matrix, and the catalogue no "{self._title}". '
            + _ASK
        )

    def _measured(self) -> FloatArray | None:
        """The first measurement whose white is the file's, or else the nearest."""
        gains, found = self._shot.channel_gains[:, None] if self._shot else 1, {}
        for name in self._names:
            try:
                found[name] = find_curves("camera", name).spectra.at(GRID).values * gains
            except MsccError as error:
                if self._given or not (found or self._profile):
                    raise
                log.warning("%s is corrected without the curves of %s: %s", self._path, name, error)
            if name in found and not self._has_other_gains(found[name]):
                break
        if not found:
            return None
        name = min(found, key=lambda name: self._degrees_off(found[name]))
        chosen_by = "" if self._given else ", by the file's make and model"
        self.source = Source(name, f"measured curves{chosen_by}")
        return self._with_the_files_white(name, found[name])

    def _has_other_gains(self, curves: FloatArray) -> bool:
        """Whether the file's matrices are of such a camera, and yet give it another white."""
        if not self._profile or self._degrees_off(curves) <= _MOST_DEGREES:
            return False
        return curve_estimation.could_have(self._profile, curves)

    def _degrees_off(self, curves: FloatArray) -> float:
        if not self._profile:
            return 0
        white = curves @ d65(GRID)[0]
        whites = torch.tensor(
            np.array([white, white * curve_estimation.white_gains(self._profile, curves)])
        )
        return angle(whites[:1], whites[1:]).item()

    def _with_the_files_white(self, name: str, curves: FloatArray) -> FloatArray:
        """Some measurements scale each channel by itself, and then every colour would be tinted."""
        if not self._profile or (degrees := self._degrees_off(curves)) <= _MOST_DEGREES:
            return curves
        gap = f"its matrices' white, which is {degrees:.1f} degrees from theirs"
        if self._given or not self._has_other_gains(curves):
            log_note(
                self._path,
                Note.warning(
                    "white-differs", f"assumed that the curves of {name} are right, and not {gap}"
                ),
            )
            return curves
        log_note(self._path, Note.info("curves-scaled", f"scaled the curves of {name} to {gap}"))
        return curves * curve_estimation.white_gains(self._profile, curves)[:, None]
