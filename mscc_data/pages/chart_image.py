"""Drawing of a line chart as pixels, for image files, where no browser can draw the chart's SVG."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from mscc_data.numerics.types import Array
from mscc_data.pages.charts import Chart
from mscc_data.runtime.text import for_terminal

_PIXELS_PER_UNIT = 2  # Pixels of the result for each unit of the chart's drawing coordinates.
_SUPERSAMPLING = 2  # Pillow's lines are jagged, so the chart is drawn larger and then reduced.
_CANVAS_SCALE = _PIXELS_PER_UNIT * _SUPERSAMPLING

# Sizes in the chart's drawing coordinates.
_FONT_SIZE = 9
_LEGEND_WIDTH = 130
_LEGEND_ROW_HEIGHT = 13

_MAX_LEGEND_ENTRIES = 18
_MAX_NAME_LENGTH = 24

_TEXT_COLOUR = "#3c3c3c"
_GRID_COLOUR = "#dcdcdc"

# Pillow's anchors, which say what point of a text lies at the given position.
_CENTRE = "mm"
_MIDDLE_LEFT = "lm"
_MIDDLE_RIGHT = "rm"


def draw_line_chart(chart: Chart) -> Array:
    """Draw a chart's lines, with a legend on the right, as 8-bit RGB shaped (3, y, x)."""
    width, height = chart.size
    canvas = _Canvas(width + _LEGEND_WIDTH, height)
    _draw_axes(canvas, chart)
    for line in chart.marks:
        canvas.draw_line(line.points, line.colour, thickness=2)
    _draw_legend(canvas, chart)
    return canvas.to_array()


class _Canvas:
    """A white, supersampled image that takes positions in the chart's drawing coordinates."""

    def __init__(self, width: int, height: int) -> None:
        self._image = Image.new("RGB", (_CANVAS_SCALE * width, _CANVAS_SCALE * height), "white")
        self._draw = ImageDraw.Draw(self._image)
        self._font = ImageFont.load_default(_CANVAS_SCALE * _FONT_SIZE)

    def draw_line(self, points: list[tuple[float, float]], colour: str, thickness: int) -> None:
        """Draw a line through (x, y) points. The thickness is in pixels of the result."""
        scaled_points = [(_CANVAS_SCALE * x, _CANVAS_SCALE * y) for x, y in points]
        self._draw.line(scaled_points, colour, thickness * _SUPERSAMPLING)

    def draw_text(self, text: str, x: float, y: float, anchor: str) -> None:
        position = (_CANVAS_SCALE * x, _CANVAS_SCALE * y)
        self._draw.text(position, text, _TEXT_COLOUR, self._font, anchor)

    def to_array(self) -> Array:
        """Return the image at its final size, as 8-bit RGB shaped (3, y, x)."""
        return np.asarray(self._image.reduce(_SUPERSAMPLING)).transpose(2, 0, 1)


def _draw_axes(canvas: _Canvas, chart: Chart) -> None:
    """Draw the grid lines, the tick labels and the title of the x axis."""
    left, top, right, bottom = chart.frame
    for x, label in chart.x_ticks:
        canvas.draw_line([(x, top), (x, bottom)], _GRID_COLOUR, thickness=1)
        canvas.draw_text(label, x, bottom + 10, _CENTRE)
    for y, label in chart.y_ticks:
        canvas.draw_line([(left, y), (right, y)], _GRID_COLOUR, thickness=1)
        canvas.draw_text(label, left - 5, y, _MIDDLE_RIGHT)
    canvas.draw_text(chart.x_label, (left + right) / 2, bottom + 27, _CENTRE)


def _draw_legend(canvas: _Canvas, chart: Chart) -> None:
    """Draw the colours and names of the first lines, and the number of lines that are left out."""
    legend_left, _ = chart.size
    _, top, _, _ = chart.frame

    def row_centre(row: int) -> float:
        return top + (row + 0.5) * _LEGEND_ROW_HEIGHT

    for row, line in enumerate(chart.marks[:_MAX_LEGEND_ENTRIES]):
        y = row_centre(row)
        canvas.draw_line([(legend_left, y), (legend_left + 10, y)], line.colour, thickness=4)
        canvas.draw_text(_legend_label(line.title), legend_left + 14, y, _MIDDLE_LEFT)
    omitted_count = len(chart.marks) - _MAX_LEGEND_ENTRIES
    if omitted_count > 0:
        y = row_centre(_MAX_LEGEND_ENTRIES)
        canvas.draw_text(f"and {omitted_count:,} more", legend_left, y, _MIDDLE_LEFT)


def _legend_label(title: str) -> str:
    """Shorten a title to one line without control characters that fits the legend."""
    label = " ".join(for_terminal(title).split())
    if len(label) <= _MAX_NAME_LENGTH:
        return label
    return label[: _MAX_NAME_LENGTH - len("...")] + "..."
