"""Read a spectrum from an IES TM-27-14 file, the lighting industry's XML format (`.spdx`).

Each point is an element such as `<SpectralData wavelength="400">0.5</SpectralData>`.
The element `SpectralQuantity` says what was measured.
"""

from pathlib import Path
from xml.etree.ElementTree import Element

from mscc_data.formats.curve_files import cells
from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet, make_curve_set
from mscc_data.formats.text import parse_xml
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

# A text that starts with an XML declaration, a comment, a DOCTYPE or TM-27's root element, or that
# starts with any other tag and ends with `>`. The end matters because the first cell of a text
# table may hold markup too.
_XML_DOCUMENT = r"(?s)\A\s*<(\?xml|!|IESTM|\w.*>\s*\Z)"


def read(path: Path, text: str, _wavelengths: FloatArray | None) -> list[CurveSet]:
    """Read the document's spectrum as a set of one curve."""
    root = parse_xml(path, text)
    points = _find_elements(root, "SpectralData")
    if not points:
        raise MsccError(
            f"{path} has no SpectralData elements, so it is not an IES TM-27 spectrum. Save the "
            "curves as CSV."
        )
    wavelengths = cells.parse_numbers([point.attrib["wavelength"] for point in points])
    values = cells.parse_numbers([point.text or "" for point in points])
    quantity = " ".join(element.text or "" for element in _find_elements(root, "SpectralQuantity"))
    return [make_curve_set(path, values, wavelengths, names=[], heading=quantity)]


def _find_elements(root: Element, name: str) -> list[Element]:
    """Return the elements of this name at any depth, whatever their XML namespace."""
    # ElementTree writes a tag with a namespace as "{namespace}name".
    return [element for element in root.iter() if element.tag.rpartition("}")[2] == name]


FORMAT = CurveFormat(read, text_pattern=_XML_DOCUMENT, damage_signs=(ValueError, KeyError))
