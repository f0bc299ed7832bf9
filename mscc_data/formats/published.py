"""The folder layout in which Cogo et al. published their dataset (see `docs/paper.md`).

`mscc-data import` reads this layout and `mscc-data export` writes it. These are the files below the
dataset's root folder, with `ILL017` for illuminant 17:

    CAMERA/imgs/SCENE_ILL017.png            the camera's raw RGB image
    CAMERA/gt_raw/SCENE.png                 the same under the equal-energy illuminant E
    CAMERA/metadata/ILL017.json             the camera's calibration
    GT/xyz_scenes/SCENE.png                 the ground truth as CIE XYZ
    GT/srgb_scenes/SCENE.png                the ground truth as sRGB
    GT/illums_spd/ILL017.h5                 the illuminant's spectrum
    SPECTRICITY_S1/imgs/SCENE_ILL017.h5     the multispectral (MS) sensor's image
    SPECTRICITY_S1/gt_raw/SCENE.h5          the same under the equal-energy illuminant E
    SPECTRICITY_S1/illums_spd/ILL017.h5     the MS sensor's response to the illuminant
    SPECTRICITY_S1_MISALIGNED/...           the same, with images misaligned to the camera's
    mscc.json                               mscc's own addition: see `Origin`

Each HDF5 file holds two arrays: the values `spec`, and their wavelengths `wvs`.
"""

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
from mscc_data.formats.guards import check_size, diagnose_read_errors
from mscc_data.formats.images import encode_png_chunk
from mscc_data.formats.text import read_text
from mscc_data.numerics.types import Array
from mscc_data.recipe import Recipe
from mscc_data.runtime.errors import MsccError

TRUTH = "GT"
"""The folder of the ground truth."""

MS = "SPECTRICITY_S1"
"""The folder of the MS sensor. It has this name whichever sensor was simulated."""

MS_MISALIGNED = f"{MS}_MISALIGNED"
"""The folder of the MS images that are misaligned to the camera's images."""

SPLIT_LISTS = "data_splits"
"""The folder of the lists of each split's samples."""

ORIGIN = "mscc.json"
"""The file that holds an `Origin`."""

PER_ILLUMINANT = ("illuminant_rgb", "cct_interp")
"""The keys of a calibration file whose values differ from one illuminant to the next."""


class _Location(NamedTuple):
    """Where one of a store's arrays is kept in the layout."""

    top_folder: str | None
    """None stands for the folder of the camera."""
    subfolder: str
    suffix: str


_LOCATIONS = {
    "rgb": _Location(None, "imgs", ".png"),
    "rgb_neutral": _Location(None, "gt_raw", ".png"),
    "xyz": _Location(TRUTH, "xyz_scenes", ".png"),
    "srgb": _Location(TRUTH, "srgb_scenes", ".png"),
    "ms": _Location(MS, "imgs", ".h5"),
    "ms_neutral": _Location(MS, "gt_raw", ".h5"),
    "ms_misaligned": _Location(MS_MISALIGNED, "imgs", ".h5"),
    "ms_neutral_misaligned": _Location(MS_MISALIGNED, "gt_raw", ".h5"),
}
FAMILIES = tuple(_LOCATIONS)
"""The kinds of array that the layout can hold. `rgb` stands for the RGB array of any camera."""

# mscc keeps a scene's checksums in a PNG text chunk, directly after the signature and the IHDR
# chunk. The data of a text chunk is a keyword, a zero byte and the text.
_PNG_HEADER_BYTES = 33
_CHUNK_LENGTH_BYTES = 4
_TEXT_CHUNK_TYPE = b"tEXt"
_CHECKSUM_KEYWORD = b"mscc scene\0"
_MAX_CHUNK_DATA_BYTES = 4096
_HEX_CHECKSUM = re.compile(r"\b[0-9a-f]{16,32}\b")


class Origin(msgspec.Struct, frozen=True):
    """How a dataset was made, which the layout itself cannot record.

    An export saves this as `mscc.json` if the dataset differs from the published one.

    Attributes
    ----------
    recipe
        The settings with which the images were rendered.
    ms_sensor, illuminants
        The names, sources and licences of the MS sensor's curves and of the set of illuminants.
    cameras
        The same for each camera, by the camera's name.
    illuminant_ids
        The numbers of the illuminants that were exported.
    fingerprints
        Fingerprints of the spectral curves, under the keys `ms_sensor`, `illuminants`, and
        `camera/NAME` for each camera.
    """

    recipe: Recipe
    ms_sensor: Credit
    illuminants: Credit
    cameras: dict[str, Credit] = {}
    illuminant_ids: tuple[int, ...] = ()
    fingerprints: dict[str, str] = {}


class ImageFolder(NamedTuple):
    """The folder that holds the images of one array, and the suffix of their files."""

    folder: Path
    suffix: str

    def file(self, scene: str, illuminant: int | None) -> Path:
        """Return the path of a scene's image. Pass None if the array has one image a scene."""
        if illuminant is None:
            return self.folder / f"{scene}{self.suffix}"
        return self.folder / f"{scene}_{illuminant_stem(illuminant)}{self.suffix}"


