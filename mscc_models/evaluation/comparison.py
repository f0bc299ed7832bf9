"""`comparison.png`: each method's result for one sample, between its input and its truth."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mscc_data.runtime.saving import save_whole
from mscc_data.runtime.text import for_terminal
from mscc_models.evaluation.page import MAP_TOP, MOST_PICTURED, sample_images, sample_title
from mscc_models.evaluation.scoring import Result

_COLUMNS = ("Input, with a gamma", "Result", "Truth", f"Delta E00, 0 to {MAP_TOP:g}")
_SIDE, _LEFT, _TOP, _GAP, _DPI = 256, 190, 62, 4, 100  # In pixels.


def write_comparison(path: Path, results: Sequence[Result]) -> None:
    """A row for each of the first camera's results, on the first one's median sample."""
    first = results[0]
    shown = [r for r in results if r.labelled.camera == first.labelled.camera][:MOST_PICTURED]
    index = int(np.argsort(first.scores[:, 0])[len(first.scores) // 2])
    rows = [sample_images(result, index) for result in shown]
    scale = max(1, _SIDE // max(rows[0][0].shape[1:]))
    down, across = max(60, rows[0][0].shape[1] * scale) + _GAP, _SIDE + _GAP
    width, height = _LEFT + len(_COLUMNS) * across, _TOP + len(rows) * down
    figure = Figure((width / _DPI, height / _DPI), _DPI)

    def write(text: str, x: float, y: float) -> None:
        figure.text(x / width, 1 - y / height, text, va="center", size=10, parse_math=False)

    write(for_terminal(f"{first.labelled.camera}: {sample_title(first, index)}"), 8, 16)
    for column, heading in enumerate(_COLUMNS):
        write(heading, _LEFT + column * across, _TOP - 14)
    for row, (result, images) in enumerate(zip(shown, rows, strict=True)):
        label = textwrap.fill(for_terminal(result.labelled.label), 21, max_lines=3)
        write(f"{label}\nDelta E00 {result.scores[index, 0]:.2f}", 8, _TOP + (row + 0.5) * down)
        for column, image in enumerate(images):
            pixels = image.repeat(scale, 1).repeat(scale, 2).transpose(1, 2, 0)
            figure.figimage(
                pixels, _LEFT + column * across, height - _TOP - row * down - len(pixels)
            )
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(picture, format="png", dpi=_DPI)
    save_whole(path, picture.getvalue())
