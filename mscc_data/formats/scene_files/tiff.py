"""TIFF: a page or a sample for each band, with wavelengths from wherever they are stated."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from mscc_data.formats.containers import WAVELENGTH_NAME
from mscc_data.formats.guards import NotACube, reading
from mscc_data.formats.images import TIFF_SUFFIXES
from mscc_data.formats.picture_files import tiff
from mscc_data.formats.scene_files import envi
from mscc_data.formats.scene_files.stored import CubeFormat, StoredCube, of_picture
from mscc_data.formats.text import parse_xml, read_text
from mscc_data.formats.wavelengths import in_labels, unit_of
from mscc_data.numerics.types import Array

_Stated = tuple[Array, str] | None
_Items = dict[tuple[str, int | None], str]
"""GDAL's metadata, by name and band."""

_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:[eE][-+]?\d+)?")
_LISTED = re.compile(
    r"(?i)wavelengths?\W{0,9}?(?:\(?([nu]m)\)?)?\W{0,9}?((?:\d[\d.]*[\s,;]+){3,}\d[\d.]*)"
)


def find(path: Path) -> list[Path]:
    """A TIFF file, and the ENVI header and GDAL's `.aux.xml` that describe it, if there are any."""
    if path.suffix.lower() not in TIFF_SUFFIXES:
        return []
    headers = [h for h in envi.headers_of(path) if envi.find(h)[0] == path][:1]
    notes = (path.with_name(f"{base}.aux.xml") for base in (path.name, path.stem))
    return [path, *headers, *[note for note in notes if note.is_file()][:1]]


def read(path: Path, key: str | None) -> StoredCube:
    """The cube in a TIFF file."""
    cube = read_any(path)
    if cube.axis_is_stated and len(cube.values) == 1:
        raise NotACube(f"{path} holds a picture, not a cube. For band images, give their folder.")
    if cube.axis_is_stated and len(cube.values) <= 4 and cube.wavelengths is None:
        raise NotACube(f"{path} holds a colour picture, not a cube with wavelengths.")
    return cube


def read_any(path: Path) -> StoredCube:
    """A TIFF file's values, however many channels they have."""
    import tifffile

    beside = {file.suffix.lower(): file for file in find(path)[1:]}
    with tifffile.TiffFile(path) as file:
        pages = tiff.pages_of(path, file)
        with reading(path, "a cube with such tags", "tifffile", TypeError, ValueError):
            items = _gdal_items(path, pages[0], beside.get(".xml"))
            ome = parse_xml(path, file.ome_metadata) if file.ome_metadata else None
            stated = _in_gdal(items) or _in_ome(ome) or _in_tags(file, pages)
        picture, is_stated = tiff.picture_of(path, file, pages, len(stated[0]) if stated else 0)
    with reading(path, "a cube with such tags", TypeError, ValueError, OverflowError):
        if 1 < (top := _top_in_ome(ome)) < picture.top and picture.pixels.max() <= top:
            picture.top = top
        cube = of_picture(picture, is_stated)
        cube.wavelengths, cube.units = stated or (None, "")
        _add_gdal(cube, items)
    if ".hdr" in beside:
        envi.describe(cube, beside[".hdr"])
    return cube


def _gdal_items(path: Path, page: Any, sidecar: Path | None) -> _Items:
    items: _Items = {}
    if metadata := page.tags.valueof("GDAL_METADATA"):
        for item in parse_xml(path, metadata).iter("Item"):
            band = None if (sample := item.get("sample")) is None else int(sample)
            items[item.get("name", "").lower(), band] = item.text or ""
    if (no_data := page.tags.valueof("GDAL_NODATA")) is not None:
        items["nodatavalue", 0] = str(no_data)
    if sidecar:
        root = parse_xml(sidecar, read_text(sidecar))
        parts = [(int(b.get("band", 0)) - 1, b) for b in root.findall("PAMRasterBand")]
        for place, part in [(None, root), *parts]:
            for entry in (*part.findall("Metadata/MDI"), *part):
                items[entry.get("key", entry.tag).lower(), place] = entry.text or ""
    return items


def _by_band(items: _Items, name: str) -> list[str]:
    texts = {band: text for (key, band), text in items.items() if key == name and band is not None}
    return [texts[band] for band in sorted(texts)]


def _in_gdal(items: _Items) -> _Stated:
    units = (*_by_band(items, "wavelength_units"), items.get(("wavelength_units", None), ""))[0]
    for name, unit in (("wavelength", units), ("central_wavelength_um", "um")):
        texts = _by_band(items, name) or _NUMBER.findall(items.get((name, None), ""))
        if len(texts) > 1:
            return (not unit and in_labels(texts)) or (np.array(texts, np.float64), unit)
    numbered = {
        int(m[1]): t for (key, _), t in items.items() if (m := re.fullmatch(r"band_(\d+)", key))
    }
    labels = [numbered[band] for band in sorted(numbered)]
    return in_labels(_by_band(items, "description")) or in_labels(labels)


def _in_ome(ome: Element | None) -> _Stated:
    pixels = (
        next((e for e in ome.iter() if e.tag.endswith("Pixels")), ()) if ome is not None else ()
    )
    channels = [element for element in pixels if element.tag.endswith("Channel")]
    if len(channels) > 1 and all("EmissionWavelength" in channel.attrib for channel in channels):
        values = np.array(
            [channel.attrib["EmissionWavelength"] for channel in channels], np.float64
        )
        return values, channels[0].get("EmissionWavelengthUnit", "nm")
    return in_labels([channel.get("Name", "") for channel in channels])


def _top_in_ome(ome: Element | None) -> float:
    """The largest code that it states, or 0."""
    depths = (element.get("SignificantBits") for element in (() if ome is None else ome.iter()))
    return 2.0 ** int(next((bits for bits in depths if bits is not None), 0)) - 1


def _in_tags(file: Any, pages: list[Any]) -> _Stated:
    description = str(pages[0].description)
    with suppress(ValueError, AttributeError, TypeError):
        for key, value in json.loads(description).items():
            if WAVELENGTH_NAME.search(key) and np.size(value) > 1 and unit_of(np.ravel(value)):
                return np.array(value, np.float64).ravel(), ""
    if listed := _LISTED.search(description):
        return np.array(_NUMBER.findall(listed[2]), np.float64), listed[1] or ""
    words = re.findall(r"[^\s,;{}\[\]]+", description)
    if len(words) > 3 and all(map(_NUMBER.fullmatch, words)):
        return in_labels(words)
    lists = (
        np.ravel((file.imagej_metadata or {}).get("Labels", ())),
        [page.tags.valueof("PageName", "") for page in pages],
        [page.description for page in pages],
    )
    return next(filter(None, (in_labels(list(map(str, labels))) for labels in lists)), None)


def _add_gdal(cube: StoredCube, items: _Items) -> None:
    bands = len(cube.values)
    if _by_band(items, "scale") or _by_band(items, "offset"):
        cube.top = 1.0
        cube.gain, cube.offset = (
            np.array([float(items.get((name, band)) or default) for band in range(bands)])
            for name, default in (("scale", 1), ("offset", 0))
        )
    cube.no_data = tuple({float(text) for text in _by_band(items, "nodatavalue")})
    if len(good := _NUMBER.findall(items.get(("bad_bands", None), ""))) == bands:
        cube.good_bands = np.array(good, np.float64) != 0


FORMAT = CubeFormat(
    "TIFF",
    TIFF_SUFFIXES,
    read,
    ("tifffile", "imagecodecs"),
    (".hdr", ".aux.xml", ".tif.aux.xml"),
    find,
)
