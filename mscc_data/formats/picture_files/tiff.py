"""TIFF's pixels, by pages or samples, and the tags that change their meaning."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.guards import NotACube, check_size
from mscc_data.formats.images import first_series
from mscc_data.formats.picture_files.picture import ICC_NOTE, Picture, full_scale
from mscc_data.note import Note
from mscc_data.runtime.errors import MsccError

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _MASK, _YCBCR, _LINEAR_RAW = 0, 1, 2, 3, 4, 6, 34892
_ALPHAS, _JPEG = (1, 2), (6, 7)
_CURVES = ("InterColorProfile", "TransferFunction", "GrayResponseCurve", "LinearizationTable")

# It logs damage and reads on; here damage is found, and refused with one message.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def pages_of(path: Path, file: Any) -> list[Any]:
    """The pages of an open file that are like its first: no masks and no previews."""
    first_series(path, file, size := path.stat().st_size)
    first = file.pages.first
    alike = (page.aspage() for page in file.pages if page.shape == first.shape)
    pages = [page for page in alike if page.photometric != _MASK] or [first]
    check_size(path, (len(pages), *first.shape), first.dtype.itemsize, size)
    for page in pages:
        if page.dtype is None:
            raise MsccError(
                f"{path} is damaged: the tags of a band describe no image. Copy it again."
            )
        check_size(path, page.chunks, page.dtype.itemsize, size)
    ends = (o + n for p in pages for o, n in zip(p.dataoffsets, p.databytecounts, strict=False))
    file.filehandle.seek(file.pages.next_page_offset)
    # A whole file's last page points to no other.
    next_page = file.filehandle.read(file.tiff.offsetsize)
    if max(ends, default=0) > size or next_page != bytes(file.tiff.offsetsize):
        raise MsccError(f"{path} is cut short: some of its bands are missing. Copy it again.")
    return pages


def picture_of(path: Path, file: Any, pages: list[Any], bands: int = 0) -> tuple[Picture, bool]:
    """The image, and whether its first axis is surely the channels, as it is unless they are pages.

    A file that names `bands` wavelengths has no alpha among as many samples.
    """
    series, first = file.series[0], pages[0]
    is_one_page = len(pages) == 1 and series.size == first.size
    if is_one_page:
        values = first.asarray()
        values = np.moveaxis(values, first.axes.find("S"), 0) if "S" in first.axes else values[None]
    else:
        whole = series.size >= len(pages) * first.size
        values = (series.asarray() if whole else np.stack([p.asarray() for p in pages])).squeeze()
    if values.ndim != 3:
        raise NotACube(f"{path} holds a stack of {values.ndim} axes. Save one image, or one cube.")
    if values.dtype.kind not in "fiub":
        raise MsccError(f"{path} holds {values.dtype} values. Export it with real ones.")
    picture = Picture(values, full_scale(values))
    if picture.top > 1 and isinstance(first.bitspersample, int):
        picture.top = 2.0**first.bitspersample - 1
    alphas = [place for place, kind in enumerate(first.extrasamples) if kind in _ALPHAS]
    if is_one_page and alphas and len(values) != bands and len(values) > 1:
        picture.take_alpha(alphas[0] - len(first.extrasamples))
    _obey_photometric(path, picture, first)
    for page in (page.aspage() for page in file.pages if page.shape == values.shape[1:]):
        if page.photometric == _MASK:
            picture.mask(page.asarray() != 0)
    _add_gamma(picture, first)
    picture.turn_upright(first.tags.valueof("Orientation"))
    # tifffile saves an array (y, x, band) as pages too, so their order settles only a tie.
    return picture, is_one_page


def _obey_photometric(path: Path, picture: Picture, page: Any) -> None:
    is_decoded = page.photometric == _YCBCR and page.compression in _JPEG
    kind = _RGB if is_decoded else page.photometric
    if kind == _PALETTE and page.colormap is not None:
        colours, codes = np.asarray(page.colormap), picture.pixels
        if (colours == colours[0]).all() and codes.dtype.kind == "u":
            picture.pixels, picture.top = colours[0].take(codes, mode="clip"), 65535.0
        else:
            picture.notes.append(
                Note.warning(
                    "palette-ignored", "assumed that its colour palette is only for display"
                )
            )
    elif kind == _WHITE_IS_ZERO and "PhotometricInterpretation" in page.tags:
        if picture.top > 1:
            picture.pixels = int(picture.top) - picture.pixels
            picture.notes.append(Note.info("inverted", "inverted the values, since its 0 is white"))
        else:
            picture.notes.append(
                Note.warning(
                    "not-inverted", "assumed that larger is brighter, though its tags make 0 white"
                )
            )
    elif kind not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _MASK, _LINEAR_RAW):
        raise NotACube(
            f"{path} holds {getattr(kind, 'name', kind)} values, not bands of light. Export it as "
            "grey or RGB."
        )


def _add_gamma(picture: Picture, page: Any) -> None:
    exif = page.tags.valueof("ExifTag")
    exif = exif if isinstance(exif, dict) else {}
    if any(name in page.tags for name in _CURVES):
        picture.notes.append(ICC_NOTE)
    elif np.shape(gamma := exif.get("Gamma", page.tags.valueof(42240))) == (2,) and all(gamma):
        picture.gamma = gamma[0] / gamma[1]
    elif exif.get("ColorSpace") == 1:
        picture.gamma = "srgb"
