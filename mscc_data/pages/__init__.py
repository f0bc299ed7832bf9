"""Self-contained HTML pages. Templates extend `page.html`, and every value in them is escaped."""

import base64
from pathlib import Path

import cv2
import jinja2
import numpy as np

from mscc_data.numerics.types import Array
from mscc_data.runtime.saving import save_whole

_JPEG = (
    *(cv2.IMWRITE_JPEG_QUALITY, 88),
    # Colour is the subject, so it keeps its full resolution.
    *(cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444),
)


def write_page(path: Path, template: Path, **context: object) -> None:
    """Fill in a Jinja template, and write the page."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, Path(__file__).parent]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    save_whole(path, environment.get_template(template.name).render(context))


def picture(pixels: Array, lossless: bool = False) -> str:
    """8-bit pixels, (y, x) or RGB (3, y, x), as a data URI."""
    image = np.ascontiguousarray(pixels[::-1].transpose(1, 2, 0) if pixels.ndim == 3 else pixels)
    kind, settings = ("png", ()) if lossless else ("jpeg", _JPEG)
    encoded = cv2.imencode(f".{kind}", image, settings)[1]
    return f"data:image/{kind};base64,{base64.b64encode(encoded.tobytes()).decode()}"
