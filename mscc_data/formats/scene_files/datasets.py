"""The public datasets whose files do not say all that is needed to read them."""

import re
from pathlib import Path

import numpy as np

from mscc_data.formats.containers.variable import Variable
from mscc_data.formats.scene_files.stored import StoredCube
from mscc_data.formats.text import read_text
from mscc_data.note import Note
from mscc_data.runtime.errors import MsccError

_SPECIM_IQ = (5.17673e-4, 2.881397, 397.3206)  # nm by band, for the camera that took BJTU-UVA.
_FOSTER_STARTS = {31: 410.0, 32: 400.0, 33: 400.0}


def calibration_beside(path: Path) -> list[Path]:
    """A MATLAB file and Harvard's `calib.txt`, if that lies beside it."""
    calibration = path.with_name("calib.txt") if path.suffix.lower() == ".mat" else None
    return [path, calibration] if calibration and calibration.is_file() else []


def add_layout(
    cube: StoredCube, path: Path, name: str, others: dict[str, Variable], is_matlab: bool
) -> None:
    """Add what is known of the dataset whose layout the array `name` and the `others` have."""
    shape = cube.values.shape
    if name == "img\\" and shape[0] == 34:
        cube.values, cube.band_axis = cube.values.swapaxes(1, 2), 0
        cube.dataset = "KAUST", np.arange(400.0, 731.0, 10.0)
    elif path.name.lower().startswith("gtref_") and shape[2] == 204:
        cube.dataset = "BJTU-UVA", np.polyval(_SPECIM_IQ, np.arange(204)).round(2)
        cube.band_axis = 2
    elif name == "reflectances" and shape[2] in _FOSTER_STARTS and (is_matlab or shape[2] == 33):
        cube.dataset = "Foster", _FOSTER_STARTS[shape[2]] + 10 * np.arange(shape[2])
        cube.band_axis = 2
    elif name == "ref" and shape[2] == 31 and "lbl" in others:
        cube.dataset, cube.band_axis = ("Harvard", np.arange(420.0, 721.0, 10.0)), 2
        cube.valid, cube.is_radiance = others["lbl"].load() != 0, True
        _calibrate_harvard(cube, path)
    elif name in ("rad", "radiance") or (name == "cube" and "norm_factor" in others):
        cube.is_radiance = True  # ICVL and ARAD.
        if (
            name == "rad"
            and is_matlab
            and others.get("bands")
            and others["bands"].axes == shape[2:]
        ):
            cube.values = np.rot90(cube.values)
            cube.notes.append(
                Note.info(
                    "icvl-layout",
                    "has ICVL's layout, whose cubes lie on their side: turned it upright",
                )
            )


def _calibrate_harvard(cube: StoredCube, path: Path) -> None:
    if not (files := calibration_beside(path)):
        cube.notes.append(
            Note.warning(
                "no-band-calibration",
                "assumed equal sensitivity in all bands, since no calib.txt lies beside it",
            )
        )
        return
    values = np.array(re.findall(r"\d*\.?\d+(?:[eE][-+]?\d+)?", read_text(files[1])), np.float64)
    if len(values) != 31 or not values.all():
        raise MsccError(f"{files[1]} does not hold 31 positive numbers, one a band. Copy it again.")
    cube.gain = 1 / values
    cube.notes.append(
        Note.info("band-calibration", "divided each band by its sensitivity in calib.txt")
    )
