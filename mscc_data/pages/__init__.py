"""Self-contained HTML pages, which embed their images and so need no network.

A page is a Jinja template that extends `page.html`. Every value that is filled in is escaped.
"""

import base64
from pathlib import Path

import cv2
import jinja2
import numpy as np

from mscc_data.numerics.types import Array
from mscc_data.runtime.saving import save_atomically

# OpenCV takes its settings as one flat sequence, in which each key is followed by its value.
_JPEG_SETTINGS = (
    cv2.IMWRITE_JPEG_QUALITY,
    88,
    # The pages are about colour, so the chroma keeps its full resolution (4:4:4).
    cv2.IMWRITE_JPEG_SAMPLING_FACTOR,
    cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444,
)


def write_page(path: Path, template: Path, **context: object) -> None:
    """Fill in a Jinja template with the variables in `context`, and save the page at `path`."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, Path(__file__).parent]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    html = environment.get_template(template.name).render(context)
    save_atomically(path, html)


def image_data_uri(pixels: Array, lossless: bool = False) -> str:
    """Encode an image as a data URI, by which a page embeds the image.

    Parameters
    ----------
    pixels
        An 8-bit image: grey and shaped (y, x), or RGB and shaped (3, y, x).
    lossless
        Whether to encode the image as PNG rather than as JPEG.

    Returns
    -------
    str
        The value for the `src` attribute of an `<img>` element.
    """
    if pixels.ndim == 3:
        pixels = pixels[::-1].transpose(1, 2, 0)  # OpenCV takes BGR, shaped (y, x, 3).
    image_format = "png" if lossless else "jpeg"
    settings = () if lossless else _JPEG_SETTINGS
    _, encoded = cv2.imencode(f".{image_format}", np.ascontiguousarray(pixels), settings)
    return f"data:image/{image_format};base64,{base64.b64encode(encoded.tobytes()).decode()}"
