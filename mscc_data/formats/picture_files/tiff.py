"""Read the pixels of a TIFF file, and apply the tags that change their meaning.

A TIFF file is a chain of "pages", each of which is an image with its own tags. Each pixel of a page
holds one or more "samples". The channels of an image can be stored either as the samples of one
page, or as one page each. Further pages can be previews or transparency masks. tifffile groups the
pages that form one array into a "series".

In this module, `tiff_file` is an open `tifffile.TiffFile`, and a page is a `tifffile.TiffPage`.
"""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.guards import NotACube, check_size
from mscc_data.formats.images import check_first_series
from mscc_data.formats.picture_files.picture import (
    EXIF_COLOUR_SPACE_SRGB,
    EXIF_GAMMA_TAG,
    IGNORED_PROFILE_NOTE,
    Picture,
    full_scale,
)
from mscc_data.note import Note
from mscc_data.numerics.types import Array
from mscc_data.runtime.errors import MsccError

# Values of the tag PhotometricInterpretation, which says what the samples of a page stand for.
_WHITE_IS_ZERO = 0
_BLACK_IS_ZERO = 1
_RGB = 2
_PALETTE = 3
_TRANSPARENCY_MASK = 4
_YCBCR = 6
_LINEAR_RAW = 34892
_INTERPRETATIONS_READ_AS_STORED = (
    _WHITE_IS_ZERO,
    _BLACK_IS_ZERO,
    _RGB,
    _TRANSPARENCY_MASK,
    _LINEAR_RAW,
)

_ALPHA_SAMPLE_TYPES = (1, 2)  # Values of the tag ExtraSamples: associated and unassociated alpha.
_JPEG_COMPRESSIONS = (6, 7)  # Values of the tag Compression: old-style and new-style JPEG.
_PALETTE_FULL_SCALE = 65535.0  # The colours of a TIFF palette have 16 bits.

# Tags that hold an ICC profile or a tone curve, which mscc does not apply.
_TONE_CURVE_TAGS = (
    "InterColorProfile",
    "TransferFunction",
    "GrayResponseCurve",
    "LinearizationTable",
)

# tifffile logs damage and reads on. This module detects damage itself and raises one error, so
# tifffile's messages need not be printed.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def find_image_pages(path: Path, tiff_file: Any) -> list[Any]:
    """Return the pages that hold the main image, after checking them for damage.

    Parameters
    ----------
    path
        The file.
    tiff_file
        The same file, open.

    Returns
    -------
    list
        The pages that have the shape of the first page and are not masks. Previews have other
        shapes, so they are left out.

    Raises
    ------
    MsccError
        If the file is damaged or truncated, or declares an implausibly large image.
    """
    file_bytes = path.stat().st_size
    check_first_series(path, tiff_file, file_bytes)
    first_page = tiff_file.pages.first
    same_shape = _pages_with_shape(tiff_file, first_page.shape)
    pages = [page for page in same_shape if page.photometric != _TRANSPARENCY_MASK] or [first_page]
    check_size(path, (len(pages), *first_page.shape), first_page.dtype.itemsize, file_bytes)
    for page in pages:
        if page.dtype is None:
            raise MsccError(
                f"{path} is damaged: the tags of a band describe no image. Copy it again."
            )
        # `chunks` is the shape of the strips or tiles in which the page is stored.
        check_size(path, page.chunks, page.dtype.itemsize, file_bytes)
    if _is_truncated(tiff_file, pages, file_bytes):
        raise MsccError(f"{path} is cut short: some of its bands are missing. Copy it again.")
    return pages


def is_single_page(tiff_file: Any, pages: list[Any]) -> bool:
    """Return whether the whole image is one page, so that its channels are that page's samples."""
    return len(pages) == 1 and tiff_file.series[0].size == pages[0].size


def read_pages(path: Path, tiff_file: Any, pages: list[Any], wavelength_count: int = 0) -> Picture:
    """Read the main image, with its bit depth, masks, gamma and orientation.

    Parameters
    ----------
    path
        The file, for messages.
    tiff_file
        The same file, open.
    pages
        The result of `find_image_pages`.
    wavelength_count
        The number of wavelengths that the file's metadata lists. If the image has this many
        samples, all of them are bands, even if a tag declares one to be alpha.

    Returns
    -------
    Picture
        The image. If `is_single_page` is true, the first axis of its pixels holds the channels.
        Otherwise the axes are in the file's order, and the first need not hold the channels:
        tifffile also saves an array (y, x, band) as pages, with one page for each row.

    Raises
    ------
    NotACube
        If the image does not have three axes, or is in a colour model such as CMYK or Lab.
    MsccError
        If the values are not real numbers.
    """
    first_page = pages[0]
    values = _read_values(path, tiff_file, pages)
    picture = Picture(values, full_scale(values))
    has_integer_codes = picture.full_scale > 1
    if has_integer_codes and isinstance(first_page.bitspersample, int):
        picture.full_scale = 2.0**first_page.bitspersample - 1

    alpha_channel = _find_alpha_channel(first_page)
    may_have_alpha = len(values) > 1 and len(values) != wavelength_count
    if alpha_channel is not None and may_have_alpha and is_single_page(tiff_file, pages):
        picture.convert_alpha_to_mask(alpha_channel)
    _apply_photometric_interpretation(path, picture, first_page)
    for page in _pages_with_shape(tiff_file, values.shape[1:]):
        if page.photometric == _TRANSPARENCY_MASK:
            picture.add_mask(page.asarray() != 0)
    _set_gamma(picture, first_page)
    picture.turn_upright(first_page.tags.valueof("Orientation"))
    return picture


