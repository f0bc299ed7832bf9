"""TIFF: a page or a sample for each band, with GDAL's or ImageJ's wavelengths."""

import logging
import re
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.guards import NotACube, check_size, reading
from mscc_data.formats.images import TIFF_SUFFIXES, first_series
from mscc_data.formats.scene_files.stored import CubeFormat, StoredCube, full_scale
from mscc_data.formats.text import parse_xml
from mscc_data.numerics.types import Array
from mscc_data.runtime.errors import MsccError

_LABEL = re.compile(r"(\d+(?:\.\d+)?)\s*(nm|nanomet|[u\u00b5\u03bc]m|micro)", re.IGNORECASE)

# It logs damage and reads on; here damage is found, and refused with one message.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def read(path: Path, key: str | None) -> StoredCube:
    """The cube in a TIFF file."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        series, first = first_series(path, file, path.stat().st_size), file.pages.first
        pages = [p.aspage() for p in file.pages if p.shape == first.shape]
        _require_whole(path, file, pages)
        if len(pages) == 1 and series.size == first.size:
            values, axis, stated = first.asarray(), first.axes.find("S"), True
        else:
            whole = series.size >= len(pages) * first.size
            values = series.asarray() if whole else np.stack([p.asarray() for p in pages])
            # tifffile saves an array (y, x, band) as pages too, so their order settles only a tie.
            values, axis, stated = values.squeeze(), 0, False
        if values.ndim != 3:
            raise NotACube(
                f"{path} holds a picture, not a cube. For band images, give their folder."
            )
        cube = StoredCube(values, axis, stated, gain=1 / full_scale(values))
        labels = [str(p.tags.valueof("PageName") or p.description) for p in pages]
        _add_labels(cube, (file.imagej_metadata or {}).get("Labels") or labels)
        with reading(path, "a cube with GDAL's tags", "tifffile", TypeError, ValueError):
            if metadata := first.tags.valueof("GDAL_METADATA"):
                _add_gdal(cube, path, metadata)
            if (no_data := first.tags.valueof("GDAL_NODATA")) is not None:
                cube.no_data = float(no_data)
    if stated and values.shape[axis] <= 4 and cube.wavelengths is None:
        raise NotACube(f"{path} holds a colour picture, not a cube with wavelengths.")
    return cube


def _require_whole(path: Path, file: Any, pages: list[Any]) -> None:
    size, first = path.stat().st_size, pages[0]
    check_size(path, (len(pages), *first.shape), first.dtype.itemsize, size)
    ends = (o + n for p in pages for o, n in zip(p.dataoffsets, p.databytecounts, strict=False))
    file.filehandle.seek(file.pages.next_page_offset)
    # A whole file's last page points to no other.
    next_page = file.filehandle.read(file.tiff.offsetsize)
    if any(page.dtype is None for page in pages):
        raise MsccError(f"{path} is damaged: the tags of a band describe no image. Copy it again.")
    if max(ends, default=0) > size or next_page != bytes(file.tiff.offsetsize):
        raise MsccError(f"{path} is cut short: some of its bands are missing. Copy it again.")


def _add_labels(cube: StoredCube, labels: list[str]) -> None:
    found = [match for label in labels if (match := _LABEL.search(label))]
    if len(found) == len(labels) and len({match[1] for match in found}) > 1:
        cube.wavelengths = np.array([float(match[1]) for match in found])
        cube.units = found[0][2]


def _add_gdal(cube: StoredCube, path: Path, metadata: str) -> None:
    bands = cube.values.shape[cube.band_axis or 0]
    items = {
        (item.get("name", "").lower(), item.get("sample")): item.text or ""
        for item in parse_xml(path, metadata).iter("Item")
    }

    def texts(name: str) -> list[str]:
        return [items.get((name, str(band)), "") for band in range(bands)]

    def numbers(name: str, default: float) -> Array:
        return np.array([float(text or default) for text in texts(name)])

    _add_labels(cube, texts("description"))
    if all(texts("central_wavelength_um")):
        cube.wavelengths, cube.units = numbers("central_wavelength_um", 0), "um"
    if all(texts("wavelength")):
        cube.wavelengths = numbers("wavelength", 0)
        cube.units = texts("wavelength_units")[0] or items.get(("wavelength_units", None), "")
    if any(texts("scale")) or any(texts("offset")):
        cube.gain, cube.offset = numbers("scale", 1), numbers("offset", 0)
    if len(good := items.get(("bad_bands", None), "").split(",")) == bands:
        cube.good_bands = np.array(good, np.float64) != 0


FORMAT = CubeFormat("TIFF", TIFF_SUFFIXES, read, damage=("tifffile",))