def image_folder_of(root: Path, family: str, camera_folder: str = "") -> ImageFolder:
    """Return the folder and the suffix of an array's images.

    Parameters
    ----------
    root
        The dataset's root folder.
    family
        The array: one of `FAMILIES`.
    camera_folder
        The name of the camera's folder. Only `rgb` and `rgb_neutral` need it.

    Returns
    -------
    ImageFolder
        The folder, below `root`, and the suffix.
    """
    location = _LOCATIONS[family]
    top_folder = location.top_folder or camera_folder
    return ImageFolder(root / top_folder / location.subfolder, location.suffix)


def illuminant_stem(illuminant: int) -> str:
    """Return an illuminant's number as file names have it, such as `ILL017` for 17."""
    return f"ILL{illuminant:03d}"


def spectrum_file(root: Path, top_folder: str, illuminant: int) -> Path:
    """Return the path of the HDF5 file that describes an illuminant.

    Parameters
    ----------
    root
        The dataset's root folder.
    top_folder
        `TRUTH` for the illuminant's spectrum. `MS` or `MS_MISALIGNED` for the MS sensor's response
        to a white surface under the illuminant.
    illuminant
        The illuminant's number.

    Returns
    -------
    Path
        The file, which need not exist.
    """
    return root / top_folder / "illums_spd" / f"{illuminant_stem(illuminant)}.h5"


def calibration_file(root: Path, camera_folder: str, illuminant: int) -> Path:
    """Return the path of the JSON file with a camera's calibration under an illuminant."""
    return root / camera_folder / "metadata" / f"{illuminant_stem(illuminant)}.json"


def read_spec(path: Path, content: bytes | None = None) -> tuple[Array, Array]:
    """Read the arrays `spec` and `wvs` from an HDF5 file.

    Parameters
    ----------
    path
        The file.
    content
        The file's bytes, if the caller has already read them.

    Returns
    -------
    values : Array
        A spectrum (channel,) or an image (channel, y, x), as float64.
    wavelengths : Array
        The wavelength of each channel in nm, as float64.

    Raises
    ------
    MsccError
        If the file is damaged, a value is not finite, or the arrays differ in length.
    """
    with diagnose_read_errors(path, "HDF5 with `spec` and `wvs`", "h5py", ValueError):
        if content is None:
            content = path.read_bytes()
        with h5py.File(io.BytesIO(content), "r") as file:
            for name in ("spec", "wvs"):
                check_size(path, file[name].shape, itemsize=8, stored_bytes=len(content))
            values = np.array(file["spec"], np.float64)
            wavelengths = np.array(file["wvs"], np.float64)
        if not np.isfinite(values).all() or len(values) != len(wavelengths):
            raise MsccError(
                f"{path}: `spec` has values that are not finite, or does not have one value for "
                "each wavelength in `wvs`. Copy the file again."
            )
    return values, wavelengths


def encode_spec(values: Array, wavelengths: Array) -> bytes:
    """Encode values (channel, ...) and their wavelengths, rounded to whole nm, as an HDF5 file."""
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        # Without time stamps, equal arrays give equal files.
        file.create_dataset("spec", data=values, track_times=False)
        file.create_dataset("wvs", data=np.rint(wavelengths).astype(np.int64), track_times=False)
    return content.getvalue()


def embed_checksums(png: bytes, checksums: Sequence[str]) -> bytes:
    """Insert a scene's checksums into the PNG file of its ground truth.

    The checksums let an import recognise the scene. They go into a text chunk, which other programs
    ignore.

    Parameters
    ----------
    png
        The content of the PNG file.
    checksums
        Strings of 16 to 32 lower-case hexadecimal digits.

    Returns
    -------
    bytes
        The content of the file with the new chunk.
    """
    text = " ".join(checksums).encode()
    chunk = encode_png_chunk(_TEXT_CHUNK_TYPE, _CHECKSUM_KEYWORD + text)
    return png[:_PNG_HEADER_BYTES] + chunk + png[_PNG_HEADER_BYTES:]


def read_embedded_checksums(png: bytes) -> list[str]:
    """Return the checksums that `embed_checksums` inserted into a PNG file, or an empty list."""
    type_start = _PNG_HEADER_BYTES + _CHUNK_LENGTH_BYTES
    data_start = type_start + len(_TEXT_CHUNK_TYPE)
    declared_length = int.from_bytes(png[_PNG_HEADER_BYTES:type_start])
    chunk_type = png[type_start:data_start]
    data = png[data_start : data_start + min(declared_length, _MAX_CHUNK_DATA_BYTES)]
    if chunk_type != _TEXT_CHUNK_TYPE or not data.startswith(_CHECKSUM_KEYWORD):
        return []
    text = data.removeprefix(_CHECKSUM_KEYWORD).decode("latin-1")
    return _HEX_CHECKSUM.findall(text)


def read_json(path: Path) -> Any:
    """Parse a calibration file or `mscc.json`. Raise `MsccError` if the file is not valid JSON."""
    with diagnose_read_errors(path, "JSON", "json"):
        return json.loads(read_text(path))
