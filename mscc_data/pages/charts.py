"""The geometry of line, dot and bar charts, which the template `charts.html` draws as SVG.

A chart converts data values to *drawing coordinates*. These are the units of the SVG's view box,
with the origin at the top left and y growing downwards.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

PALETTE = ("#d9483b", "#2f9e55", "#3b76d9", "#d98e1f", "#9259c9", "#1fa6ad", "#c9549b", "#868686")
"""Colours that stand out on light and dark pages. Red, green and blue come first, for cameras."""

_WIDTH = 440
_HEIGHT = 290
_LEFT_MARGIN = 48
_RIGHT_MARGIN = 14
_TOP_MARGIN = 10
_BOTTOM_MARGIN = 42

_MAX_TICK_INTERVALS = 6
_TICK_TOLERANCE = 1e-9  # In steps. A tick at the end of an axis is kept despite a rounding error.


@dataclass(frozen=True)
class Shape:
    """One line, dot or bar of a chart.

    Attributes
    ----------
    points
        (x, y) pairs in drawing coordinates: the vertices of a line, the centre of a dot, or the top
        left corner of a bar.
    colour
        A CSS colour.
    title
        The shape's name, for its tooltip or a legend.
    key
        The SVG element's `data-key`, by which a page's script finds the shape.
    width
        The width of a bar, which reaches from its point down to the x axis. 0 for other shapes.
    """

    points: list[tuple[float, float]]
    colour: str
    title: str
    key: str
    width: float = 0


@dataclass
class Chart:
    """A chart with two linear axes.

    Attributes
    ----------
    x_label, y_label
        The titles of the axes.
    x_range, y_range
        The lowest and the highest data value of each axis. A value outside is drawn at the edge.
    marks
        The shapes that were added, in the order in which they are drawn.
    categories
        If given, the tick labels for x = 0, 1, 2 and so on, in place of numbers.
    size
        The chart's width and height, in drawing coordinates.
    frame
        The left, top, right and bottom edges of the plot area, in drawing coordinates.
    """

    x_label: str
    y_label: str
    x_range: Sequence[float]
    y_range: Sequence[float]
    marks: list[Shape] = field(default_factory=list)
    categories: Sequence[str] = ()

    size = (_WIDTH, _HEIGHT)
    frame = (_LEFT_MARGIN, _TOP_MARGIN, _WIDTH - _RIGHT_MARGIN, _HEIGHT - _BOTTOM_MARGIN)

    def add(self, x: ArrayLike, y: ArrayLike, colour: str, title: str, key: object = "") -> None:
        """Add a line through the data values (x, y), or a dot if there is only one point."""
        x_positions = self._x_positions(np.ravel(x))
        y_positions = self._y_positions(np.ravel(y))
        points = list(zip(x_positions, y_positions, strict=True))
        self.marks.append(Shape(points, colour, title, str(key)))

    def add_bar(
        self, x_span: tuple[float, float], y: float, colour: str, title: str, key: object
    ) -> None:
        """Add a bar that lies between two data values of x, and reaches up to the value `y`."""
        left, right = self._x_positions(x_span)
        (top,) = self._y_positions([y])
        self.marks.append(Shape([(left, top)], colour, title, str(key), round(right - left, 1)))

    @property
    def x_ticks(self) -> list[tuple[float, str]]:
        """The drawing coordinate and the label of each tick on the x axis."""
        if self.categories:
            positions = self._x_positions(range(len(self.categories)))
            return list(zip(positions, self.categories, strict=True))
        values = _tick_values(*self.x_range)
        labels = [f"{value:g}" for value in values]
        return list(zip(self._x_positions(values), labels, strict=True))

    @property
    def y_ticks(self) -> list[tuple[float, str]]:
        """The drawing coordinate and the label of each tick on the y axis."""
        values = _tick_values(*self.y_range)
        labels = [f"{value:g}" for value in values]
        return list(zip(self._y_positions(values), labels, strict=True))

    def _x_positions(self, values: ArrayLike) -> list[float]:
        left, _, right, _ = self.frame
        return _to_drawing_coordinates(values, self.x_range, (left, right))

    def _y_positions(self, values: ArrayLike) -> list[float]:
        _, top, _, bottom = self.frame
        return _to_drawing_coordinates(values, self.y_range, (bottom, top))


def _to_drawing_coordinates(
    values: ArrayLike, data_range: Sequence[float], axis_ends: tuple[int, int]
) -> list[float]:
    """Map data values linearly onto an axis, clipped to its ends and rounded to one decimal."""
    positions = np.interp(np.asarray(values, float), data_range, axis_ends)
    return list(positions.round(1).tolist())


def _tick_values(low: float, high: float) -> list[float]:
    """Choose ticks from `low` to `high`, at the multiples of 1, 2 or 5 times a power of ten."""
    span = (high - low) or 1
    min_step = span / _MAX_TICK_INTERVALS
    power_of_ten = 10 ** math.floor(math.log10(min_step))
    round_steps = [power_of_ten * factor for factor in (1, 2, 5, 10)]
    step = next(candidate for candidate in round_steps if candidate >= min_step)
    first_multiple = math.ceil(low / step - _TICK_TOLERANCE)
    last_multiple = math.floor(high / step + _TICK_TOLERANCE)
    multiples = range(first_multiple, last_multiple + 1)
    # Rounding to 12 digits turns a product such as 0.30000000000000004 into 0.3.
    return [float(f"{multiple * step:.12g}") for multiple in multiples]
