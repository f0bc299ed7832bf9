"""Find a cube's wavelengths, scale and bit depth in the metadata of a TIFF file.

TIFF has no standard tag for wavelengths, so programs use their own conventions:

- GDAL, a library for geographic images, writes XML into the tag GDAL_METADATA, or into a sidecar
  file `.aux.xml`.
- OME-TIFF, a format for microscopy, has an XML document with an element for each channel.
- Other programs put JSON or plain text into the tag ImageDescription, or label each page.

In this module, `tiff_file` is an open `tifffile.TiffFile`, and a page is a `tifffile.TiffPage`.
"""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from mscc_data.formats.containers import WAVELENGTH_NAME
from mscc_data.formats.scene_files.stored import StoredCube
from mscc_data.formats.text import parse_xml, read_text
from mscc_data.formats.wavelengths import guess_unit, wavelengths_in_labels
from mscc_data.numerics.types import Array

StatedWavelengths = tuple[Array, str]
"""The wavelength of each band, and their unit as the file spells it. The unit may be empty."""

GdalItems = dict[tuple[str, int | None], str]
"""GDAL's metadata by (lower-case name, band). Bands count from 0; None means the whole image."""

_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:[eE][-+]?\d+)?")
_BAND_ITEM_NAME = re.compile(r"band_(?P<number>\d+)")
_WORD = re.compile(r"[^\s,;{}\[\]]+")  # Text between spaces, commas, semicolons and brackets.
_MIN_LISTED_WAVELENGTHS = 4

# A list in free text, such as `Wavelengths (nm): 400, 410, 420, 430`.
_WAVELENGTH_LIST = re.compile(
    r"""
    wavelengths?\W{0,9}?                            # The word, and some punctuation.
    (?:\(?(?P<unit>[nu]m)\)?)?\W{0,9}?              # Perhaps a unit, and more punctuation.
    (?P<numbers>(?:\d[\d.]*[\s,;]+){3,}\d[\d.]*)    # At least four numbers.
    """,
    re.IGNORECASE | re.VERBOSE,
)


def read_gdal_items(path: Path, page: Any, sidecar: Path | None) -> GdalItems:
    """Collect GDAL's metadata from a page's tags, and from a sidecar file, which overrides them."""
    items: GdalItems = {}
    if xml := page.tags.valueof("GDAL_METADATA"):
        for item in parse_xml(path, xml).iter("Item"):
            sample = item.get("sample")  # GDAL's tag calls a band a sample.
            band = None if sample is None else int(sample)
            items[item.get("name", "").lower(), band] = item.text or ""
    no_data = page.tags.valueof("GDAL_NODATA")
    if no_data is not None:
        # This tag holds for all bands. It is filed under the name that a sidecar file uses.
        items["nodatavalue", 0] = str(no_data)
    if sidecar:
        items.update(_read_gdal_sidecar(sidecar))
    return items


def _read_gdal_sidecar(sidecar: Path) -> GdalItems:
    """Read a file `.aux.xml`, which has a section for the whole image and one for each band."""
    root = parse_xml(sidecar, read_text(sidecar))
    sections: list[tuple[int | None, Element]] = [(None, root)]
    for section in root.findall("PAMRasterBand"):
        band = int(section.get("band", 0)) - 1  # The sidecar counts bands from 1.
        sections.append((band, section))

    items: GdalItems = {}
    for section_band, section in sections:
        # An item is either `<MDI key="name">`, or a child of the section such as `<NoDataValue>`.
        for element in (*section.findall("Metadata/MDI"), *section):
            name = element.get("key", element.tag).lower()
            items[name, section_band] = element.text or ""
    return items


def apply_gdal_items(cube: StoredCube, items: GdalItems) -> None:
    """Set the cube's gain, offset, no-data values and bad bands from GDAL's metadata."""
    band_count = len(cube.values)
    if _texts_by_band(items, "scale") or _texts_by_band(items, "offset"):
        cube.gain = _numbers_by_band(items, "scale", band_count, default=1)
        cube.offset = _numbers_by_band(items, "offset", band_count, default=0)
        cube.full_scale = 1.0
    cube.no_data = tuple({float(text) for text in _texts_by_band(items, "nodatavalue")})
    # Like ENVI's list of bad bands, this has 1 for a good band and 0 for a bad band.
    band_flags = _NUMBER.findall(items.get(("bad_bands", None), ""))
    if len(band_flags) == band_count:
        cube.good_bands = np.array(band_flags, np.float64) != 0


