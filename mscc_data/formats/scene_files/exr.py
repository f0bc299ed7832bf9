"""Read cubes from OpenEXR files that have one channel for each band.

A channel's name gives its wavelength, in one of two conventions:

- The spectral layout of Fichet, Pacanowski and Wilkie (2021) has names such as `T.550,000000nm`,
  with a decimal comma. The text before the wavelength is the "layer". The layer `T` holds
  reflectance, `S0` holds radiance, and `S1` to `S3` are the Stokes components of polarisation.
- The KAIST dataset has names such as `w420nm`, without a layer.
"""

import re
from pathlib import Path

import numpy as np

from mscc_data.formats.guards import NotACube
from mscc_data.formats.picture_files import exr
from mscc_data.formats.scene_files.stored import CubeFormat, StoredCube, cube_from_picture
from mscc_data.runtime.errors import MsccError

_SPECTRAL_CHANNEL = re.compile(
    r"""
    (?P<layer>(?:[^.]+\.)*?(?<!nm\.))           # Any number of words, each followed by a dot.
    w?
    (?P<number>\d+(?:,\d*)?(?:[eE][-+]?\d+)?)   # The wavelength, with a decimal comma.
    [ ]?(?P<unit>[nu]m)
    """,
    re.VERBOSE,
)
_RADIANCE_LAYER = "S0"
_POLARISATION_LAYERS = ("S1", "S2", "S3")
_NM_PER_UNIT = {"nm": 1.0, "um": 1e3}


def read(path: Path, key: str | None) -> StoredCube:
    """Read the spectral channels of one layer.

    Parameters
    ----------
    path
        The OpenEXR file.
    key
        The layer to read, such as `T` or `S0`. It is ignored if the file has only one layer.

    Returns
    -------
    StoredCube
        The cube (band, y, x), with its bands sorted by wavelength.

    Raises
    ------
    NotACube
        If the file has no spectral channels.
    MsccError
        If the file has several layers and `key` names none of them, or the file is damaged.
    """
    layers = _group_spectral_channels(exr.read_channel_names(path))
    layer_names = [name for name in layers if not name.endswith(_POLARISATION_LAYERS)]
    if not layer_names:
        raise NotACube(
            f'{path} has no spectral channels, with names such as "T.550nm" or "w550nm".'
        )
    if len(layer_names) > 1 and key not in layer_names:
        raise MsccError(
            f"{path} holds several cubes: {', '.join(layer_names)}. Name one with --key."
        )
    layer = key if key in layer_names else layer_names[0]
    wavelength_of = layers[layer]
    channels = sorted(wavelength_of, key=lambda channel: wavelength_of[channel])

    cube = cube_from_picture(exr.read_channels(path, channels), axis_is_stated=True)
    cube.wavelengths = np.array([wavelength_of[channel] for channel in channels])
    cube.wavelength_unit = "nm"
    cube.is_radiance = layer.endswith(_RADIANCE_LAYER)
    return cube


def _group_spectral_channels(channel_names: list[str]) -> dict[str, dict[str, float]]:
    """Return the wavelengths in nm of the spectral channels, by layer and then by channel name."""
    layers: dict[str, dict[str, float]] = {}
    for channel in channel_names:
        match = _SPECTRAL_CHANNEL.fullmatch(channel)
        # A channel with two wavelengths, such as `T.400nm.550nm`, holds fluorescence.
        if not match or "nm." in match["layer"]:
            continue
        layer = match["layer"].rstrip(".")
        nanometres = float(match["number"].replace(",", ".")) * _NM_PER_UNIT[match["unit"]]
        layers.setdefault(layer, {})[channel] = nanometres
    return layers


FORMAT = CubeFormat("OpenEXR", (".exr",), read, damage_signs=(UnicodeError,))
