"""Read the channels of OpenEXR files, whose values are always linear.

An OpenEXR file has one or more "parts", each of which is an image with named channels. Only the
first part is read. A part's "data window" is the rectangle that has pixels, and its "display
window" is the rectangle that a viewer should show.
"""

import io
import threading
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.guards import NotACube, check_size, diagnose_read_errors
from mscc_data.formats.picture_files.picture import Picture
from mscc_data.note import Note
from mscc_data.runtime.errors import MsccError

_ALPHA = "A"
_RGB = ("R", "G", "B")
_HALF_FLOAT_BYTES = 2  # The smallest number type of OpenEXR.

# Redirecting standard output affects the whole process, so only one thread may do so at a time.
_STDOUT_LOCK = threading.Lock()


def read_channel_names(path: Path) -> list[str]:
    """Return the names of the first part's channels. Raise an error if any part is too large."""
    parts = _open_exr(path, header_only=True).parts
    for part in parts:
        top_left, bottom_right = part.header["dataWindow"]
        left, top = map(int, top_left)
        right, bottom = map(int, bottom_right)
        # Both corners lie inside the window.
        shape = (len(part.header["channels"]), bottom - top + 1, right - left + 1)
        check_size(path, shape, _HALF_FLOAT_BYTES, path.stat().st_size)
    return [channel.name for channel in parts[0].header["channels"]]


def read_channels(path: Path, names: Sequence[str]) -> Picture:
    """Read the named channels in the given order. An alpha channel becomes the picture's mask."""
    exr_file = _open_exr(path, header_only=False)
    channels = exr_file.channels()
    header = exr_file.header()
    has_alpha = _ALPHA in channels
    planes = [channels[name].pixels for name in names]
    if has_alpha:
        planes.append(channels[_ALPHA].pixels)

    is_subsampled = len({plane.shape for plane in planes}) > 1
    # A "deep" channel holds a list of samples in each pixel, rather than a float or an integer.
    is_deep = planes[0].dtype.kind not in "fu"
    if is_subsampled or is_deep:
        raise MsccError(
            f"{path} has deep or subsampled channels. Export it with one value for each pixel in "
            "every channel."
        )

    picture = Picture(np.stack(planes))
    if has_alpha:
        picture.convert_alpha_to_mask()
    if not np.array_equal(header["dataWindow"], header["displayWindow"]):
        picture.notes.append(
            Note.info("data-window", "took the data window, which is not the display window")
        )
    part_count = len(exr_file.parts)
    if part_count > 1:
        picture.notes.append(
            Note.warning(
                "first-part", f"assumed that the first of its {part_count} parts is the image"
            )
        )
    return picture


def read_grey_or_rgb(path: Path) -> Picture:
    """Read an ordinary image, which has one or three channels apart from alpha."""
    names = [name for name in read_channel_names(path) if name != _ALPHA]
    if set(names) == set(_RGB):
        names = list(_RGB)  # The file lists its channels alphabetically.
    if len(names) not in (1, 3):
        raise NotACube(
            f"{path} has {len(names)} channels, but a picture must have R, G and B, or a single "
            "channel."
        )
    return read_channels(path, names)


def _open_exr(path: Path, header_only: bool) -> Any:
    """Return a file as an `OpenEXR.File`, and raise an error if OpenEXR reports any problem."""
    import OpenEXR

    # If OpenEXR cannot read the pixels, even for lack of memory, it prints the cause and goes on.
    with diagnose_read_errors(path, "OpenEXR", RuntimeError, UnicodeError, ValueError):
        with _STDOUT_LOCK, redirect_stdout(io.StringIO()) as output:
            exr_file = OpenEXR.File(str(path), separate_channels=True, header_only=header_only)
        printed = output.getvalue()
        if not exr_file.parts or printed:
            _, _, cause = printed.partition(" - ")
            raise RuntimeError(cause or "it is cut short or damaged")
    return exr_file
