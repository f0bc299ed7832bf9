"""The readers of hyperspectral cubes, and the table of their file formats.

Each reader returns a `StoredCube`, which `formats/scenes.py` turns into a `Scene`. To add a format,
write a module that defines a `CubeFormat`, and list that in `FORMATS`. A folder of band images
(`band_images.py`) is not a file, so it is not in the table.
"""

from pathlib import Path

from mscc_data.formats.scene_files import envi, exr, named_arrays, tiff
from mscc_data.formats.scene_files.stored import CubeFormat

FORMATS = [envi.FORMAT, named_arrays.FORMAT, tiff.FORMAT, exr.FORMAT]


def format_by_suffix(path: Path) -> CubeFormat | None:
    """Return the format that has the file's suffix, or None. The disk is not accessed."""
    suffix = path.suffix.lower()
    for cube_format in FORMATS:
        if suffix in cube_format.suffixes:
            return cube_format
    return None


def format_of(path: Path) -> CubeFormat | None:
    """Return the format that a file's suffix, or else a header beside the file, shows, or None."""
    if cube_format := format_by_suffix(path):
        return cube_format
    # An ENVI data file, for example, can have any suffix.
    for cube_format in FORMATS:
        if cube_format.find_files(path):
            return cube_format
    return None


def describe_scene_formats() -> str:
    """List the supported forms of a scene, as a phrase for error messages."""
    *titles, last_title = (cube_format.title for cube_format in FORMATS)
    return (
        f"an {', '.join(titles)} or {last_title} file, a folder of numbered band images, or a zip"
    )
