"""The tables that `mscc-predict` prints.

A *report* is the dictionary that `mscc_models.predict` returns for one capture. It holds the
settings, and whatever the method estimated. The key `cct` is the illuminant's correlated colour
temperature in kelvin.
"""

from collections.abc import Iterator
from typing import Any

_Report = dict[str, Any]
_Row = tuple[str, str]
"""A label and its text."""

# The keys of a report that have a row in a set format, or that only --json shows. Any other key is
# an output particular to the method, and is printed as it is.
_KNOWN_KEYS = {
    # The files and settings.
    "input",
    "output",
    "space",
    "brightness",
    "lut",
    "method",
    "camera",
    "camera_source",
    "ms_sensor",
    "recipe",
    # The estimates and scores.
    "illuminant_rgb",
    "cct",
    "wavelengths",
    "spectrum",
    "terms",
    "cct_map",
    "chart",
    # Too large for a table.
    "spectrum_map",
    "matrix_map",
}


def capture_table(report: _Report) -> list[_Row]:
    """Format the report of a single capture in full, as (label, text) rows."""
    return [
        *_settings_rows(report),
        *_illuminant_rows(report),
        *_matrix_rows(report),
        *_other_output_rows(report),
        *_chart_rows(report),
    ]


def folder_table(reports: list[_Report]) -> list[tuple[str, ...]]:
    """Format one row for each capture: its output, colour temperature, chart score and camera."""
    rows: list[tuple[str, ...]] = []
    for report in reports:
        temperature = f"{report['cct']} K" if "cct" in report else ""
        score = f"Delta E00 {report['chart']['mean_delta_e00']:.2f}" if "chart" in report else ""
        rows.append((report["output"], temperature, score, _describe_camera(report)))
    return rows


def _settings_rows(report: _Report) -> Iterator[_Row]:
    """Yield the rows that name the output files, the method and the camera."""
    brightness = f", brightness {report['brightness']:g}" if "brightness" in report else ""
    yield "output", f"{report['output']} ({report['space']}{brightness})"
    if "lut" in report:
        yield "lut", report["lut"]

    method = report["method"]
    if report["ms_sensor"]:
        method += f" for {report['ms_sensor']}"
    if report["recipe"]:
        method += f", recipe {report['recipe']}"
    yield "method", method

    if camera := _describe_camera(report):
        yield "camera", camera


def _illuminant_rows(report: _Report) -> Iterator[_Row]:
    """Yield the estimated illuminant's temperature, RGB, spectrum and map of temperatures."""
    if "cct" in report:
        illuminant = f"{report['cct']} K"
        if camera_rgb := report.get("illuminant_rgb"):
            illuminant += f"; camera RGB {_format_numbers(camera_rgb, '.4f')}"
        yield "light", illuminant
    if "spectrum" in report:
        yield "spectrum", f"400 to 700 nm by 10: {_format_numbers(report['spectrum'], '.2f')}"
    for index, temperatures in enumerate(report.get("cct_map", ())):
        label = "map, in K" if index == 0 else ""
        yield label, _format_numbers(temperatures, "6d")


def _matrix_rows(report: _Report) -> Iterator[_Row]:
    """Yield the colour matrix to XYZ, below a header that names each column's term, such as R."""
    if "terms" not in report:
        return
    yield "matrix", " ".join(f"{term:>9}" for term in report["terms"])
    for component, coefficients in zip("XYZ", report["matrix"], strict=True):
        yield f"  {component}", _format_numbers(coefficients, "9.4f")


def _other_output_rows(report: _Report) -> Iterator[_Row]:
    """Yield, as plain text, the method's outputs that no other row shows."""
    for key, value in report.items():
        # `_matrix_rows` shows a matrix only if its terms are named.
        is_in_matrix_rows = key == "matrix" and "terms" in report
        if key not in _KNOWN_KEYS and not is_in_matrix_rows:
            yield key, str(value)


def _chart_rows(report: _Report) -> Iterator[_Row]:
    """Yield a ColorChecker's mean error, exposure and error for each patch, if it was scored."""
    chart = report.get("chart")
    if not chart:
        return
    yield "chart", f"mean Delta E00 {chart['mean_delta_e00']:.2f}; see {chart['picture']}"
    yield "  exposure", f"times {chart['exposure']:.3g}, which matches the four middle greys"
    for patch, error in chart["delta_e00"].items():
        yield f"  {patch}", f"{error:5.2f}"


def _describe_camera(report: _Report) -> str:
    """Join the camera's name and the source of its data, leaving out whichever is missing."""
    parts = (report["camera"], report["camera_source"])
    return ": ".join(part for part in parts if part)


def _format_numbers(values: list[float], number_format: str) -> str:
    return " ".join(format(value, number_format) for value in values)
