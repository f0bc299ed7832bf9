"""Reading of a DNG file's colour matrices, their illuminants, and the white as shot."""

import struct

import numpy as np

from mscc_data.formats.raw_files.dng_tags import DngTags
from mscc_data.formats.tiff_directories import RATIONAL, TagValue
from mscc_data.imaging.dng_matrices import ColourMatrix, CustomIlluminant, DngMatrices
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray

_CALIBRATION_NUMBERS = (1, 2, 3)

# colour-science's name for each value of Exif's LightSource, which CalibrationIlluminant uses.
_ILLUMINANT_BY_CODE = {
    **dict.fromkeys((3, 17), "A"),
    **dict.fromkeys((1, 4, 9, 20), "D55"),
    **dict.fromkeys((10, 21), "D65"),
    **dict.fromkeys((11, 22), "D75"),
    **dict.fromkeys((2, 14), "FL2"),
    12: "FL1",
    13: "FL8",
    15: "FL3",
    16: "FL4",
    18: "B",
    19: "C",
    23: "D50",
    24: "ISO 7589 Studio Tungsten",
}
_UNKNOWN_ILLUMINANT = 0

# IlluminantData begins with its kind, in 2 bytes. A chromaticity has x and y next, as fractions.
# A spectrum has the number of samples, in 4 bytes. Then come the first wavelength in nm, the step
# and the samples, all as fractions.
_CHROMATICITY = 0
_SPECTRUM = 1
_FRACTION_BYTES = 8


def read_channel_gains(tags: DngTags) -> FloatArray:
    """Read the gains (3,) that the camera applied to red, green and blue before it stored them."""
    gains = tags.numbers("AnalogBalance", 3)
    return gains if gains is not None and gains.min() > 0 else np.ones(3)


def read_colour_matrices(tags: DngTags, notes: list[Note]) -> DngMatrices | None:
    """Read the matrices of up to three calibration illuminants. None means that none is usable."""
    candidates = [_read_calibration(tags, number, notes) for number in _CALIBRATION_NUMBERS]
    matrices = tuple(matrix for matrix in candidates if matrix is not None)
    if len({matrix.forward is None for matrix in matrices}) > 1:
        text = "did not apply its ForwardMatrix, since only some of its illuminants have one"
        notes.append(Note.info("forward-matrix-skipped", text))
    return DngMatrices(matrices) if matrices else None


def read_as_shot_white(tags: DngTags, matrices: DngMatrices | None) -> FloatArray | None:
    """Read the camera's estimate of the illuminant.

    Parameters
    ----------
    tags
        The file's tags.
    matrices
        The file's colour matrices. They are needed if the file states only a chromaticity.

    Returns
    -------
    FloatArray or None
        The raw RGB (3,) of a white surface, or None if the file has no usable estimate.
    """
    white = tags.numbers("AsShotNeutral", 3)
    chromaticity = tags.numbers("AsShotWhiteXY", 2)
    if white is None and chromaticity is not None and matrices:
        xyz = np.append(chromaticity, 1 - chromaticity.sum())
        white = matrices.camera_white(xyz)
    return white if white is not None and white.min() > 0 else None


def _read_calibration(tags: DngTags, number: int, notes: list[Note]) -> ColourMatrix | None:
    """Read the matrices of one calibration illuminant, if its ColorMatrix is usable."""
    from_xyz = _read_matrix(tags, f"ColorMatrix{number}", notes)
    unit_calibration = _read_matrix(tags, f"CameraCalibration{number}", notes)
    forward = _read_matrix(tags, f"ForwardMatrix{number}", notes)
    if from_xyz is None:
        return None

    # The specification allows CameraCalibration only if these two signatures match.
    camera_signature = tags.text("CameraCalibrationSignature")
    profile_signature = tags.text("ProfileCalibrationSignature")
    if unit_calibration is None or camera_signature != profile_signature:
        unit_calibration = np.eye(3)
    illuminant = _read_illuminant(tags, number, notes)
    to_unit = read_channel_gains(tags)[:, None] * unit_calibration

    equal_energy_white = (to_unit @ from_xyz).sum(1)
    if equal_energy_white.min() <= 0:
        text = f"assumed that ColorMatrix{number} is wrong: its white is negative"
        notes.append(Note.warning("matrix-ignored", text))
        return None
    return ColourMatrix(illuminant, from_xyz, to_unit, forward)


def _read_matrix(tags: DngTags, name: str, notes: list[Note]) -> FloatArray | None:
    """Read a 3x3 matrix. None means that the tag is absent, or that the matrix is singular."""
    values = tags.numbers(name, 9)
    if values is None or not values.any():  # Some cameras fill an unused tag with zeros.
        return None
    matrix = values.reshape(3, 3)
    if np.linalg.matrix_rank(matrix) < 3:
        text = f"assumed that {name} is wrong: it has no inverse"
        notes.append(Note.warning("matrix-ignored", text))
        return None
    return matrix


def _read_illuminant(tags: DngTags, number: int, notes: list[Note]) -> str | CustomIlluminant:
    """Read one calibration illuminant. D65 stands in for one that the file does not describe."""
    (code,) = tags.integers(f"CalibrationIlluminant{number}", (_UNKNOWN_ILLUMINANT,))
    if code in _ILLUMINANT_BY_CODE:
        return _ILLUMINANT_BY_CODE[code]
    data_name = f"IlluminantData{number}"
    if data := tags.get(data_name):
        try:
            return _parse_illuminant_data(data)
        except (ValueError, struct.error) as error:
            fault = "neither a possible chromaticity nor a whole spectrum"
            raise tags.damage(data_name, fault) from error
    # A file with a single matrix need not name its illuminant.
    if code != _UNKNOWN_ILLUMINANT or "ColorMatrix2" in tags:
        text = f"assumed that its ColorMatrix{number} is for D65"
        notes.append(Note.warning("matrix-illuminant", text))
    return "D65"


def _parse_illuminant_data(value: TagValue) -> CustomIlluminant:
    """Decode the tag IlluminantData. Raise ValueError or struct.error if it is not valid."""

    def read_fractions(start: int, count: int) -> FloatArray:
        data = value.data[start : start + count * _FRACTION_BYTES]
        return TagValue(data, RATIONAL, value.byte_order).numbers.reshape(count)

    kind_field = struct.Struct(f"{value.byte_order}H")
    (kind,) = kind_field.unpack_from(value.data)
    if kind == _CHROMATICITY:
        return CustomIlluminant.from_chromaticity(read_fractions(kind_field.size, 2))
    if kind != _SPECTRUM:
        raise ValueError(f"the kind {kind} is unknown")
    spectrum_header = struct.Struct(f"{value.byte_order}HI")
    _, sample_count = spectrum_header.unpack_from(value.data)
    first_nm, step_nm, *powers = read_fractions(spectrum_header.size, 2 + sample_count)
    wavelengths = first_nm + step_nm * np.arange(sample_count)
    return CustomIlluminant.from_spectrum(wavelengths, np.array(powers))
