"""The length that a raw file should have, by what its container says of its parts.

For several formats, LibRaw decodes a file that is cut short without a complaint, and makes up the
missing pixels. Most raw formats are built on TIFF. Canon's CR3 is a series of ISO base media boxes,
and Fujifilm's RAF has a header that lists its parts.
"""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from mscc_data.formats.exif import EXIF_DIRECTORY_CODE
from mscc_data.formats.images import TIFF_SIGNATURES
from mscc_data.formats.tiff_directories import Directory, TiffStructure
from mscc_data.runtime.errors import MsccError

# The codes of the TIFF tags with the offsets and the lengths of strips, of tiles and of a preview.
_RAW_DATA_TAGS = ((273, 279), (324, 325))
_PREVIEW_TAGS = (513, 514)
_SUB_DIRECTORIES = 330
_MAX_DIRECTORIES = 64  # A damaged file's directories may form a loop.

# Panasonic's RW2 and Leica's RWL state where their raw data begin, but not how long the data are.
_RW2_SIGNATURE = b"IIU\0"
_RW2_WIDTH = 2
_RW2_HEIGHT = 3
_RW2_BITS = 10
_RW2_FORMAT = 45
_RW2_DATA_OFFSET = 280
# The pixels are packed into blocks. Their number in a block depends on the format and the bits.
_RW2_BLOCK_BYTES = 16
_RW2_PIXELS_PER_BLOCK = {
    (4, 12): 14,
    (5, 12): 10,
    (5, 14): 9,
    (6, 12): 14,
    (6, 14): 11,
    (7, 12): 10,
    (7, 14): 9,
}
_RW2_DEFAULT_FORMAT = (4, 12)
# These formats shuffle the blocks within pages, so the last page must be whole.
_RW2_PAGED_FORMATS = (4, 5)
_RW2_PAGE_BYTES = 0x4000

_RAF_SIGNATURE = b"FUJIFILM"
# From byte 84 on, a RAF has the offset and the length of its preview, its tags and its raw data.
_RAF_HEADER = struct.Struct(">84x6I")

_BOX_HEADER = struct.Struct(">I4s")
_LONG_BOX_HEADER = struct.Struct(">I4sQ")
_BOX_HAS_LONG_HEADER = 1  # A value of the box's length, as is 0 for "up to the file's end".


def cut_short_error(path: Path, expected_bytes: int) -> MsccError:
    """Build the error for a raw file that ends before its content does."""
    return MsccError(
        f"{path} is cut short: it has {path.stat().st_size:,} bytes, but needs at least "
        f"{expected_bytes:,}. Copy it again."
    )


@contextmanager
def explain_unreadable_directories(path: Path) -> Iterator[None]:
    """Replace tifffile's errors in the block by the true cause, if the file is cut short."""
    import tifffile

    try:
        yield
    except (tifffile.TiffFileError, struct.error, IndexError, EOFError) as error:
        expected_bytes = find_expected_length(path) or 0
        if expected_bytes > path.stat().st_size:
            raise cut_short_error(path, expected_bytes) from error
        raise


def find_expected_length(path: Path) -> int | None:
    """Find the least number of bytes that a raw file needs for the parts that it lists.

    Returns
    -------
    int or None
        The length, or None if the file does not say where its raw data end.
    """
    file_bytes = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(_RAF_HEADER.size)
        try:
            if header.startswith(_RAF_SIGNATURE):
                numbers = _RAF_HEADER.unpack(header)
                return int(max(map(sum, zip(numbers[::2], numbers[1::2], strict=True))))
            if header[4:8] == b"ftyp":
                return _end_of_boxes(file, file_bytes)
            if header.startswith(_RW2_SIGNATURE):
                return _end_of_rw2(TiffStructure(file))
            # Canon's CRW has TIFF's first two bytes, but no directories.
            if header.startswith(TIFF_SIGNATURES) and b"HEAPCCDR" not in header:
                return _end_of_tiff(TiffStructure(file), file_bytes)
        except (EOFError, struct.error):
            return file_bytes + 1  # The file ends within the very list of its parts.
    return None


def _end_of_boxes(file: BinaryIO, file_bytes: int) -> int | None:
    """Return where the last box of an ISO base media file ends."""
    position = 0
    has_media_data = False
    while position < file_bytes:
        file.seek(position)
        header = file.read(_LONG_BOX_HEADER.size)
        length, box_type = _BOX_HEADER.unpack_from(header)
        if length == _BOX_HAS_LONG_HEADER:
            _, _, length = _LONG_BOX_HEADER.unpack(header)
        if length < _BOX_HEADER.size:
            return None
        has_media_data |= box_type == b"mdat"
        position += length
    return position if has_media_data else position + _BOX_HEADER.size


def _end_of_rw2(tiff: TiffStructure) -> int | None:
    """Return where the raw data of a Panasonic RW2 end, if their format has a fixed length."""
    directory = tiff.read_directory(tiff.first_offset)

    def read_number(code: int, default: int = 0) -> int:
        return next(iter(_read_integers(tiff, directory, code)), default)

    default_format, default_bits = _RW2_DEFAULT_FORMAT
    raw_format = read_number(_RW2_FORMAT, default_format)
    block_pixels = _RW2_PIXELS_PER_BLOCK.get((raw_format, read_number(_RW2_BITS, default_bits)))
    pixel_count = read_number(_RW2_WIDTH) * read_number(_RW2_HEIGHT)
    data_offset = read_number(_RW2_DATA_OFFSET)
    if not (block_pixels and pixel_count and data_offset):
        return None
    length = math.ceil(pixel_count / block_pixels) * _RW2_BLOCK_BYTES
    if raw_format in _RW2_PAGED_FORMATS:
        length = math.ceil(length / _RW2_PAGE_BYTES) * _RW2_PAGE_BYTES
    return data_offset + length


def _end_of_tiff(tiff: TiffStructure, file_bytes: int) -> int | None:
    """Return where the last image or tag of a file with TIFF's directories ends."""
    end = 0
    listed_bytes = 0
    for directory in _walk_directories(tiff):
        end = max([end, *(entry.end for entry in directory.entries.values())])
        for codes in (*_RAW_DATA_TAGS, _PREVIEW_TAGS):
            offsets, lengths = (_read_integers(tiff, directory, code) for code in codes)
            end = max([end, *map(sum, zip(offsets, lengths, strict=False))])
            listed_bytes += sum(lengths) if codes in _RAW_DATA_TAGS else 0
    # Raw data fill most of a file. Where they are not listed, only the maker's own tags know them.
    lists_raw_data = listed_bytes > file_bytes / 3
    return end if lists_raw_data or end > file_bytes else None


def _walk_directories(tiff: TiffStructure) -> Iterator[Directory]:
    """Yield the chain of directories, with their sub-directories and Exif directories."""
    offsets = [tiff.first_offset]
    for _ in range(_MAX_DIRECTORIES):
        if not offsets:
            return
        directory = tiff.read_directory(offsets.pop())
        yield directory
        sub_directories = _read_integers(tiff, directory, _SUB_DIRECTORIES)
        exif_directories = _read_integers(tiff, directory, EXIF_DIRECTORY_CODE)
        offsets += filter(None, [directory.next_offset, *sub_directories, *exif_directories])


def _read_integers(tiff: TiffStructure, directory: Directory, code: int) -> list[int]:
    """Read a tag's integers, of which there are none if the directory lacks the tag."""
    entry = directory.entries.get(code)
    return tiff.read_value(entry).integers if entry else []
