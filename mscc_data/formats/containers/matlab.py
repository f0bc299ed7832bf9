"""Read the arrays of a MATLAB file up to version 7. Files of version 7.3 are read as HDF5.

scipy parses the files, but scipy trusts their structure and can crash the process on a damaged
file. This module therefore checks each variable before scipy loads it.

From version 5 on, a file is a header of 128 bytes and then one *element* for each variable. An
element is a *tag* of 8 bytes, which gives a data type and a length, and then its content, padded to
a multiple of 8 bytes. A variable's element has the type "matrix", and may be wrapped in an element
of the type "compressed". The content of a matrix is again a run of elements: the flags, the
dimensions, the name, and then the data. An object, such as a table or a string, has its name, its
type system and its class after the flags. The data of all objects is in one matrix without a name.
"""

import functools
import io
import itertools
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from mscc_data.formats.containers.variable import Variable, decode_text
from mscc_data.formats.guards import check_size, damage_error, diagnose_read_errors
from mscc_data.numerics.types import Array
from mscc_data.runtime.errors import MsccError

# The limits on size are checked as if every value took this many bytes.
_ASSUMED_ITEM_BYTES = 4

_HEADER_BYTES = 128
_TAG_BYTES = 8
_SMALL_TAG_BYTES = 4
_ALIGNMENT_BYTES = 8
_MAX_ELEMENT_BYTES = 2**32
# This much of an element's start holds its descriptive elements, compressed or not.
_DESCRIPTION_BYTES = 4096

# The data types of elements. The primitive types are the integers, the floats and Unicode text.
_MATRIX_TYPE = 14
_COMPRESSED_TYPE = 15
_PRIMITIVE_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}

# The flags of a matrix give its class, and say whether its numbers are complex.
_CLASS_MASK = 0xFF
_COMPLEX_FLAG = 0x800
_STRUCT_CLASS = 2
_TEXT_CLASS = 4
_OBJECT_CLASS = 17
_NUMERIC_CLASSES = range(6, 16)
# Every matrix starts with three elements: its flags, its dimensions and its name.
_DESCRIPTIVE_ELEMENT_COUNT = 3
# A matrix may declare this many entries more than it has bytes.
_ENTRY_COUNT_ALLOWANCE = 2**16

_ByteOrder = Literal["little", "big"]


class _Element(NamedTuple):
    """An element of a MATLAB file, without its tag and its padding."""

    data_type: int
    content: memoryview
    is_complete: bool


class _Description(NamedTuple):
    """What the start of a variable's element says about the variable."""

    name: str
    shape: tuple[int, ...]
    matrix_class: int
    object_class: str = ""


def is_version_4(first_bytes: bytes) -> bool:
    """Return whether a MATLAB file is of version 4, which starts with a small number, not text."""
    return 0 in first_bytes[:4]


def is_version_5(header: bytes) -> bool:
    """Return whether a file's header of 128 bytes is that of MATLAB's versions 5 to 7."""
    # The header's text may name version 5 in a file of version 7.3. Its last bytes are reliable.
    return header.endswith((b"\x00\x01IM", b"\x01\x00MI"))


def read_variables(path: Path) -> dict[str, Variable]:
    """List the numeric arrays of a MATLAB file.

    Returns
    -------
    dict
        The arrays by name. The numeric fields of structs are included as `struct/field`, unless
        the file has an array of three or more axes outside its structs. A struct has to be loaded
        as a whole, whereas the other arrays are loaded on demand. Objects, such as tables and
        strings, are listed without their values.
    """
    descriptions = _describe_variables(path)
    has_cube = any(len(description.shape) >= 3 for description in descriptions)
    variables = {}
    for index, (name, shape, matrix_class, object_class) in enumerate(descriptions):
        load = functools.partial(_load_variable, path, index, name, shape)
        if object_class:
            variables[name] = Variable.from_object_class(object_class)
        elif matrix_class in _NUMERIC_CLASSES and name:
            variables[name] = Variable(shape, load)
        elif matrix_class == _STRUCT_CLASS and shape == (1, 1) and not has_cube:
            variables |= _fields_as_variables(name, load()[0, 0])
    return variables


