"""A chart of lines as pixels, for where there is no browser to draw `charts.html`."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from mscc_data.numerics.types import Array
from mscc_data.pages.charts import Chart
from mscc_data.runtime.text import for_terminal

_SCALE, _SMOOTHING = 2, 2  # Pillow's lines are jagged, so it draws larger than the result.
_TEXT, _LINE_HEIGHT, _LEGEND_WIDTH = 9, 13, 130  # In the chart's units.
_MOST_NAMED, _LONGEST_NAME = 18, 24
_INK, _RULE = "#3c3c3c", "#dcdcdc"


def line_picture(chart: Chart) -> Array:
    """RGB (3, y, x) of a chart's lines, with a legend of the first ones."""
    scale, (width, height) = _SCALE * _SMOOTHING, chart.size
    left, top, right, bottom = chart.frame
    image = Image.new("RGB", (scale * (width + _LEGEND_WIDTH), scale * height), "white")
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(scale * _TEXT)

    def line(points: list[tuple[float, float]], colour: str, thickness: int) -> None:
        pen.line([(scale * x, scale * y) for x, y in points], colour, thickness * _SMOOTHING)

    def write(text: str, x: float, y: float, anchor: str) -> None:
        pen.text((scale * x, scale * y), text, _INK, font, anchor)

    for x, label in chart.x_ticks:
        line([(x, top), (x, bottom)], _RULE, 1)
        write(label, x, bottom + 10, "mm")
    for y, label in chart.y_ticks:
        line([(left, y), (right, y)], _RULE, 1)
        write(label, left - 5, y, "rm")
    write(chart.x_label, (left + right) / 2, bottom + 27, "mm")
    for mark in chart.marks:
        line(mark.points, mark.colour, 2)
    for place, mark in enumerate(chart.marks[:_MOST_NAMED]):
        y, name = top + (place + 0.5) * _LINE_HEIGHT, " ".join(for_terminal(mark.title).split())
        line([(width, y), (width + 10, y)], mark.colour, 4)
        shown = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 3]}..."
        write(shown, width + 14, y, "lm")
    if (others := len(chart.marks) - _MOST_NAMED) > 0:
        write(f"and {others:,} more", width, top + (_MOST_NAMED + 0.5) * _LINE_HEIGHT, "lm")
    return np.asarray(image.reduce(_SMOOTHING)).transpose(2, 0, 1)
