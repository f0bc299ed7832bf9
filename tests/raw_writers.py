"""Writes, byte by byte, the raw files that tifffile cannot write."""

import struct
import zlib

import imagecodecs
import numpy as np

from tests.dng import BAYER, CFA, LINEAR_RAW, SRGB, mosaic

SIZE = (70, 60)
_Y, _X = np.indices(SIZE) / np.array(SIZE)[:, None, None]
RAMPS = np.array([0.1 + 0.3 * _X, 0.6 - 0.2 * _Y, 0.2 + 0.1 * _X + 0.2 * _Y])
CODES = np.rint(RAMPS * 4095).astype(np.uint16)
INTERIOR = np.s_[:, 8:-8, 8:-8]  # Demosaicking is less accurate at the border.

BYTE, ASCII, SHORT, LONG, RATIONAL, SIGNED_RATIONAL = 1, 2, 3, 4, 5, 10
_FORMATS = {BYTE: "B", SHORT: "H", LONG: "I", RATIONAL: "I", SIGNED_RATIONAL: "i"}
_PREDICTOR_DISTANCES = {2: 1, 3: 1, 34892: 2, 34893: 4, 34894: 2, 34895: 4}


def directory(tags, offset, order="<"):
    """A TIFF directory at an offset, followed by its long values. A tag is (type, values)."""
    entries = values = b""
    values_offset = offset + 2 + 12 * len(tags) + 4
    for code, (kind, value) in sorted(tags.items()):
        if kind == ASCII:
            data = value.encode() + b"\0"
            count = len(data)
        else:
            numbers = np.ravel(value).tolist()
            count = len(numbers)
            if kind in (RATIONAL, SIGNED_RATIONAL):
                numbers = [term for number in numbers for term in (round(number * 32000), 32000)]
            data = struct.pack(f"{order}{len(numbers)}{_FORMATS[kind]}", *numbers)
        if len(data) > 4:
            pointer = struct.pack(f"{order}I", values_offset + len(values))
            values += data + bytes(len(data) % 2)
            data = pointer
        entries += struct.pack(f"{order}2HI", code, kind, count) + data.ljust(4, b"\0")
    return struct.pack(f"{order}H", len(tags)) + entries + bytes(4) + values


