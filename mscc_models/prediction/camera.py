"""Finding the profile of the camera that took a capture.

Measured curves come first: those that `--camera` names, or else the catalogue's for the make and
model in a raw file. Without measured curves, the raw file's own colour matrices are used.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from mscc_data import CameraProfile, MsccError, Note
from mscc_data.catalogue.cameras import find_camera_names, load_typical_cameras
from mscc_data.catalogue.curves import find_curves
from mscc_data.catalogue.entries import entries, slug
from mscc_data.formats.raw_files import RawMetadata
from mscc_data.imaging import curve_estimation
from mscc_data.imaging.calibration import calibrate, matrices_of
from mscc_data.imaging.camera_profile import CurvesOrigin
from mscc_data.imaging.colorimetry import d65
from mscc_data.imaging.dng_matrices import DngMatrices
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.progress import log, log_note
from mscc_data.spectra import GRID
from mscc_models.colour import angle

# Measured curves and makers' matrices mostly agree on white within this angle.
_MAX_WHITE_ERROR_DEGREES = 3.0
_REMEDY = (
    "Add --camera with a name from `mscc-data list camera`, or with a file of the camera's curves."
)

_CURVES_IN_WORDS = {
    "named": "measured curves",
    "make-and-model": "measured curves, by the file's make and model",
    "estimated": "curves estimated from the file's matrices",
}


def describe_profile(profile: CameraProfile) -> dict[str, str]:
    """Return the `camera` and the `camera_source` that `mscc-predict` reports for a profile."""
    if profile.curves_origin:
        source = _CURVES_IN_WORDS[profile.curves_origin]
    else:
        source = "the file's own matrices"
    return {"camera": profile.name, "camera_source": source}


class NamedCamera(NamedTuple):
    """The value of `--camera`, and the curves (3, 31) if that value is a file."""

    name: str
    curves: FloatArray | None


def check_named_camera(name_or_file: str, trained_camera: str) -> NamedCamera:
    """Check the value of `--camera`, whether or not the method will use its curves.

    Parameters
    ----------
    name_or_file
        The value.
    trained_camera
        The name of the weights' camera, which may be the user's own. It is empty if there is none.

    Returns
    -------
    NamedCamera
        The camera. The curves of a catalogue's camera are left out, as they may need a download.

    Raises
    ------
    MsccError
        If the value is neither a known name nor a file with a camera's curves.
    """
    is_known_name = slug(name_or_file) in (*entries("camera"), trained_camera)
    if is_known_name and not Path(name_or_file).is_file():
        return NamedCamera(name_or_file, None)
    return NamedCamera(name_or_file, find_curves("camera", name_or_file).on_grid())


class Camera:
    """The camera that took one capture, as far as the user and the capture's file identify it.

    Parameters
    ----------
    path
        The capture's RGB file, which messages name.
    named
        The camera that `--camera` names, or None.
    shot
        The metadata of the file, if it is a raw file.

    Attributes
    ----------
    has_given_curves : bool
        Whether a profile with measured curves has been made so far.
    """

    def __init__(self, path: Path, named: NamedCamera | None, shot: RawMetadata | None) -> None:
        self.has_given_curves = False
        self._path = path
        self._named = named.name if named else None
        self._named_curves = named.curves if named else None
        self._shot = shot
        self._file_matrices = shot.matrices if shot else None
        self._make_and_model = shot.make_and_model if shot else ""
        # The catalogue may have several measurements of one camera model.
        self._candidates = [named.name] if named else find_camera_names(self._make_and_model)

    @property
    def title(self) -> str:
        """What the user called the camera, or else the raw file's make and model."""
        return self._named or self._make_and_model

    def name(self, preferred: str = "") -> str | None:
        """Return a catalogue name, `preferred` if that is one, or else the make and model."""
        if preferred in self._candidates:
            return preferred
        if self._candidates:
            return self._candidates[0]
        return self._make_and_model or None

    def profile_with_curves(self, method: str) -> CameraProfile:
        """Return a profile with curves for the named method, estimating the curves if need be."""
        if profile := self._measured_profile():
            return profile
        matrices = self._require_file_matrices(f"{method} needs the camera's spectral curves")
        try:
            other_cameras = load_typical_cameras()
        except MsccError as error:
            log.warning(
                "the camera's curves are estimated from the built-in cameras only, because the "
                "other cameras could not be loaded: %s",
                error,
            )
            other_cameras = load_typical_cameras(builtin=True)
        curves = curve_estimation.estimate_curves(matrices, np.array(list(other_cameras.values())))
        return CameraProfile(self._make_and_model, matrices, "raw-file", curves, "estimated")

    def profile(self, method: str, prefers_file_matrices: bool) -> CameraProfile:
        """Return a profile for the named method, which needs only colour matrices."""
        uses_file_matrices = prefers_file_matrices and self._file_matrices
        profile = None if uses_file_matrices else self._measured_profile()
        if profile:
            return profile
        matrices = self._require_file_matrices(f"{method} needs the camera's colour matrices")
        return CameraProfile(self._make_and_model, matrices, "raw-file")

    def _require_file_matrices(self, need: str) -> DngMatrices:
        """Return the raw file's matrices, or raise an error that begins with the `need`."""
        if self._file_matrices:
            return self._file_matrices
        if not self._shot:
            raise MsccError(
                f"{need}, but {self._path} does not say which camera took it. {_REMEDY}"
            )
        raise MsccError(
            f"{need}, but {self._path} has no colour matrix, and the camera "
            f'"{self._make_and_model}" is not in the catalogue. {_REMEDY}'
        )

    def _measured_profile(self) -> CameraProfile | None:
        """Make a profile from the measured curves whose white is nearest to the raw file's."""
        measurements = self._load_measurements()
        if not measurements:
            return None
        name = min(measurements, key=lambda name: self._white_error(measurements[name]))
        curves = self._match_file_white(name, measurements[name])
        matrices = matrices_of(calibrate(curves, d65(GRID), GRID))
        self.has_given_curves = True
        curves_origin: CurvesOrigin = "named" if self._named else "make-and-model"
        return CameraProfile(name, matrices, "curves", curves, curves_origin)

    def _load_measurements(self) -> dict[str, FloatArray]:
        """Load the candidates' curves (3, 31) by name, up to the first that needs no rescaling."""
        channel_gains = self._shot.channel_gains[:, None] if self._shot else 1
        measurements: dict[str, FloatArray] = {}
        for name in self._candidates:
            try:
                curves = self._load_curves(name) * channel_gains
            except MsccError as error:
                has_fallback = measurements or self._file_matrices
                if self._named or not has_fallback:
                    raise
                log.warning("%s is corrected without the curves of %s: %s", self._path, name, error)
                continue
            measurements[name] = curves
            if not self._differs_only_in_gains(curves):
                break
        return measurements

    def _load_curves(self, name: str) -> FloatArray:
        """Load a candidate's curves (3, 31), unless the user's file has been read already."""
        if self._named_curves is not None:
            return self._named_curves
        return find_curves("camera", name).on_grid()

    def _differs_only_in_gains(self, curves: FloatArray) -> bool:
        """Tell whether the file's matrices fit the curves' shapes, but give another white."""
        if not self._file_matrices or self._white_error(curves) <= _MAX_WHITE_ERROR_DEGREES:
            return False
        return curve_estimation.curves_fit_matrices(self._file_matrices, curves)

    def _white_error(self, curves: FloatArray) -> float:
        """Return the angle in degrees between the curves' white and that of the file's matrices."""
        if not self._file_matrices:
            return 0
        curves_white = curves @ d65(GRID)[0]
        file_white = curves_white * curve_estimation.white_gains(self._file_matrices, curves)
        return angle(torch.tensor(curves_white[None]), torch.tensor(file_white[None])).item()

    def _match_file_white(self, name: str, curves: FloatArray) -> FloatArray:
        """Scale the channels of catalogue curves to the raw file's white, where the two disagree.

        Some published measurements scale each channel by itself, which would tint every colour.

        Returns
        -------
        FloatArray
            The scaled curves. Curves that the user named, or whose shapes do not fit the file's
            matrices, are returned as they are, with a warning.
        """
        degrees = self._white_error(curves)
        if not self._file_matrices or degrees <= _MAX_WHITE_ERROR_DEGREES:
            return curves
        file_white = "the white that the file's colour matrices give"
        if self._named or not self._differs_only_in_gains(curves):
            text = (
                f"assumed that the curves of {name} are right, although their white is "
                f"{degrees:.1f} degrees from {file_white}"
            )
            log_note(self._path, Note.warning("white-differs", text))
            return curves
        text = (
            f"scaled the curves of {name} to match {file_white}. "
            f"The two whites were {degrees:.1f} degrees apart"
        )
        log_note(self._path, Note.info("curves-scaled", text))
        return curves * curve_estimation.white_gains(self._file_matrices, curves)[:, None]
