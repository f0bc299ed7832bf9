"""A spectrum in the XML of IES TM-27-14."""

from pathlib import Path

from mscc_data.formats.curve_files import cells
from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet, stated
from mscc_data.formats.text import parse_xml
from mscc_data.runtime.errors import MsccError


def read(path: Path, text: str) -> list[CurveSet]:
    """The spectrum of an IES TM-27-14 document."""
    elements = [(e.tag.rpartition("}")[2], e) for e in parse_xml(path, text).iter()]
    points = [element for tag, element in elements if tag == "SpectralData"]
    if not points:
        raise MsccError(f"{path} has no SpectralData, as IES TM-27 has. Save the curves as CSV.")
    wavelengths = cells.to_floats([point.attrib["wavelength"] for point in points])
    values = cells.to_floats([point.text or "" for point in points])
    quantity = " ".join(e.text or "" for tag, e in elements if tag == "SpectralQuantity")
    return [stated(path, values, wavelengths, [], heading=quantity)]


# A table's first cell may hold markup too, but its last character is no `>`.
FORMAT = CurveFormat(
    read, pattern=r"(?s)\A\s*<(\?xml|!|IESTM|\w.*>\s*\Z)", damage=(ValueError, KeyError)
)
