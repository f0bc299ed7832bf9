"""Recognise a file by its first bytes (its signature), to explain why mscc cannot read the file.

The readers call these functions so that an error can say what a file really is and what to do about
it, for example "leaf.h5 is a zip archive. Unpack it first."
"""

import re
from pathlib import Path
from typing import NamedTuple

from mscc_data.runtime.errors import MsccError


class _FileType(NamedTuple):
    """A type of file: how to recognise it, and what an error message says about it."""

    signature: bytes
    """A regular expression that matches the first bytes of such a file."""
    description: str
    remedy: str


# Enough for the longest signature: that of MATLAB 7.3, whose HDF5 data starts at byte 512.
_SIGNATURE_BYTES = 600

_UNPACK = "Unpack it first"
_EXPORT = "Export it as ENVI, HDF5 or TIFF, or curves as CSV"

# What a failed copy or download leaves in place of the data.
_FAILED_COPIES = (
    _FileType(rb"\Z", "empty", "Copy it again"),
    _FileType(
        rb"version https://git-lfs", "a Git LFS pointer, not the file itself", "Run `git lfs pull`"
    ),
    _FileType(
        rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html)",  # After UTF-8's optional byte order mark.
        "a web page, probably from a failed download",
        "Download it again",
    ),
    _FileType(
        rb"\0{512}", "probably an unfinished copy: it has only zeros at its start", "Copy it again"
    ),
)

# Formats that mscc does not read, or reads only under another suffix or for another purpose.
_OTHER_FORMATS = (
    _FileType(rb"PK\x03\x04", "a zip archive", _UNPACK),
    # gzip, bzip2, xz and Zstandard.
    _FileType(rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd", "a compressed file", _UNPACK),
    _FileType(rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar", "a 7z, RAR or tar archive", _UNPACK),
    _FileType(
        rb"\x80[\x02-\x05]",
        "a Python pickle, which mscc does not read because it can run code",
        "Save it with numpy.save",
    ),
    _FileType(rb"\x0e\x03\x13\x01", "HDF4", "Convert it with h4toh5"),
    _FileType(rb"(MATLAB 7.3.{502})?\x89HDF\r\n", "HDF5 or NetCDF", "End its name with .h5"),
    _FileType(rb"CDF[\x01\x02]", "NetCDF", "End its name with .nc"),
    _FileType(rb"MATLAB 5", "a MATLAB file", "End its name with .mat"),
    _FileType(rb"\x93NUMPY", "a NumPy file", "End its name with .npy"),
    _FileType(
        rb"# (Created by Octave|name: )", "in Octave's text format", "Save it with `save -v7`"
    ),
    _FileType(rb"SIMPLE  =", "FITS", _EXPORT),
    _FileType(rb"%PDF-", "a PDF document", "Save its table as CSV, or digitise its plot"),
    _FileType(rb"(ASD|as\d)[\0 ]", "an ASD spectrometer's binary file", "Export it as text"),
    _FileType(rb"\0\0\0\x0cjP  ", "JPEG 2000", _EXPORT),
    # PNG, JPEG, GIF, BMP, little-endian TIFF, big-endian TIFF and OpenEXR.
    _FileType(
        rb"\x89PNG|\xff\xd8\xff|GIF8|BM.{4}\0{4}|II[*+]\0|MM\0[*+]|v/1\x01",
        "a picture",
        "For a scene, give the folder of its band images; for curves, digitise the plot",
    ),
)

# The signatures and descriptions of the formats in which cameras save colour-corrected pictures.
_PROCESSED_PICTURES = (
    (rb"\xff\xd8\xff", "a JPEG picture"),
    (rb".{4}ftyp(hei|mif1|avif)", "a HEIF picture"),
)


def refuse_other_kind(path: Path, only_impostors: bool = False) -> None:
    """Raise an error that says what a file is, if the file's signature is a known one.

    Nothing happens if the signature is unknown, so the caller raises its own, more general error.

    Parameters
    ----------
    path
        A file that could not be read, or is about to be read.
    only_impostors
        If true, recognise only what a failed copy or download leaves: an empty file, a Git LFS
        pointer, a web page, or a file that starts with zeros.

    Raises
    ------
    MsccError
        If the signature is recognised.
    """
    start = _read_start(path)
    file_types = _FAILED_COPIES if only_impostors else _FAILED_COPIES + _OTHER_FORMATS
    for file_type in file_types:
        if re.match(file_type.signature, start, re.DOTALL):
            raise MsccError(f"{path} is {file_type.description}. {file_type.remedy}.")


def refuse_finished_picture(path: Path, other_remedy: str = "") -> None:
    """Raise `MsccError` if a file is a JPEG or HEIF picture, which a camera has already corrected.

    The message asks for the camera's raw file. `other_remedy` is appended to that sentence, so it
    should start with a comma.
    """
    start = _read_start(path)
    for signature, description in _PROCESSED_PICTURES:
        if re.match(signature, start, re.DOTALL):
            raise MsccError(
                f"{path} is {description}, whose white balance and colours have already been "
                f"corrected. Give the camera's raw file{other_remedy}."
            )


def _read_start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_SIGNATURE_BYTES)
