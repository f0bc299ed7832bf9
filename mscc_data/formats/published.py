"""The folder layout in which the paper's authors published their dataset."""

import io
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import msgspec
import numpy as np

from mscc_data.credit import Credit
from mscc_data.formats.guards import check_size, reading
from mscc_data.formats.images import png_chunk
from mscc_data.formats.text import read_text
from mscc_data.numerics.types import Array
from mscc_data.recipe import Recipe
from mscc_data.runtime.errors import MsccError

TRUTH = "GT"
MS = "SPECTRICITY_S1"
MS_MISALIGNED = f"{MS}_MISALIGNED"
ORIGIN = "mscc.json"

_MARKS = b"tEXtmscc scene\0"
_PNG_HEADER_BYTES = 33

# An array's folder below its sensor's, its sensor's folder (None: its camera's), and its suffix.
_PLACES = {
    "rgb": (None, "imgs", ".png"),
    "rgb_neutral": (None, "gt_raw", ".png"),
    "xyz": (TRUTH, "xyz_scenes", ".png"),
    "srgb": (TRUTH, "srgb_scenes", ".png"),
    "ms": (MS, "imgs", ".h5"),
    "ms_neutral": (MS, "gt_raw", ".h5"),
    "ms_misaligned": (MS_MISALIGNED, "imgs", ".h5"),
    "ms_neutral_misaligned": (MS_MISALIGNED, "gt_raw", ".h5"),
}
FAMILIES = tuple(_PLACES)
PER_ILLUMINANT = ("illuminant_rgb", "cct_interp")  # The keys of a calibration that vary by file.


class Origin(msgspec.Struct, frozen=True):
    """What the layout cannot say. It is written beside it if the dataset is not the paper's."""

    recipe: Recipe
    ms_sensor: Credit
    illuminants: Credit
    cameras: dict[str, Credit] = {}
    illuminant_ids: tuple[int, ...] = ()
    fingerprints: dict[str, str] = {}
    """Of `ms_sensor`, `illuminants`, and each camera as `camera/NAME`."""


class Place(NamedTuple):
    """The folder of an array's images, and their suffix."""

    folder: Path
    suffix: str

    def file(self, scene: str, illuminant: int | None) -> Path:
        """A scene's image, under an illuminant if the array has them."""
        lit = "" if illuminant is None else f"_{illuminant_stem(illuminant)}"
        return self.folder / f"{scene}{lit}{self.suffix}"


def place_of(root: Path, family: str, camera_folder: str = "") -> Place:
    """Where the images of one of `FAMILIES` lie."""
    sensor, folder, suffix = _PLACES[family]
    return Place(root / (sensor or camera_folder) / folder, suffix)


def illuminant_stem(illuminant: int) -> str:
    """`ILL017`."""
    return f"ILL{illuminant:03d}"


def spectrum_file(root: Path, sensor: str, illuminant: int) -> Path:
    """An illuminant's spectrum (below `TRUTH`), or an MS sensor's white under it."""
    return root / sensor / "illums_spd" / f"{illuminant_stem(illuminant)}.h5"


def calibration_file(root: Path, camera_folder: str, illuminant: int) -> Path:
    """A camera's calibration under an illuminant."""
    return root / camera_folder / "metadata" / f"{illuminant_stem(illuminant)}.json"


def read_spec(path: Path, content: bytes | None = None) -> tuple[Array, Array]:
    """An HDF5 file's `spec` and `wvs`. `content` is the file's, if it has been read already."""
    with reading(path, "HDF5 with `spec` and `wvs`", "h5py", ValueError):
        content = path.read_bytes() if content is None else content
        with h5py.File(io.BytesIO(content), "r") as file:
            for name in ("spec", "wvs"):
                check_size(path, file[name].shape, 8, len(content))
            values, wavelengths = (np.array(file[name], np.float64) for name in ("spec", "wvs"))
        if not np.isfinite(values).all() or len(values) != len(wavelengths):
            raise MsccError(f"{path}: `spec` is not finite, or does not fit `wvs`. Copy it again.")
    return values, wavelengths


def encode_spec(values: Array, wavelengths: Array) -> bytes:
    """The HDF5 file for values (channel, ...) and their wavelengths."""
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        file.create_dataset("spec", data=values, track_times=False)
        file.create_dataset("wvs", data=np.rint(wavelengths).astype(np.int64), track_times=False)
    return content.getvalue()


def with_marks(png: bytes, marks: Sequence[str]) -> bytes:
    """A truth's file with its scene's checksums in a text chunk, which other programs pass over."""
    framed = png_chunk(_MARKS[:4], _MARKS[4:] + " ".join(marks).encode())
    return png[:_PNG_HEADER_BYTES] + framed + png[_PNG_HEADER_BYTES:]


def marks_of(png: bytes) -> list[str]:
    """What `with_marks` put into a file."""
    start = _PNG_HEADER_BYTES + 4
    chunk = png[start : start + 4 + min(4096, int.from_bytes(png[start - 4 : start]))]
    text = chunk.removeprefix(_MARKS).decode("latin-1") if chunk.startswith(_MARKS) else ""
    return re.findall(r"\b[0-9a-f]{16,32}\b", text)


def read_json(path: Path) -> Any:
    """A calibration or origin file's content."""
    with reading(path, "JSON", "json"):
        return json.loads(read_text(path))
