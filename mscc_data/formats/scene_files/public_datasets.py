r"""Recognise the files of public datasets, and supply what those files do not state.

A dataset is recognised by its layout: the names and the shapes of the arrays in a file.

========  ========================================  ============================================
Dataset   Layout                                    What is supplied
========  ========================================  ============================================
KAUST     `img\`, shaped (34, x, y)                 wavelengths; x and y are swapped
BJTU-UVA  a file `gtRef_*` with 204 bands           wavelengths
Foster    `reflectances` with 31 to 33 bands        wavelengths
Harvard   `ref` with 31 bands, and the mask `lbl`   wavelengths, mask, sensitivities; radiance
ICVL      `rad` and `bands`                         radiance; the cube is turned upright
ARAD      `cube` and `norm_factor`                  radiance
========  ========================================  ============================================
"""

import re
from pathlib import Path

import numpy as np

from mscc_data.formats.containers.variable import Variable
from mscc_data.formats.scene_files.stored import PublicDataset, StoredCube
from mscc_data.formats.text import read_text
from mscc_data.note import Note
from mscc_data.runtime.errors import MsccError

_KAUST_BANDS = 34
_BJTU_BANDS = 204
_HARVARD_BANDS = 31

# The polynomial, highest power first, that gives a band's wavelength in nm from the band's index,
# for the Specim IQ camera that captured BJTU-UVA.
_BJTU_WAVELENGTH_POLYNOMIAL = (5.17673e-4, 2.881397, 397.3206)

# The first wavelength of Foster's cubes, by their number of bands.
_FOSTER_FIRST_NM = {31: 410.0, 32: 400.0, 33: 400.0}
_FOSTER_STEP_NM = 10

_UNSIGNED_NUMBER = re.compile(r"\d*\.?\d+(?:[eE][-+]?\d+)?")


def find_harvard_files(path: Path) -> list[Path]:
    """Return a MATLAB file and the `calib.txt` beside it, or [] if there is no such pair."""
    if path.suffix.lower() != ".mat":
        return []
    calibration_file = path.with_name("calib.txt")
    return [path, calibration_file] if calibration_file.is_file() else []


def apply_known_layout(
    cube: StoredCube, path: Path, name: str, siblings: dict[str, Variable], is_matlab: bool
) -> None:
    """Complete a cube's metadata if its file has the layout of a public dataset.

    Parameters
    ----------
    cube
        The cube, which is changed in place.
    path
        The cube's file.
    name
        The name of the cube's array, without its group.
    siblings
        The arrays in the cube's group, by their names without the group.
    is_matlab
        Whether MATLAB wrote the array.
    """
    shape = cube.values.shape
    if name == "img\\" and shape[0] == _KAUST_BANDS:
        cube.dataset = PublicDataset("KAUST", np.arange(400.0, 731.0, 10.0))
        cube.values = cube.values.swapaxes(1, 2)
        cube.band_axis = 0
    elif path.name.lower().startswith("gtref_") and shape[2] == _BJTU_BANDS:
        wavelengths = np.polyval(_BJTU_WAVELENGTH_POLYNOMIAL, np.arange(_BJTU_BANDS))
        cube.dataset = PublicDataset("BJTU-UVA", wavelengths.round(2))
        cube.band_axis = 2
    elif name == "reflectances" and _has_foster_bands(shape[2], is_matlab):
        wavelengths = _FOSTER_FIRST_NM[shape[2]] + _FOSTER_STEP_NM * np.arange(shape[2])
        cube.dataset = PublicDataset("Foster", wavelengths)
        cube.band_axis = 2
    elif name == "ref" and shape[2] == _HARVARD_BANDS and "lbl" in siblings:
        cube.dataset = PublicDataset("Harvard", np.arange(420.0, 721.0, 10.0))
        cube.band_axis = 2
        cube.valid = siblings["lbl"].load() != 0
        cube.is_radiance = True
        _apply_harvard_sensitivities(cube, path)
    elif name == "cube" and "norm_factor" in siblings:  # ARAD.
        cube.is_radiance = True
    elif name in ("rad", "radiance"):
        cube.is_radiance = True
        if name == "rad" and is_matlab:
            _turn_icvl_upright(cube, siblings)


def _has_foster_bands(band_count: int, is_matlab: bool) -> bool:
    """Return whether an array called `reflectances` has a number of bands that suggests Foster."""
    # Cubes of 31 or 32 bands are common, so they count only in MATLAB files.
    return band_count in _FOSTER_FIRST_NM and (is_matlab or band_count == 33)


def _turn_icvl_upright(cube: StoredCube, siblings: dict[str, Variable]) -> None:
    """Rotate a cube by 90 degrees if, as in ICVL, a vector `bands` matches its last axis."""
    if "bands" in siblings and siblings["bands"].squeezed_shape == cube.values.shape[2:]:
        cube.values = np.rot90(cube.values)
        cube.notes.append(
            Note.info(
                "icvl-layout", "has ICVL's layout, whose cubes lie on their side: turned it upright"
            )
        )


def _apply_harvard_sensitivities(cube: StoredCube, path: Path) -> None:
    """Set the gain that divides each band by the camera's sensitivity, as `calib.txt` lists it."""
    files = find_harvard_files(path)
    if not files:
        cube.notes.append(
            Note.warning(
                "no-band-calibration",
                "assumed equal sensitivity in all bands, since no calib.txt lies beside it",
            )
        )
        return
    _, calibration_file = files
    sensitivities = np.array(_UNSIGNED_NUMBER.findall(read_text(calibration_file)), np.float64)
    if len(sensitivities) != _HARVARD_BANDS or not sensitivities.all():
        raise MsccError(
            f"{calibration_file} does not hold 31 positive numbers, one for each band. Copy it "
            "again."
        )
    cube.gain = 1 / sensitivities
    cube.notes.append(
        Note.info("band-calibration", "divided each band by its sensitivity in calib.txt")
    )
