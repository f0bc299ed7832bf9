"""`comparison.png`: one sample as each method corrects it, beside its input, truth and error."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mscc_data.numerics.types import Array
from mscc_data.runtime.saving import save_atomically
from mscc_data.runtime.text import for_terminal
from mscc_models.evaluation.result import Result
from mscc_models.evaluation.sample_images import (
    ERROR_MAP_MAX,
    MAX_PICTURED_RESULTS,
    describe_sample,
    render_sample,
)

_HEADINGS = ("Input, with a gamma", "Result", "Truth", f"Delta E00, 0 to {ERROR_MAP_MAX:g}")
_DPI = 100
_LABEL_CHARACTERS = 21  # In each line of a row's label.
_LABEL_LINES = 3

# The layout, in pixels.
_IMAGE_SIDE = 256
_GAP = 4
_MIN_IMAGE_HEIGHT = 60  # Leaves room for a row's label.
_LEFT_MARGIN = 190  # Holds the rows' labels.
_TOP_MARGIN = 62  # Holds the title and the headings.
_TEXT_X = 8
_TITLE_Y = 16
_HEADINGS_Y = 48


class _Canvas:
    """A Matplotlib figure whose positions are in pixels from the top left corner."""

    def __init__(self, width: int, height: int) -> None:
        self._width = width
        self._height = height
        self._figure = Figure((width / _DPI, height / _DPI), _DPI)

    def write(self, text: str, left: float, middle: float) -> None:
        """Draw text that starts at `left`, and is centred vertically on `middle`."""
        x = left / self._width
        y = 1 - middle / self._height
        self._figure.text(x, y, text, va="center", size=10, parse_math=False)

    def paste(self, image: Array, left: int, top: int, zoom: int) -> None:
        """Draw an image (3, y, x), with each of its pixels repeated `zoom` times each way."""
        pixels = image.repeat(zoom, axis=1).repeat(zoom, axis=2).transpose(1, 2, 0)
        self._figure.figimage(pixels, left, self._height - top - len(pixels))

    def encode_png(self) -> bytes:
        """Return the picture as the content of a PNG file."""
        file = io.BytesIO()
        with warnings.catch_warnings():
            # A user's names may be in a script that the font lacks.
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            self._figure.savefig(file, format="png", dpi=_DPI)
        return file.getvalue()


def write_comparison(path: Path, results: Sequence[Result]) -> None:
    """Draw a row for each result of the first camera, on the first result's median sample."""
    first = results[0]
    shown = [result for result in results if result.camera == first.camera][:MAX_PICTURED_RESULTS]
    metric = first.primary_metric
    ranking = np.argsort(first.scores[metric.key])
    index = int(ranking[len(ranking) // 2])
    image_rows = [render_sample(result, index) for result in shown]

    _, image_height, image_width = image_rows[0].raw_input.shape
    zoom = max(1, _IMAGE_SIDE // max(image_height, image_width))
    row_height = max(_MIN_IMAGE_HEIGHT, image_height * zoom) + _GAP
    column_width = _IMAGE_SIDE + _GAP
    canvas = _Canvas(
        width=_LEFT_MARGIN + len(_HEADINGS) * column_width,
        height=_TOP_MARGIN + len(shown) * row_height,
    )

    title = for_terminal(f"{first.camera}: {describe_sample(first, index)}")
    canvas.write(title, _TEXT_X, _TITLE_Y)
    for column, heading in enumerate(_HEADINGS):
        canvas.write(heading, _LEFT_MARGIN + column * column_width, _HEADINGS_Y)
    for row, (result, images) in enumerate(zip(shown, image_rows, strict=True)):
        top = _TOP_MARGIN + row * row_height
        label = textwrap.fill(for_terminal(result.label), _LABEL_CHARACTERS, max_lines=_LABEL_LINES)
        score = result.scores[metric.key][index]
        canvas.write(f"{label}\n{metric.title} {score:.2f}", _TEXT_X, top + row_height / 2)
        for column, image in enumerate(images):
            canvas.paste(image, _LEFT_MARGIN + column * column_width, top, zoom)
    save_atomically(path, canvas.encode_png())
