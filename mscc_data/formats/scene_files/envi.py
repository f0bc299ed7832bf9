"""ENVI: a text header, its own or ESRI's, beside raw values."""

import glob
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.guards import NotACube, check_shape, check_size
from mscc_data.formats.images import TIFF_SUFFIXES
from mscc_data.formats.scene_files import esri
from mscc_data.formats.scene_files.stored import CubeFormat, StoredCube
from mscc_data.formats.text import read_text
from mscc_data.formats.wavelengths import in_labels
from mscc_data.note import Note
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.errors import MsccError

_HEADER = ".hdr"
_DATA = ("", ".raw", ".dat", ".img", ".bil", ".bip", ".bsq", ".bin", ".cube", ".envi")
_NOT_DATA = re.compile(
    r"\.(hdr|tiff?|png|jpe?g|bmp|gif|exr|txt|csv|xml|json|log|md|pdf|html?|ini|cfg|sta|stx|enp|aux|ovr|prj"
    r"|rrd|clr|b.w|zip|gz|h5|hdf5?|nc|mat|np[yz]|xlsx?|bak)"
)
_EXPOSURES = ("tint", "integration time", "exposure time", "exposure", "shutter")
_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_BAND_AXES = {"bsq": 0, "bil": 1, "bip": 2}
_ENTRY = re.compile(r"^([^=\n{}]+)=[ \t]*(?:\s*\{([^}]*)(\}?)|(.*))", re.MULTILINE)


def find(path: Path) -> list[Path]:
    """A header and the files that could be its data, or a data file after its header.

    A header that only describes a TIFF file comes after that.
    """
    if path.suffix.lower() != _HEADER:
        header = next((h for h in headers_of(path) if path in find(h)[1:]), None)
        return [header, path] if header else []
    found = [path]
    for data in (path.with_name(path.stem + end) for end in (*_DATA, *map(str.upper, _DATA))):
        if data.is_file() and not any(map(data.samefile, found)):
            found.append(data)
    if len(found) == 1:
        found += sorted(path.parent.glob(f"{glob.escape(path.stem)}.*"))
        found = [path, *(f for f in found[1:] if f.stem == path.stem and f.is_file())]
    tiffs = [file for file in found if file.suffix.lower() in TIFF_SUFFIXES]
    data_files = [file for file in found[1:] if not _NOT_DATA.fullmatch(file.suffix.lower())]
    return [tiffs[0], path] if tiffs and not data_files else [path, *data_files]


def headers_of(path: Path) -> list[Path]:
    """The headers that bear a file's name."""
    names = (base + end for base in (path.name, path.stem) for end in (_HEADER, _HEADER.upper()))
    return [header for header in map(path.with_name, names) if header.is_file()]


def describe(cube: StoredCube, header_path: Path) -> None:
    """Add what a header says of the bands and the scale of another format's cube."""
    header = _Header(header_path)
    _add_bands(cube, header, bands := header.whole("bands"))
    if bands not in cube.values.shape:
        raise header.fault(f"its {bands} bands do not fit the image", "Correct it, or remove it.")
    _add_scale(cube, header, bands)


def read(path: Path, key: str | None) -> StoredCube:
    """The cube of a header, or of a data file that has one."""
    header_path, *data_files = find(path)
    header = _Header(header_path)
    bands, *size = (header.whole(name) for name in ("bands", "lines", "samples"))
    if "library" in header.text("file type").lower() or bands == 1:
        raise NotACube(f"{header.path} describes a single band or a library, not a cube.")
    if header.whole("file compression", 0):
        raise header.fault("the data is compressed", "Unpack it, and remove `file compression`.")
    if any(re.search("[1-9]", header.text(f"{kind} frame offsets")) for kind in ("major", "minor")):
        raise header.fault("its data has gaps between rows or bands", "Export it without those.")
    if (axis := _BAND_AXES.get(header.text("interleave").lower())) is None:
        raise header.fault("it states no known interleave", "Add `interleave = bsq`, bil or bip.")
    kind = header.text("data type")
    code = header.whole("data type") if kind[:1] <= "9" else 0  # ESRI's unknown ones are words.
    if code not in _TYPES:
        raise header.fault(f"data type {kind} is not one that is read", "Export it as floats.")
    size.insert(axis, bands)
    notes: list[Note] = []
    values = _values(header, data_files, size, np.dtype(_TYPES[code]), notes)
    cube = StoredCube(values, axis, axis_is_stated=True, notes=notes)
    _add_bands(cube, header, bands)
    _add_scale(cube, header, bands)
    times = (re.match(r"\d+(\.\d+)?", header.text(key)) for key in _EXPOSURES)
    cube.exposure = next((float(time[0]) for time in times if time), None)
    return cube


