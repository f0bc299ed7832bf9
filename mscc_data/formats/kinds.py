"""What a file that cannot be read seems to be, so that its refusal leads the right way."""

import re
from pathlib import Path

from mscc_data.runtime.errors import MsccError

_UNPACK, _EXPORT = "Unpack it first", "Export it as ENVI, HDF5 or TIFF, or curves as CSV"
_IMPOSTORS = (
    (rb"\Z", "empty", "Copy it again"),
    (rb"version https://git-lfs", "a Git LFS pointer, not the file itself", "Run `git lfs pull`"),
    (
        rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html)",
        "a web page, as a failed download leaves",
        "Download it again",
    ),
    (rb"\0{512}", "only zeros at its start, as an unfinished copy is", "Copy it again"),
)
_KINDS = (
    (rb"PK\x03\x04", "a zip archive", _UNPACK),
    (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd", "a compressed file", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar", "a 7z, RAR or tar archive", _UNPACK),
    (rb"\x80[\x02-\x05]", "a Python pickle, which is never read", "Save it with numpy.save"),
    (rb"\x0e\x03\x13\x01", "HDF4", "Convert it with h4toh5"),
    (rb"(MATLAB 7.3.{502})?\x89HDF\r\n", "HDF5 or NetCDF", "End its name with .h5"),
    (rb"CDF[\x01\x02]", "NetCDF", "End its name with .nc"),
    (rb"MATLAB 5", "MATLAB's", "End its name with .mat"),
    (rb"\x93NUMPY", "NumPy's", "End its name with .npy"),
    (rb"# (Created by Octave|name: )", "in Octave's text format", "Save it with `save -v7`"),
    (rb"SIMPLE  =", "FITS", _EXPORT),
    (rb"%PDF-", "a PDF document", "Save its table as CSV, or digitise its plot"),
    (rb"(ASD|as\d)[\0 ]", "an ASD spectrometer's binary file", "Export it as text"),
    (rb"\0\0\0\x0cjP  ", "JPEG 2000", _EXPORT),
    (
        rb"\x89PNG|\xff\xd8\xff|GIF8|BM.{4}\0{4}|II[*+]\0|MM\0[*+]|v/1\x01",
        "a picture",
        "For a scene, give the folder of its band images; for curves, digitise the plot",
    ),
)
_FINISHED = (
    (rb"\xff\xd8\xff", "a JPEG picture"),
    (rb".{4}ftyp(hei|mif1|avif)", "a HEIF picture"),
)


def refuse_other_kind(path: Path, only_impostors: bool = False) -> None:
    """Raise the error that says what a file is, if its first bytes tell.

    An impostor is no kind of data at all.
    """
    with path.open("rb") as file:
        start = file.read(600)
    for pattern, kind, remedy in _IMPOSTORS + (() if only_impostors else _KINDS):
        if re.match(pattern, start, re.DOTALL):
            raise MsccError(f"{path} is {kind}. {remedy}.")


def refuse_finished_picture(path: Path, otherwise: str = "") -> None:
    """Raise an error if a file is of a kind in which cameras save what they have corrected."""
    with path.open("rb") as file:
        start = file.read(16)
    for pattern, kind in _FINISHED:
        if re.match(pattern, start, re.DOTALL):
            raise MsccError(
                f"{path} is {kind}, whose white balance and colours are set already. Give the "
                f"camera's raw file{otherwise}."
            )