def tiff(tags, exif=None, order="<", magic=42):
    """A TIFF header and its directory, and perhaps an Exif directory, filled up to 4,096 bytes."""
    header = (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HI", magic, 8)
    content = header + directory(tags | ({34665: (LONG, 3072)} if exif else {}), 8, order)
    assert len(content) <= 3072
    content = content.ljust(3072, b"\0") + (directory(exif, 3072, order) if exif else b"")
    return content.ljust(4096, b"\0")


def _to_bytes(values, bits, order):
    """Each value's bytes, as (row, value, byte)."""
    if values.dtype.kind == "f" and bits == 24:
        data = imagecodecs.float24_encode(values.astype("f4").ravel(), byteorder=order)
    else:
        data = values.astype(f"{order}{values.dtype.kind}{bits // 8}").tobytes()
    return np.frombuffer(data, np.uint8).reshape(len(values), -1, bits // 8)


def _encode_segment(values, bits, compression, predictor, order):
    rows = values.reshape(len(values), -1)
    if compression == 7 and bits == 12 and values.shape[2] == 3:  # Three components, not one.
        options = {"lossless": True, "bitspersample": 12, "colorspace": "RGB"}
        return imagecodecs.jpeg8_encode(values.astype("u2", order="C"), **options)
    if compression == 7:
        return imagecodecs.ljpeg_encode(rows.astype("u2"), bitspersample=bits)
    if compression == 34892:
        return imagecodecs.jpeg8_encode(
            values.astype("u1", order="C"), level=100, subsampling="444"
        )
    if bits % 8:
        binary = (rows[..., None] >> np.arange(bits)[::-1]) & 1
        return np.packbits(binary.reshape(len(rows), -1).astype("u1"), axis=1).tobytes()

    def differences(array):
        stride = _PREDICTOR_DISTANCES[predictor] * values.shape[2]
        return np.hstack([array[:, :stride], array[:, stride:] - array[:, :-stride]])

    if predictor == 1:
        data = _to_bytes(rows, bits, order)
    elif values.dtype.kind == "f":
        data = differences(_to_bytes(rows, bits, ">").swapaxes(1, 2).reshape(len(rows), -1))
    else:
        data = _to_bytes(differences(rows), bits, order)
    return zlib.compress(data.tobytes()) if compression == 8 else data.tobytes()


def write_stored_dng(
    path,
    image,
    bits,
    *,
    is_mosaic=True,
    layout="strip",
    compression=1,
    predictor=1,
    order="<",
    tags=None,
    exif=None,
):
    """Values (3, y, x) in one `strip`, in `strips`, `scattered` strips, `tiles` or `planes`."""
    stored = mosaic(image, BAYER["RGGB"])[..., None] if is_mosaic else np.moveaxis(image, 0, 2)
    height, width, planes = stored.shape
    if layout == "tiles":
        padded = np.pad(stored, ((0, -height % 32), (0, -width % 48), (0, 0)))
        corners = [(y, x) for y in range(0, height, 32) for x in range(0, width, 48)]
        parts = [padded[y : y + 32, x : x + 48] for y, x in corners]
    else:
        strip_rows = height if layout == "strip" else 16
        groups = np.split(stored, planes, axis=2) if layout == "planes" else [stored]
        parts = [part[y : y + strip_rows] for part in groups for y in range(0, height, strip_rows)]
    segments = [_encode_segment(part, bits, compression, predictor, order) for part in parts]
    gap = b"\xff" * (10 if layout == "scattered" else 0)
    lengths = [len(segment) for segment in segments]
    offsets = 4096 + np.cumsum([0] + [length + len(gap) for length in lengths[:-1]])

    usual = {254: (LONG, 0), 256: (LONG, width), 257: (LONG, height), 258: (SHORT, [bits] * planes)}
    usual |= {259: (SHORT, compression), 262: (SHORT, CFA if is_mosaic else LINEAR_RAW)}
    usual |= {271: (ASCII, "Acme"), 272: (ASCII, "One"), 277: (SHORT, planes)}
    usual |= {284: (SHORT, 2 if layout == "planes" else 1), 317: (SHORT, predictor)}
    usual |= {339: (SHORT, [3 if image.dtype.kind == "f" else 1] * planes)}
    usual |= {50706: (BYTE, [1, 4, 0, 0]), 50721: (SIGNED_RATIONAL, SRGB), 50778: (SHORT, 21)}
    usual |= {50728: (RATIONAL, [1, 1, 1])}
    if is_mosaic:
        usual |= {33421: (SHORT, [2, 2]), 33422: (BYTE, BAYER["RGGB"])}
    if layout == "tiles":
        usual |= {322: (LONG, 48), 323: (LONG, 32), 324: (LONG, offsets), 325: (LONG, lengths)}
    else:
        usual |= {273: (LONG, offsets), 278: (LONG, strip_rows), 279: (LONG, lengths)}
    path.write_bytes(tiff(usual | (tags or {}), exif, order) + gap.join(segments))
    return path


def rw2(exif=None):
    """A Panasonic file in its compressed format of 12 bits, with one block of pixels repeated."""
    height, width = 200, 280
    tags = {1: (BYTE, list(b"0310")), 2: (SHORT, width), 3: (SHORT, height), 4: (SHORT, 0)}
    tags |= {5: (SHORT, 0), 6: (SHORT, height), 7: (SHORT, width), 9: (SHORT, 1), 10: (SHORT, 12)}
    tags |= {23: (SHORT, 640), 45: (SHORT, 4), 271: (ASCII, "Panasonic"), 272: (ASCII, "DMC-GX7")}
    tags |= {273: (LONG, 2**32 - 1), 279: (LONG, 0), 280: (LONG, 4096)}
    return tiff(tags, exif, magic=0x55) + b"\x01" * 4 * 0x4000


def makers_tiff(make, model, bits=16, magic=42, overstated_bytes=0, exif=None):
    """An uncompressed mosaic in TIFF's directories, as NEF, ARW, ORF and PEF can hold one."""
    codes = mosaic(CODES, BAYER["RGGB"])[..., None]
    data = _encode_segment(codes, bits, 1, 1, "<")
    tags = {256: (LONG, SIZE[1]), 257: (LONG, SIZE[0]), 258: (SHORT, bits), 259: (SHORT, 1)}
    tags |= {262: (SHORT, CFA), 271: (ASCII, make), 272: (ASCII, model), 273: (LONG, 4096)}
    tags |= {277: (SHORT, 1), 279: (LONG, len(data) + overstated_bytes)}
    tags |= {33421: (SHORT, [2, 2]), 33422: (BYTE, BAYER["RGGB"])}
    return tiff(tags, exif, magic=magic) + data


def box(kind, content):
    """A box of the ISO base media format, of which Canon's CR3 is made."""
    return struct.pack(">I", 8 + len(content)) + kind + content
