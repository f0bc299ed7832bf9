"""A spectrum in the XML of IES TM-27-14."""

from pathlib import Path

from mscc_data.formats.curve_files import cells
from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet, stated
from mscc_data.formats.text import parse_xml
from mscc_data.runtime.errors import MsccError


def read(path: Path, text: str) -> list[CurveSet]:
    """The spectrum of an IES TM-27-14 document."""
    points = [e for e in parse_xml(path, text).iter() if e.tag.rpartition("}")[2] == "SpectralData"]
    if not points:
        raise MsccError(f"{path} has no SpectralData, as IES TM-27 has. Save the curves as CSV.")
    wavelengths = cells.to_floats([point.attrib["wavelength"] for point in points])
    return [stated(path, cells.to_floats([point.text or "" for point in points]), wavelengths, [])]


FORMAT = CurveFormat(read, pattern=r"\A\s*<[?!\w]", damage=(ValueError, KeyError))
