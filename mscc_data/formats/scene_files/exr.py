"""OpenEXR: the spectral layout of Fichet, Pacanowski and Wilkie (2021), and KAIST's `w420nm`."""

import re
from pathlib import Path

import numpy as np

from mscc_data.formats.guards import NotACube
from mscc_data.formats.picture_files import exr
from mscc_data.formats.scene_files.stored import CubeFormat, StoredCube, of_picture
from mscc_data.runtime.errors import MsccError

# A channel with two wavelengths is fluorescence, and does not match.
_CHANNEL = re.compile(r"((?:[^.]+\.)*?(?<!nm\.))w?(\d+(?:,\d*)?(?:[eE][-+]?\d+)?) ?([nu])m")
_POLARISATION = ("S1", "S2", "S3")


def read(path: Path, key: str | None) -> StoredCube:
    """The spectral channels; with `key`, those of that layer, such as `T` or `S0`."""
    layers: dict[str, dict[str, float]] = {}
    for channel in exr.channel_names(path):
        if (match := _CHANNEL.fullmatch(channel)) and "nm." not in match[1]:
            nanometres = float(match[2].replace(",", ".")) * (1e3 if match[3] == "u" else 1)
            layers.setdefault(match[1].rstrip("."), {})[channel] = nanometres
    names = [name for name in layers if not name.endswith(_POLARISATION)]
    if not names:
        raise NotACube(f"{path} has no spectral channels, such as T.550nm or w550nm.")
    if len(names) > 1 and key not in names:
        raise MsccError(f"{path} holds several cubes: {', '.join(names)}. Name one with --key.")
    layer = key if key in names else names[0]
    bands = sorted(layers[layer].items(), key=lambda band: band[1])
    cube = of_picture(exr.picture_of(path, [name for name, _ in bands]), axis_is_stated=True)
    cube.wavelengths, cube.units = np.array([nanometres for _, nanometres in bands]), "nm"
    cube.is_radiance = layer.endswith("S0")
    return cube


FORMAT = CubeFormat("OpenEXR", (".exr",), read, damage=(UnicodeError,))