class _Header:
    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            if file.read(2) == b"#?":
                raise NotACube(f"{path} is a Radiance picture, not an ENVI header.")
        text = re.sub(r"(?m)^[ \t]*;.*$", "", read_text(path))
        self._entries = esri.entries(text) if esri.is_esri(text) else {}
        for key, listed, closed, plain in _ENTRY.findall(text):
            name = " ".join(key.replace("_", " ").lower().split())
            if listed and not closed:
                raise self.fault(f"the list `{name}` is cut short", "Copy the file again.")
            value = listed if name == "description" else re.sub(r"\s;.*", "", listed or plain)
            self._entries[name] = value.strip().strip("\"'")

    def fault(self, cause: str, remedy: str) -> MsccError:
        return MsccError(f"{self.path}: {cause}. {remedy}")

    def text(self, key: str) -> str:
        return self._entries.get(key, "")

    def whole(self, key: str, default: int | None = None) -> int:
        if not self.text(key) and default is not None:
            return default
        number = re.fullmatch(r"(\d{1,18})(\.0*)?\s*(;.*)?", self.text(key))
        if not number or (default is None and not int(number[1])):
            raise self.fault(
                f"`{key}` is missing, or not a count", "Check that it is ENVI's header."
            )
        return int(number[1])

    def numbers(self, key: str, count: int) -> FloatArray | None:
        if not (cells := re.findall(r"[^,;\s]+", self.text(key))):
            return None
        if len(cells) != count:
            raise self.fault(
                f"`{key}` has {len(cells)} entries, not {count}",
                "Correct it, with points for decimals and commas between the entries.",
            )
        try:
            return np.array(cells, np.float64)
        except ValueError:
            raise self.fault(f"`{key}` holds text where numbers belong", "Correct it.") from None


def _values(
    header: _Header, files: list[Path], shape: list[int], dtype: np.dtype[Any], notes: list[Note]
) -> Array:
    offset, length = header.whole("header offset", 0), dtype.itemsize * math.prod(shape)
    check_shape(header.path, shape)
    fitting = [file for file in files if file.stat().st_size == offset + length] or files
    if not fitting:
        raise header.fault("its data file is missing", f"Put {header.path.stem}.raw beside it.")
    if len(fitting) > 1:
        names = " and ".join(file.name for file in fitting)
        raise header.fault(f"{names} could each be its data", "Name the data file instead.")
    data, size = fitting[0], fitting[0].stat().st_size
    surplus = size - offset - length
    # Whole rows, columns or bands too many mean that the header describes another cube.
    if surplus < 0 or (surplus and any(surplus % (length // side) == 0 for side in shape)):
        raise header.fault(
            f"the header promises {offset + length:,} bytes, but {data.name} has {size:,}",
            "Copy the file again." if surplus < 0 else "Correct its sizes or its data type.",
        )
    check_size(header.path, shape, dtype.itemsize, length)
    if surplus:
        notes.append(
            Note.warning(
                "surplus-bytes",
                f"assumed that the last {surplus:,} bytes of the data file are not pixels",
            )
        )
    little = np.memmap(data, dtype.newbyteorder("<"), "r", offset, tuple(shape)).view(np.ndarray)
    big = little.view(dtype.newbyteorder(">"))
    order = header.whole("byte order", -1)
    if order > 1:
        raise header.fault(f"byte order {order} is neither 0 nor 1", "Correct it.")
    if order < 0 and dtype.itemsize > 1:
        order = int(_roughness(big) < _roughness(little) / 2)
        notes.append(
            Note.warning(
                "byte-order",
                f"assumed {'big' if order else 'little'}-endian values: "
                "the header states no byte order",
            )
        )
    return big if order == 1 else little


def _roughness(values: Array) -> float:
    """How much a stretch from the middle looks like noise, as swapped bytes do."""
    part = values.reshape(-1)[values.size // 2 :][:100_000]
    with np.errstate(all="ignore"):
        numbers = part.astype(np.float64)
        if values.dtype.kind == "f":
            size = np.abs(numbers)
            return float(np.mean((size > 1e12) | ((size < 1e-12) & (size > 0))))
        return float(np.abs(np.diff(numbers)).mean() / numbers.std())


def _add_bands(cube: StoredCube, header: _Header, bands: int) -> None:
    units = header.text("wavelength units")
    key = "wavelength" if header.text("wavelength") else "wavelengths"
    if units.lower() != "index" and (listed := header.numbers(key, bands)) is not None:
        cube.wavelengths, cube.units = listed, units
    elif len(names := header.text("band names").split(",")) == bands and (
        named := in_labels(names)
    ):
        cube.wavelengths, cube.units = named
    if (good := header.numbers("bbl", bands)) is not None:
        cube.good_bands = good != 0


def _add_scale(cube: StoredCube, header: _Header, bands: int) -> None:
    if (no_data := header.numbers("data ignore value", 1)) is not None:
        cube.no_data = (float(no_data[0]),)
    kind = "data reflectance" if header.text("data reflectance gain values") else "data"
    if (gain := header.numbers(f"{kind} gain values", bands)) is not None:
        cube.gain, cube.top = gain, 1.0
    if (offset := header.numbers(f"{kind} offset values", bands)) is not None:
        cube.offset = offset
    if (factor := header.numbers("reflectance scale factor", 1)) is not None:
        if not 0 < factor[0] < np.inf:
            raise header.fault("the reflectance scale factor is not positive", "Correct it.")
        cube.gain, cube.offset = cube.gain * cube.top / factor[0], cube.offset / factor[0]
        cube.top = 1.0


FORMAT = CubeFormat("ENVI", (_HEADER,), read, companions=(*_DATA, ".hyspex", ".fla"), find=find)
