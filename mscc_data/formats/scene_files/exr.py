"""OpenEXR: the spectral layout of Fichet, Pacanowski and Wilkie (2021), and KAIST's `w420nm`."""

import io
import re
import threading
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.guards import NotACube, check_size, reading
from mscc_data.formats.scene_files.stored import CubeFormat, StoredCube
from mscc_data.runtime.errors import MsccError

# A channel with two wavelengths is fluorescence, and does not match.
_CHANNEL = re.compile(r"((?:[^.]+\.)*?(?<!nm\.))w?(\d+(?:,\d*)?(?:[eE][-+]?\d+)?) ?([nu])m")
_POLARISATION = ("S1", "S2", "S3")
_OUTPUT = threading.Lock()


def read(path: Path, key: str | None) -> StoredCube:
    """The spectral channels; with `key`, those of that layer, such as `T` or `S0`."""
    header = _open(path, header_only=True).header()
    layers: dict[str, dict[str, float]] = {}
    for channel in header["channels"]:
        if (match := _CHANNEL.fullmatch(channel.name)) and "nm." not in match[1]:
            nanometres = float(match[2].replace(",", ".")) * (1e3 if match[3] == "u" else 1)
            layers.setdefault(match[1].rstrip("."), {})[channel.name] = nanometres
    names = [name for name in layers if not name.endswith(_POLARISATION)]
    if not names:
        raise NotACube(f"{path} has no spectral channels, such as T.550nm or w550nm.")
    if len(names) > 1 and key not in names:
        raise MsccError(f"{path} holds several cubes: {', '.join(names)}. Name one with --key.")
    layer = key if key in names else names[0]
    (left, top), (right, bottom) = (map(int, corner) for corner in header["dataWindow"])
    shape = (len(header["channels"]), bottom - top + 1, right - left + 1)
    check_size(path, shape, 2, path.stat().st_size)
    file = _open(path, header_only=False)
    bands = sorted(layers[layer].items(), key=lambda band: band[1])
    values = np.stack([file.channels()[name].pixels for name, _ in bands])
    wavelengths = np.array([nanometres for _, nanometres in bands])
    return StoredCube(values, 0, True, wavelengths, "nm", is_radiance=layer.endswith("S0"))


def _open(path: Path, header_only: bool) -> Any:
    import OpenEXR

    # OpenEXR prints why it could not read the pixels, be it a lack of memory, and goes on.
    with reading(path, "a cube", RuntimeError, UnicodeError):
        with _OUTPUT, redirect_stdout(io.StringIO()) as said:
            file = OpenEXR.File(str(path), separate_channels=True, header_only=header_only)
        if not file.parts:
            raise RuntimeError(said.getvalue().partition(" - ")[2] or "it is cut short or damaged")
    return file


FORMAT = CubeFormat("OpenEXR", (".exr",), read, damage=(UnicodeError,))