def check_objects(path: Path) -> None:
    """Raise an MsccError if a file's objects are too damaged for a library to load them safely."""
    with diagnose_read_errors(path, "MATLAB data", "zlib"), path.open("rb") as file:
        byte_order = _find_byte_order(file.read(_HEADER_BYTES))
        for index, description in enumerate(_describe_variables(path)):
            if description.name and description.matrix_class in _NUMERIC_CLASSES:
                continue
            file.seek(_HEADER_BYTES)
            element = memoryview(_read_checked_element(path, file, index, byte_order))
            if not description.name:
                # The bytes of this matrix are again a run of elements, after a header of one tag.
                *_, data = _split_elements(element[_TAG_BYTES:], byte_order)
                if _parse_elements(data.content[_TAG_BYTES:], byte_order) is None:
                    raise damage_error(path)


def _find_byte_order(header: bytes) -> _ByteOrder:
    return "little" if header.endswith(b"IM") else "big"


def _describe_variables(path: Path) -> list[_Description]:
    """Describe each variable of a file, in the file's order, without loading any."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if is_version_4(header):
            return _describe_version_4(path)
        if not is_version_5(header):
            raise damage_error(path)
        # scipy's own listing fails on a file that has an object.
        byte_order = _find_byte_order(header)
        descriptions = []
        while tag := file.read(_TAG_BYTES):
            length = int.from_bytes(tag[4:], byte_order)
            end = file.tell() + length
            start = file.read(min(length, _DESCRIPTION_BYTES))
            if int.from_bytes(tag[:4], byte_order) == _COMPRESSED_TYPE:
                start = zlib.decompressobj().decompress(start, _DESCRIPTION_BYTES)[_TAG_BYTES:]
            descriptions.append(_describe_matrix(path, memoryview(start), byte_order))
            file.seek(end)
    return descriptions


def _describe_version_4(path: Path) -> list[_Description]:
    """Describe the numeric arrays of a file of version 4, which has neither structs nor objects."""
    from scipy.io import whosmat

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        listing = whosmat(path, appendmat=False)
    return [
        _Description(name, shape, _NUMERIC_CLASSES[0])
        for name, shape, class_name in listing
        if class_name == "double"
    ]


def _describe_matrix(path: Path, start: memoryview, byte_order: _ByteOrder) -> _Description:
    """Describe a variable, given the start of its matrix's content."""
    elements = itertools.islice(_split_elements(start, byte_order), _DESCRIPTIVE_ELEMENT_COUNT + 1)
    contents = [bytes(element.content) for element in elements]
    if len(contents) < _DESCRIPTIVE_ELEMENT_COUNT:
        raise damage_error(path)
    matrix_class = int.from_bytes(contents[0][:4], byte_order) & _CLASS_MASK
    if matrix_class == _OBJECT_CLASS:
        name, object_class = (text.decode("latin-1") for text in (contents[1], contents[-1]))
        return _Description(name, (), matrix_class, object_class)
    shape = tuple(_read_dimensions(memoryview(contents[1]), byte_order).tolist())
    return _Description(contents[2].decode("latin-1"), shape, matrix_class)


def _fields_as_variables(struct_name: str, record: Any) -> dict[str, Variable]:
    """Present each array and object in a loaded struct as a variable named `struct_name/field`."""
    from scipy.io.matlab import MatlabOpaque

    # scipy gives an empty struct no data type with fields.
    dtype = getattr(record, "dtype", None)
    field_names = getattr(dtype, "names", None) or ()
    variables = {}
    for field_name in field_names:
        value = record[field_name]
        name = f"{struct_name}/{field_name}"
        if isinstance(value, MatlabOpaque):
            # The class is the last text of the record, in any version of scipy.
            texts = [part for part in value.ravel()[0].item() if isinstance(part, bytes | str)]
            variables[name] = Variable.from_object_class(
                decode_text(texts[-1]) if texts else "object"
            )
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
            variables[name] = Variable.from_array(value)
        elif isinstance(value, np.ndarray) and value.dtype.names and value.shape == (1, 1):
            variables |= _fields_as_variables(name, value[0, 0])
    return variables


def _load_variable(path: Path, index: int, name: str, shape: tuple[int, ...]) -> Array:
    """Load the variable that is number `index` in the file, counting from 0."""
    from scipy.io import loadmat

    check_size(path, shape, _ASSUMED_ITEM_BYTES, path.stat().st_size)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        header = file.read(_HEADER_BYTES)
        source: Path | io.BytesIO
        if is_version_4(header):
            source = path
        else:
            # scipy is given a file in memory that holds nothing but the checked variable.
            byte_order = _find_byte_order(header)
            source = io.BytesIO(header + _read_checked_element(path, file, index, byte_order))
        values = loadmat(source, variable_names=[name], appendmat=False).get(name)
    if not isinstance(values, np.ndarray) or values.dtype.kind == "c":
        raise MsccError(f"{path}: {name} does not hold real numbers. Export it again.")
    return values