def _texts_by_band(items: GdalItems, name: str) -> list[str]:
    """Return the value of the item `name` for each band that has the item, in the bands' order."""
    bands = [band for item_name, band in items if item_name == name and band is not None]
    return [items[name, band] for band in sorted(bands)]


def _numbers_by_band(items: GdalItems, name: str, band_count: int, default: float) -> Array:
    """Return the item `name` of every band as a number, with `default` where it is missing."""
    return np.array([float(items.get((name, band)) or default) for band in range(band_count)])


def wavelengths_from_gdal(items: GdalItems) -> StatedWavelengths | None:
    """Return the wavelengths in GDAL's items for wavelengths or in its band names, or None."""
    band_units = _texts_by_band(items, "wavelength_units")
    stated_unit = band_units[0] if band_units else items.get(("wavelength_units", None), "")
    for name, unit in (("wavelength", stated_unit), ("central_wavelength_um", "um")):
        # Either each band has an item, or one item for the whole image lists all wavelengths.
        texts = _texts_by_band(items, name) or _NUMBER.findall(items.get((name, None), ""))
        if len(texts) > 1:
            # If no item states the unit, the texts themselves may do so, as in `550 nm`.
            from_labels = None if unit else wavelengths_in_labels(texts)
            return from_labels or (np.array(texts, np.float64), unit)
    descriptions = _texts_by_band(items, "description")
    return wavelengths_in_labels(descriptions) or wavelengths_in_labels(_numbered_band_names(items))


def _numbered_band_names(items: GdalItems) -> list[str]:
    """Return the values of the items `Band_1`, `Band_2` and so on, in the order of the numbers."""
    names_by_number = {}
    for (item_name, _), text in items.items():
        if match := _BAND_ITEM_NAME.fullmatch(item_name):
            names_by_number[int(match["number"])] = text
    return [names_by_number[number] for number in sorted(names_by_number)]


def wavelengths_from_ome(ome: Element | None) -> StatedWavelengths | None:
    """Return the emission wavelengths of OME's channels, or those in their names, or None."""
    if ome is None:
        return None
    # The tags start with an XML namespace, so only their endings are compared.
    first_image = next((element for element in ome.iter() if element.tag.endswith("Pixels")), ())
    channels = [element for element in first_image if element.tag.endswith("Channel")]
    if len(channels) > 1 and all("EmissionWavelength" in channel.attrib for channel in channels):
        texts = [channel.attrib["EmissionWavelength"] for channel in channels]
        unit = channels[0].get("EmissionWavelengthUnit", "nm")
        return np.array(texts, np.float64), unit
    return wavelengths_in_labels([channel.get("Name", "") for channel in channels])


def full_scale_from_ome(ome: Element | None) -> float:
    """Return the largest code that OME's `SignificantBits` allows, or 0 if it is not stated."""
    if ome is not None:
        for element in ome.iter():
            if (bits := element.get("SignificantBits")) is not None:
                return 2.0 ** int(bits) - 1
    return 0.0


def wavelengths_from_tags(tiff_file: Any, pages: list[Any]) -> StatedWavelengths | None:
    """Return the wavelengths in the first page's description or in the pages' labels, or None."""
    description = str(pages[0].description)
    if from_json := _wavelengths_from_json(description):
        return from_json
    if match := _WAVELENGTH_LIST.search(description):
        return np.array(_NUMBER.findall(match["numbers"]), np.float64), match["unit"] or ""
    words = _WORD.findall(description)
    if len(words) >= _MIN_LISTED_WAVELENGTHS and all(map(_NUMBER.fullmatch, words)):
        return wavelengths_in_labels(words)  # The description is nothing but a list of numbers.

    imagej_labels = np.ravel((tiff_file.imagej_metadata or {}).get("Labels", ()))
    page_names = [page.tags.valueof("PageName", "") for page in pages]
    page_descriptions = [page.description for page in pages]
    for labels in (imagej_labels, page_names, page_descriptions):
        if from_labels := wavelengths_in_labels([str(label) for label in labels]):
            return from_labels
    return None


def _wavelengths_from_json(description: str) -> StatedWavelengths | None:
    """Return the numbers under a key such as `wavelengths`, if the description is a JSON object."""
    # These errors mean that the description is not JSON, not an object, or lists no numbers.
    with suppress(ValueError, RecursionError, AttributeError, TypeError):
        for key, value in json.loads(description).items():
            is_named_list = WAVELENGTH_NAME.search(key) and np.size(value) > 1
            # `guess_unit` gives None if the numbers are not wavelengths of light in any usual unit.
            if is_named_list and guess_unit(np.ravel(value)):
                return np.array(value, np.float64).ravel(), ""
    return None
