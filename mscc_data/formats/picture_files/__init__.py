"""Image files as their tags mean them, one module a format. Scenes and captures share these."""

from pathlib import Path

from mscc_data.formats.guards import reading
from mscc_data.formats.images import IMAGE_SUFFIXES
from mscc_data.formats.picture_files import exr, plain, tiff
from mscc_data.formats.picture_files.picture import Picture

SUFFIXES = (*IMAGE_SUFFIXES, ".exr")


def read_picture(path: Path) -> Picture:
    """A grey or colour image."""
    with reading(path, "an image", "tifffile", "imagecodecs", "PIL", UnicodeError):
        content = path.read_bytes()
        if content.startswith(b"v/1\x01"):
            return exr.read(path)
        if not content.startswith((b"II", b"MM")):
            return plain.read(path, content)
        import tifffile

        with tifffile.TiffFile(path) as file:
            return tiff.picture_of(path, file, tiff.pages_of(path, file))[0]