def _read_checked_element(
    path: Path, file: io.BufferedReader, index: int, byte_order: _ByteOrder
) -> bytes:
    """Read, decompress and check element number `index`. `file` must stand after the header."""
    length = 0
    for _ in range(index + 1):
        file.seek(length, io.SEEK_CUR)  # Skip the content of the previous element.
        tag = file.read(_TAG_BYTES)
        length = min(int.from_bytes(tag[4:], byte_order), path.stat().st_size)
    element = tag + file.read(length)
    if int.from_bytes(tag[:4], byte_order) == _COMPRESSED_TYPE:
        decompressor = zlib.decompressobj()
        element = decompressor.decompress(memoryview(element)[_TAG_BYTES:], _MAX_ELEMENT_BYTES)
    if _parse_elements(memoryview(element), byte_order) is None:
        raise damage_error(path)
    return element


def _split_elements(data: memoryview, byte_order: _ByteOrder) -> Iterator[_Element]:
    """Split bytes into elements, without checking them."""
    while len(data) >= _TAG_BYTES:
        data_type, length, content_start = _parse_tag(data, byte_order)
        content_end = content_start + length
        yield _Element(data_type, data[content_start:content_end], content_end <= len(data))
        padding = -content_end % _ALIGNMENT_BYTES
        data = data[content_end + padding :]


def _parse_elements(data: memoryview, byte_order: _ByteOrder) -> list[_Element] | None:
    """Split bytes into elements. Return None if any element, at any depth, is damaged."""
    elements = []
    for element in _split_elements(data, byte_order):
        if element.data_type == _MATRIX_TYPE:
            is_intact = _is_matrix_intact(element.content, byte_order)
        else:
            is_intact = element.data_type in _PRIMITIVE_TYPES
        if not (element.is_complete and is_intact):
            return None
        elements.append(element)
    return elements


def _parse_tag(data: memoryview, byte_order: _ByteOrder) -> tuple[int, int, int]:
    """Return the first element's data type, its length in bytes, and where its content starts."""
    first_word = int.from_bytes(data[:4], byte_order)
    # A "small" element has both its length (upper 16 bits) and its type in the first word.
    if small_length := first_word >> 16:
        return first_word & 0xFFFF, small_length, _SMALL_TAG_BYTES
    return first_word, int.from_bytes(data[4:8], byte_order), _TAG_BYTES


def _is_matrix_intact(content: memoryview, byte_order: _ByteOrder) -> bool:
    """Return whether a matrix has the elements that its flags and its dimensions call for."""
    elements = _parse_elements(content, byte_order)
    if elements is None:
        return False
    if not elements:
        return True  # An empty array may be stored as a matrix without content.
    if len(elements) < _DESCRIPTIVE_ELEMENT_COUNT:
        return False

    flags = int.from_bytes(elements[0].content[:4], byte_order)
    matrix_class = flags & _CLASS_MASK
    if matrix_class == _TEXT_CLASS or matrix_class in _NUMERIC_CLASSES:
        # Complex numbers have one element for their real parts, and one for their imaginary parts.
        data_element_count = 2 if flags & _COMPLEX_FLAG else 1
        if len(elements) < _DESCRIPTIVE_ELEMENT_COUNT + data_element_count:
            return False
        if any(element.data_type == _MATRIX_TYPE for element in elements):
            return False
    # An object has its name where other matrices have their dimensions.
    return matrix_class == _OBJECT_CLASS or _has_room_for_entries(elements, byte_order)


def _read_dimensions(content: memoryview, byte_order: _ByteOrder) -> Array:
    """Read the element that gives a matrix's length along each axis."""
    dtype = np.dtype("<u4" if byte_order == "little" else ">u4")
    whole_length = len(content) // dtype.itemsize * dtype.itemsize
    return np.frombuffer(content[:whole_length], dtype)


def _has_room_for_entries(elements: list[_Element], byte_order: _ByteOrder) -> bool:
    """Return whether a matrix has about one byte, or more, for each entry that it declares."""
    entry_count = _read_dimensions(elements[1].content, byte_order).prod(dtype=float)
    stored_bytes = sum(_TAG_BYTES + len(element.content) for element in elements)
    return bool(entry_count <= _ENTRY_COUNT_ALLOWANCE + stored_bytes)