def _pages_with_shape(tiff_file: Any, shape: tuple[int, ...]) -> list[Any]:
    """Return the pages that have the given shape, with all their tags loaded."""
    return [page.aspage() for page in tiff_file.pages if page.shape == shape]


def _is_truncated(tiff_file: Any, pages: list[Any], file_bytes: int) -> bool:
    """Return whether the pixels of `pages`, or further pages, lie beyond the end of the file."""
    # In a complete file, the last page's pointer to the next page is all zeros.
    pointer_bytes = tiff_file.tiff.offsetsize
    tiff_file.filehandle.seek(tiff_file.pages.next_page_offset)
    last_pointer = tiff_file.filehandle.read(pointer_bytes)
    data_end = 0
    for page in pages:
        for offset, length in zip(page.dataoffsets, page.databytecounts, strict=False):
            data_end = max(data_end, offset + length)
    return data_end > file_bytes or last_pointer != bytes(pointer_bytes)


def _read_values(path: Path, tiff_file: Any, pages: list[Any]) -> Array:
    """Read the stored values as an array of real numbers with three axes."""
    series = tiff_file.series[0]
    first_page = pages[0]
    if is_single_page(tiff_file, pages):
        values = first_page.asarray()
        sample_axis = first_page.axes.find("S")  # A grey page has no such axis, which gives -1.
        values = np.moveaxis(values, sample_axis, 0) if sample_axis >= 0 else values[None]
    elif series.size >= len(pages) * first_page.size:
        values = series.asarray().squeeze()
    else:
        # The first series lacks some of the pages, as when each page was saved separately.
        values = np.stack([page.asarray() for page in pages]).squeeze()
    if values.ndim != 3:
        raise NotACube(
            f"{path} holds an array with {values.ndim} axes. Save one image, or one cube with "
            "three axes."
        )
    if values.dtype.kind not in "fiub":  # Floats, signed or unsigned integers, or booleans.
        raise MsccError(f"{path} holds {values.dtype} values. Export it with real numbers.")
    return values


def _find_alpha_channel(page: Any) -> int | None:
    """Return the index of a page's first alpha sample, counted from the end, or None."""
    # The tag ExtraSamples describes the last samples of each pixel.
    for index, sample_type in enumerate(page.extrasamples):
        if sample_type in _ALPHA_SAMPLE_TYPES:
            return index - len(page.extrasamples)
    return None


def _apply_photometric_interpretation(path: Path, picture: Picture, page: Any) -> None:
    """Make larger values mean more light, or raise `NotACube` for a colour model such as CMYK."""
    interpretation = page.photometric
    if interpretation == _YCBCR and page.compression in _JPEG_COMPRESSIONS:
        interpretation = _RGB  # The JPEG decoder has already converted the pixels.

    if interpretation == _PALETTE and page.colormap is not None:
        _apply_grey_palette(picture, np.asarray(page.colormap))
    # tifffile also reports "white is zero" if the tag is missing.
    elif interpretation == _WHITE_IS_ZERO and "PhotometricInterpretation" in page.tags:
        _invert_codes(picture)
    elif interpretation not in _INTERPRETATIONS_READ_AS_STORED:
        name = getattr(interpretation, "name", interpretation)  # An unknown value has no name.
        raise NotACube(
            f"{path} uses the colour model {name}, which mscc does not read. Export it as grey or "
            "RGB."
        )


def _apply_grey_palette(picture: Picture, palette: Array) -> None:
    """Look the pixels up in a palette (3, entry) if it is grey. Otherwise only add a warning."""
    is_grey = (palette == palette[0]).all()
    if is_grey and picture.pixels.dtype.kind == "u":
        picture.pixels = palette[0].take(picture.pixels, mode="clip")
        picture.full_scale = _PALETTE_FULL_SCALE
    else:
        picture.notes.append(
            Note.warning("palette-ignored", "assumed that its colour palette is only for display")
        )


def _invert_codes(picture: Picture) -> None:
    """Invert an image whose 0 is white. If its full scale is unknown, only add a warning."""
    if picture.full_scale > 1:
        picture.pixels = int(picture.full_scale) - picture.pixels
        picture.notes.append(Note.info("inverted", "inverted the values, since its 0 is white"))
    else:
        picture.notes.append(
            Note.warning(
                "not-inverted", "assumed that larger is brighter, though its tags make 0 white"
            )
        )


def _set_gamma(picture: Picture, page: Any) -> None:
    """Set the gamma that a page's Exif tags declare, or note that its tone curve is ignored."""
    exif = page.tags.valueof("ExifTag")
    if not isinstance(exif, dict):
        exif = {}
    if any(name in page.tags for name in _TONE_CURVE_TAGS):
        picture.notes.append(IGNORED_PROFILE_NOTE)
        return
    # The gamma is a fraction. It can be among the Exif tags or among the page's own tags.
    fraction = exif.get("Gamma", page.tags.valueof(EXIF_GAMMA_TAG))
    if np.shape(fraction) == (2,) and all(fraction):
        numerator, denominator = fraction
        picture.gamma = numerator / denominator
    elif exif.get("ColorSpace") == EXIF_COLOUR_SPACE_SRGB:
        picture.gamma = "srgb"
