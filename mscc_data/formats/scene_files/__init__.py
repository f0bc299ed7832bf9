"""One module for each way of saving a cube, and the table of those that are a file."""

from pathlib import Path

from mscc_data.formats.scene_files import envi, exr, named_arrays, tiff
from mscc_data.formats.scene_files.stored import CubeFormat

FORMATS = [envi.FORMAT, named_arrays.FORMAT, tiff.FORMAT, exr.FORMAT]


def format_by_suffix(path: Path) -> CubeFormat | None:
    """The format that a file's name shows."""
    return next((known for known in FORMATS if path.suffix.lower() in known.suffixes), None)


def format_of(path: Path) -> CubeFormat | None:
    """The format that a file's name shows, or else the files beside it."""
    return format_by_suffix(path) or next((known for known in FORMATS if known.find(path)), None)


def kinds_of_scene() -> str:
    """What can be read, for a message."""
    *titles, last = (known.title for known in FORMATS)
    return f"an {', '.join(titles)} or {last} file, a folder of numbered band images, or a zip"
