"""Reading of the directories of tags in a TIFF structure, wherever in a file that structure lies.

DNG, Exif and most makers' raw formats are built from TIFF's directories. They are read here, and
not by a library, for three reasons. tifffile and Pillow drop a tag that lies beyond the end of a
file, which hides that the file is cut short. They refuse the headers of some makers. And tifffile
returns only half of a tag with more than 1,024 fractions.
"""

import io
import struct
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np

from mscc_data.numerics.types import Array, FloatArray

# TIFF's numbers for the types of values.
ASCII = 2
SHORT = 3
LONG = 4
RATIONAL = 5
UNDEFINED = 7
SIGNED_RATIONAL = 10

# NumPy's type for each of TIFF's types. A fraction is a pair of such numbers.
_NUMBER_TYPES = {
    **dict.fromkeys((1, ASCII, UNDEFINED), "u1"),
    **dict.fromkeys((LONG, RATIONAL, 13), "u4"),
    **dict.fromkeys((9, SIGNED_RATIONAL), "i4"),
    **dict.fromkeys((16, 18), "u8"),
    SHORT: "u2",
    6: "i1",
    8: "i2",
    11: "f4",
    12: "f8",
    17: "i8",
}
_FRACTION_TYPES = (RATIONAL, SIGNED_RATIONAL)

_BYTE_ORDERS = {b"II": "<", b"MM": ">"}
_BIG_TIFF_MAGIC_NUMBER = 43


class Entry(NamedTuple):
    """A tag's type, and the positions in the file between which its values lie."""

    value_type: int
    start: int
    end: int


class Directory(NamedTuple):
    """A directory's entries by tag code, and the offset of the next directory, or 0."""

    entries: dict[int, Entry]
    next_offset: int


@dataclass(frozen=True)
class TagValue:
    """The content of a tag.

    Attributes
    ----------
    data
        The bytes as they are stored.
    value_type
        TIFF's number for their type.
    byte_order
        `<` for a little-endian file, and `>` for a big-endian one.
    """

    data: bytes
    value_type: int
    byte_order: str

    @property
    def text(self) -> str:
        """The text up to its first NUL, without spaces at its ends."""
        content, _, _ = self.data.partition(b"\0")
        try:
            return content.decode().strip()
        except UnicodeDecodeError:
            return content.decode("latin-1").strip()

    @property
    def numbers(self) -> FloatArray:
        """The values as floats, shaped (value,). A fraction with a denominator of 0 gives NaN."""
        stored = np.frombuffer(self.data, self.byte_order + _NUMBER_TYPES[self.value_type])
        with np.errstate(invalid="ignore"):  # Converting a signalling NaN would give a warning.
            values: Array = stored.astype(np.float64)
        if self.value_type not in _FRACTION_TYPES:
            return values
        numerators, denominators = values.reshape(-1, 2).T
        return numerators / np.where(denominators == 0, np.nan, denominators)

    @property
    def integers(self) -> list[int]:
        """The finite values, as integers."""
        numbers = self.numbers
        return [int(number) for number in numbers[np.isfinite(numbers)]]


class TiffStructure:
    """A TIFF header and the directories that it leads to.

    Parameters
    ----------
    file
        The open file. It must stay open while this object is used.
    start
        The position of the header in the file. All offsets count from there.

    Attributes
    ----------
    first_offset : int
        The offset of the first directory.

    Raises
    ------
    ValueError
        If there is no TIFF header at `start`.
    EOFError
        If the file ends within the header.
    """

    def __init__(self, file: BinaryIO, start: int = 0) -> None:
        self._file = file
        self._start = start
        self._file_bytes = file.seek(0, io.SEEK_END)
        byte_order = _BYTE_ORDERS.get(self._read(start, 2))
        if byte_order is None:
            raise ValueError("it has no TIFF header")
        self._byte_order = byte_order
        # Some makers have a magic number of their own, so any other number means an ordinary TIFF.
        is_big_tiff = self._unpack("H", start + 2) == _BIG_TIFF_MAGIC_NUMBER
        self._offset_format = "Q" if is_big_tiff else "I"
        self._count_format = "Q" if is_big_tiff else "H"
        self._offset_bytes = 8 if is_big_tiff else 4
        self.first_offset = self._unpack(self._offset_format, start + self._offset_bytes)

    def read_directory(self, offset: int) -> Directory:
        """List the directory at an offset. Raise EOFError if the file ends within the list."""
        position = self._start + offset
        entry_count = self._unpack(self._count_format, position)
        position += struct.calcsize(self._count_format)
        # An entry has a code, a type, a count, and either the values or their offset.
        layout = struct.Struct(f"{self._byte_order}HH2{self._offset_format}")
        table = self._read(position, entry_count * layout.size)

        entries = {}
        for code, value_type, count, value_offset in layout.iter_unpack(table):
            position += layout.size
            if value_type not in _NUMBER_TYPES:
                continue  # The TIFF specification tells readers to skip unknown types.
            numbers_per_value = 2 if value_type in _FRACTION_TYPES else 1
            length = count * numbers_per_value * np.dtype(_NUMBER_TYPES[value_type]).itemsize
            is_inline = length <= self._offset_bytes
            start = position - self._offset_bytes if is_inline else self._start + value_offset
            entries[code] = Entry(value_type, start, start + length)
        is_last_in_file = position + self._offset_bytes > self._file_bytes
        next_offset = 0 if is_last_in_file else self._unpack(self._offset_format, position)
        return Directory(entries, next_offset)

    def read_value(self, entry: Entry) -> TagValue:
        """Read an entry's values. Raise EOFError if the file ends before they do."""
        data = self._read(entry.start, entry.end - entry.start)
        return TagValue(data, entry.value_type, self._byte_order)

    def _unpack(self, number_format: str, position: int) -> int:
        """Read one integer, in a format of the module `struct`."""
        layout = struct.Struct(self._byte_order + number_format)
        return int(layout.unpack(self._read(position, layout.size))[0])

    def _read(self, position: int, length: int) -> bytes:
        if position < 0 or position + length > self._file_bytes:
            raise EOFError("it is cut short")
        self._file.seek(position)
        return self._file.read(length)
