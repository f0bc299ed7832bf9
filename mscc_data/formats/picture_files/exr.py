"""OpenEXR's channels, whose values are linear."""

import io
import threading
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.guards import NotACube, check_size, reading
from mscc_data.formats.picture_files.picture import Picture
from mscc_data.note import Note
from mscc_data.runtime.errors import MsccError

_OUTPUT = threading.Lock()


def channel_names(path: Path) -> list[str]:
    """Those of the first part. A file whose pixels would be too many is refused."""
    parts = _open(path, header_only=True).parts
    for part in parts:
        (left, top), (right, bottom) = (map(int, end) for end in part.header["dataWindow"])
        shape = (len(part.header["channels"]), bottom - top + 1, right - left + 1)
        check_size(path, shape, 2, path.stat().st_size)
    return [channel.name for channel in parts[0].header["channels"]]


def picture_of(path: Path, names: Sequence[str]) -> Picture:
    """These channels, masked by the file's alpha."""
    file = _open(path, header_only=False)
    channels, header = file.channels(), file.header()
    planes = [channels[name].pixels for name in (*names, *({"A"} & channels.keys()))]
    if len({plane.shape for plane in planes}) > 1 or planes[0].dtype.kind not in "fu":
        raise MsccError(f"{path} has deep or subsampled channels. Export it with plain ones.")
    picture = Picture(np.stack(planes))
    if "A" in channels:
        picture.take_alpha()
    if not np.array_equal(header["dataWindow"], header["displayWindow"]):
        picture.notes.append(
            Note.info("data-window", "took the data window, which is not the display window")
        )
    if len(file.parts) > 1:
        picture.notes.append(
            Note.warning(
                "first-part", f"assumed that the first of its {len(file.parts)} parts is the image"
            )
        )
    return picture


def read(path: Path) -> Picture:
    """An ordinary image: its R, G and B, or its one channel."""
    names = [name for name in channel_names(path) if name != "A"]
    if len(names := list("RGB") if set("RGB") == set(names) else names) not in (1, 3):
        raise NotACube(f"{path} has {len(names)} channels, not R, G and B or one alone.")
    return picture_of(path, names)


def _open(path: Path, header_only: bool) -> Any:
    import OpenEXR

    # OpenEXR prints why it could not read the pixels, be it a lack of memory, and goes on.
    with reading(path, "OpenEXR", RuntimeError, UnicodeError, ValueError):
        with _OUTPUT, redirect_stdout(io.StringIO()) as said:
            file = OpenEXR.File(str(path), separate_channels=True, header_only=header_only)
        if not file.parts or said.getvalue():
            raise RuntimeError(said.getvalue().partition(" - ")[2] or "it is cut short or damaged")
    return file
