"""Read image files together with the tags that say what their pixels mean.

Each module reads one family of formats into a `Picture`. Both the readers of scenes and
`mscc-predict` use this package.
"""

from pathlib import Path

from mscc_data.formats.guards import diagnose_read_errors
from mscc_data.formats.images import IMAGE_SUFFIXES, TIFF_SIGNATURES
from mscc_data.formats.picture_files import common_formats, exr, tiff
from mscc_data.formats.picture_files.picture import Picture

SUFFIXES = (*IMAGE_SUFFIXES, ".exr")
"""The suffixes of the files that `read_picture` reads."""

_EXR_SIGNATURE = b"v/1\x01"


def read_picture(path: Path) -> Picture:
    """Read a grey or colour image. The file's first bytes decide the format, not its suffix.

    Parameters
    ----------
    path
        A PNG, JPEG, BMP, PGM, PPM, TIFF or OpenEXR file.

    Returns
    -------
    Picture
        The upright pixels, with the full scale, the gamma and the mask that the file states.

    Raises
    ------
    MsccError
        If the file is missing or damaged, or holds no such image.
    """
    with diagnose_read_errors(path, "an image", "tifffile", "imagecodecs", "PIL", UnicodeError):
        content = path.read_bytes()
        if content.startswith(_EXR_SIGNATURE):
            return exr.read_grey_or_rgb(path)
        if not content.startswith(TIFF_SIGNATURES):
            return common_formats.decode_picture(path, content)
        import tifffile

        with tifffile.TiffFile(path) as tiff_file:
            pages = tiff.find_image_pages(path, tiff_file)
            return tiff.read_pages(path, tiff_file, pages)
