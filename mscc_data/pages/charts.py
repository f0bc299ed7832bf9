"""The geometry of the pages' charts. `charts.html` draws it as SVG."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

PALETTE = ("#d9483b", "#2f9e55", "#3b76d9", "#d98e1f", "#9259c9", "#1fa6ad", "#c9549b", "#868686")
"""Red, green and blue first, for cameras. All stand out on a light and a dark page."""

_WIDTH, _HEIGHT = 440, 290
_LEFT, _RIGHT, _TOP, _BOTTOM = 48, 14, 10, 42


@dataclass(frozen=True)
class Mark:
    """A line through `points`, or a dot if there is one. A page's script finds it by `key`."""

    points: list[tuple[float, float]]
    colour: str
    title: str
    key: str
    width: float = 0
    """Above 0 for a bar, which hangs from its one point down to the axis."""


@dataclass
class Chart:
    """Two linear axes, and marks on them in the SVG's own units."""

    x_label: str
    y_label: str
    x_range: Sequence[float]
    y_range: Sequence[float]
    marks: list[Mark] = field(default_factory=list)
    categories: Sequence[str] = ()
    """The labels of x = 0, 1, 2 and so on, in place of numbers."""

    size = _WIDTH, _HEIGHT
    frame = _LEFT, _TOP, _WIDTH - _RIGHT, _HEIGHT - _BOTTOM

    def add(self, x: ArrayLike, y: ArrayLike, colour: str, title: str, key: object = "") -> None:
        """Add a line, or a dot."""
        points = zip(self._across(np.ravel(x)), self._down(np.ravel(y)), strict=True)
        self.marks.append(Mark(list(points), colour, title, str(key)))

    def add_bar(
        self, span: tuple[float, float], y: float, colour: str, title: str, key: object
    ) -> None:
        """Add a bar that covers a `span` of x."""
        (left, right), (top,) = self._across(span), self._down([y])
        self.marks.append(Mark([(left, top)], colour, title, str(key), round(right - left, 1)))

    @property
    def x_ticks(self) -> list[tuple[float, str]]:
        """Each tick's position and label."""
        if self.categories:
            return list(
                zip(self._across(range(len(self.categories))), self.categories, strict=True)
            )
        ticks = _ticks(*self.x_range)
        return list(zip(self._across(ticks), (f"{tick:g}" for tick in ticks), strict=True))

    @property
    def y_ticks(self) -> list[tuple[float, str]]:
        """Each tick's position and label."""
        ticks = _ticks(*self.y_range)
        return list(zip(self._down(ticks), (f"{tick:g}" for tick in ticks), strict=True))

    def _across(self, values: ArrayLike) -> list[float]:
        return _scale(values, self.x_range, (self.frame[0], self.frame[2]))

    def _down(self, values: ArrayLike) -> list[float]:
        return _scale(values, self.y_range, (self.frame[3], self.frame[1]))


def _scale(values: ArrayLike, span: Sequence[float], ends: tuple[int, int]) -> list[float]:
    return list(np.interp(np.asarray(values, float), span, ends).round(1).tolist())


def _ticks(low: float, high: float) -> list[float]:
    rough = (high - low or 1) / 6
    power = 10 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return [float(f"{count * step:.12g}") for count in counts]
