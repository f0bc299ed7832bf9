"""Writes DNG files with tifffile, after the specification."""

import struct

import numpy as np
import tifffile

from mscc_data.imaging.colorimetry import observer
from mscc_data.numerics.colour_science import import_colour
from mscc_data.spectra import GRID

BAYER = {
    "RGGB": [[0, 1], [1, 2]],
    "BGGR": [[2, 1], [1, 0]],
    "GRBG": [[1, 0], [2, 1]],
    "GBRG": [[1, 2], [0, 1]],
}
SRGB = [[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]]
CFA, LINEAR_RAW = 32803, 34892

_TYPES = {"Make": "s", "Model": "s", "DNGVersion": "B", "CFAPattern": "B", "CFAPlaneColor": "B"}
_TYPES |= dict.fromkeys(("OpcodeList1", "OpcodeList2", "OpcodeList3"), 7)
_TYPES |= dict.fromkeys(("WhiteLevel", "ActiveArea"), "I")
_TYPES |= dict.fromkeys(("BlackLevel", "AsShotNeutral", "AsShotWhiteXY", "AnalogBalance"), "2I")
_TYPES |= dict.fromkeys(("IlluminantData1", "IlluminantData2", "IlluminantData3"), 7)
_TYPES |= {"DNGBackwardVersion": "B", "DefaultScale": "2I", "LinearResponseLimit": "2I"}
_SHORTS = ("Orientation", "RepeatPatternDim", "RepeatDim", "Illuminant", "Table", "Layout")
_SHORTS += ("InterleaveFactor", "BlockSize", "Reference")
# tifffile lacks these names. The codes are ExifTool's.
_CODES = {"IlluminantData3": 52535, "ExtraCameraProfiles": 50933}


def mosaic(image, tile):
    """What a sensor behind a tile of filters records of an image (channel, y, x)."""
    rows, columns = np.indices(image.shape[1:], sparse=True)
    tile = np.array(tile)
    return image[tile[rows % len(tile), columns % tile.shape[1]], rows, columns]


def chart_spectra():
    """The ColorChecker's 24 reflectances on the grid."""
    patches = import_colour().SDS_COLOURCHECKERS["babel_average"].values()
    return np.array([np.interp(GRID, patch.wavelengths, patch.values) for patch in patches])


def fitted_matrix(curves, light):
    """From XYZ to a camera's RGB, as a maker fits it on a chart."""
    lit = chart_spectra() * light
    matrix = np.linalg.lstsq(lit @ observer(GRID).T, lit @ curves.T, rcond=None)[0].T
    return matrix / matrix[1].sum()


def write_dng(path, codes, tile=BAYER["RGGB"], compression=None, **tags):
    """Codes (3, y, x) as a mosaic, or without a `tile` as LinearRaw. A tag of None is left out."""
    usual = {"DNGVersion": [1, 4, 0, 0], "Make": "Acme", "Model": "One", "WhiteLevel": 4095}
    usual |= {"ColorMatrix1": SRGB, "CalibrationIlluminant1": 21, "AsShotNeutral": [1, 1, 1]}
    if tile is not None:
        usual |= {"CFARepeatPatternDim": np.shape(tile), "CFAPattern": tile}
    tifffile.imwrite(
        path,
        np.moveaxis(codes, 0, 2) if tile is None else mosaic(codes, tile),
        photometric=LINEAR_RAW if tile is None else CFA,
        planarconfig="contig" if tile is None else None,
        extrasamples=False,
        compression=compression,
        metadata=None,
        extratags=[_tag(name, v) for name, v in (usual | tags).items() if v is not None],
    )
    return path


def tag_code(name):
    return _CODES.get(name) or tifffile.TIFF.TAGS[name]


def _tag(name, value):
    code = tag_code(name)
    kind = _TYPES.get(name, "H" if any(part in name for part in _SHORTS) else "2i")
    if isinstance(value, str | bytes):
        return code, _TYPES.get(name, "s" if isinstance(value, str) else 7), len(value), value, True
    values = np.ravel(value).tolist()
    if kind in ("2I", "2i"):
        return code, kind, len(values), [n for v in values for n in (round(v * 1e5), 10**5)], True
    return code, kind, len(values), values, True


def opcodes(*listed):
    """An opcode list of pairs: an id, and its parameters."""
    framed = (struct.pack(">4I", id, 0x01030000, 0, len(body)) + body for id, body in listed)
    return struct.pack(">I", len(listed)) + b"".join(framed)


def gain_map(gains, size, top=0, left=0, pitch=1, planes=1):
    """The opcode for gains (row, column, plane) that span an image from edge to edge."""
    gains = np.atleast_3d(gains)
    rows, columns, depth = gains.shape
    area = struct.pack(">8I", top, left, *size, 0, planes, pitch, pitch)
    grid = struct.pack(">2I4dI", rows, columns, 1 / (rows - 1), 1 / (columns - 1), 0, 0, depth)
    return 9, area + grid + gains.astype(">f4").tobytes()
