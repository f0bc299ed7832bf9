"""Read cubes from TIFF files that have one page, or one sample in each pixel, for each band.

`picture_files/tiff.py` reads the pixels, and `tiff_metadata.py` finds the wavelengths and the
scale. Two sidecar files can add to the metadata: an ENVI header, and GDAL's `.aux.xml`.
"""

from pathlib import Path

from mscc_data.formats.guards import NotACube, diagnose_read_errors
from mscc_data.formats.images import TIFF_SUFFIXES
from mscc_data.formats.picture_files import tiff
from mscc_data.formats.scene_files import envi, tiff_metadata
from mscc_data.formats.scene_files.stored import (
    MAX_PICTURE_CHANNELS,
    CubeFormat,
    StoredCube,
    cube_from_picture,
)
from mscc_data.formats.text import parse_xml


def find_files(path: Path) -> list[Path]:
    """Return a TIFF file and then its sidecar files, or [] if the file is not named like a TIFF."""
    if path.suffix.lower() not in TIFF_SUFFIXES:
        return []
    # A header of the same name may describe a file of raw values rather than this file.
    headers = [header for header in envi.find_headers(path) if envi.find_files(header)[0] == path]
    gdal_paths = [path.with_name(f"{base_name}.aux.xml") for base_name in (path.name, path.stem)]
    gdal_files = [file for file in gdal_paths if file.is_file()]
    return [path, *headers[:1], *gdal_files[:1]]


def read(path: Path, key: str | None) -> StoredCube:
    """Read a cube, or raise `NotACube` for a grey or colour picture. `key` is ignored."""
    cube = read_any(path)
    if cube.axis_is_stated:
        channel_count = len(cube.values)
        if channel_count == 1:
            raise NotACube(
                f"{path} holds a picture, not a cube. For band images, give their folder."
            )
        if channel_count <= MAX_PICTURE_CHANNELS and cube.wavelengths is None:
            raise NotACube(f"{path} holds a colour picture, not a cube with wavelengths.")
    return cube


def read_any(path: Path) -> StoredCube:
    """Read a TIFF file and its sidecar files, however many channels the image has.

    Parameters
    ----------
    path
        The TIFF file.

    Returns
    -------
    StoredCube
        The values and their metadata. The wavelengths come from the first of these that has any:
        an ENVI header, GDAL's metadata, OME's metadata, and the file's other tags.

    Raises
    ------
    MsccError
        If the file or its metadata is damaged.
    """
    import tifffile

    sidecars = {file.suffix.lower(): file for file in find_files(path)[1:]}
    with tifffile.TiffFile(path) as tiff_file:
        pages = tiff.find_image_pages(path, tiff_file)
        with diagnose_read_errors(path, "a cube with such tags", "tifffile", TypeError, ValueError):
            gdal_items = tiff_metadata.read_gdal_items(path, pages[0], sidecars.get(".xml"))
            ome = parse_xml(path, tiff_file.ome_metadata) if tiff_file.ome_metadata else None
            stated = (
                tiff_metadata.wavelengths_from_gdal(gdal_items)
                or tiff_metadata.wavelengths_from_ome(ome)
                or tiff_metadata.wavelengths_from_tags(tiff_file, pages)
            )
        wavelengths, wavelength_unit = stated or (None, "")
        wavelength_count = 0 if wavelengths is None else len(wavelengths)
        picture = tiff.read_pages(path, tiff_file, pages, wavelength_count)
        # Samples are certainly bands. Pages could also be the rows of an array (y, x, band).
        axis_is_stated = tiff.is_single_page(tiff_file, pages)

    with diagnose_read_errors(path, "a cube with such tags", TypeError, ValueError, OverflowError):
        # OME can state a smaller depth, such as 12 bits in 16. It is trusted if all codes fit.
        ome_full_scale = tiff_metadata.full_scale_from_ome(ome)
        if 1 < ome_full_scale < picture.full_scale and picture.pixels.max() <= ome_full_scale:
            picture.full_scale = ome_full_scale
        cube = cube_from_picture(picture, axis_is_stated)
        cube.wavelengths = wavelengths
        cube.wavelength_unit = wavelength_unit
        tiff_metadata.apply_gdal_items(cube, gdal_items)
    if ".hdr" in sidecars:
        envi.apply_sidecar_header(cube, sidecars[".hdr"])
    return cube


FORMAT = CubeFormat(
    "TIFF",
    TIFF_SUFFIXES,
    read,
    damage_signs=("tifffile", "imagecodecs"),
    companions=(".hdr", ".aux.xml", ".tif.aux.xml"),
    find_files=find_files,
)
