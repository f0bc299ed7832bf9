"""Writing and reading shard files, in the layout of Zarr's `sharding_indexed` codec.

A *shard* is one scene's part of an array, and a *chunk* is one image or one band in it. The file
has three parts:

1. Each chunk, compressed by Blosc and followed by its CRC-32C.
2. A copy of those CRCs, which Zarr readers skip.
3. Zarr's *index*, which gives the offset and the length of each chunk, and the index's CRC-32C.

Parts 2 and 3 are the *footer*, whose checksum is in the manifest. The footer thus ties each chunk
to its place, and a reader of one chunk notices a swapped shard without fetching the whole file.

The files are assembled here because the Zarr libraries hold a whole shard in memory, and read a
missing shard as zeros. The fast libraries also write the chunks in a random order.

In every function, `files` gives access to the store, `path` is the shard's path within the store,
`shard` is the shard's entry in the manifest, and `layout` describes the chunks of its array.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import google_crc32c
import numpy as np
import xxhash
from numcodecs import blosc

from mscc_data.files.access import Files, WritableFiles
from mscc_data.numerics.types import Array
from mscc_data.runtime.errors import MsccError
from mscc_data.store.manifest import Layout, Shard

BLOSC_LEVEL = 5
BLOSC_BLOCK_BYTES = 2**18

_CRC_BYTES = 4
_INDEX_DTYPE = "<u8"
_INDEX_ENTRY_BYTES = 16  # An offset and a length.

# A compressed chunk starts with Blosc's header, which states two sizes as little-endian integers.
_BLOSC_HEADER_BYTES = 16
_BLOSC_DECODED_SIZE = slice(4, 8)
_BLOSC_COMPRESSED_SIZE = slice(12, 16)

# Blosc's own threads would finish blocks in any order, and compete with the workers.
blosc.use_threads = False


class DamagedShard(MsccError):
    """A shard's file is not the one that the manifest lists.

    Attributes
    ----------
    fault
        What is wrong, in words that complete "the file is ...", such as ``"missing"``.
    """

    # This is not an argument, because torch and dask rebuild a worker's exception from its message.
    fault = "damaged"


class Footer(NamedTuple):
    """The decoded footer of a shard.

    Attributes
    ----------
    positions
        The offset and the length in bytes of each chunk with its CRC, shaped (chunk, 2).
    crcs
        The CRCs of all chunks, one after another.
    """

    positions: Array
    crcs: bytes


def possible_file_sizes(layout: Layout) -> range:
    """Return the sizes in bytes that a shard's file can have, however well it is compressed."""
    # A file is longer than the footer's entries for its chunks.
    smallest = layout.length * (_CRC_BYTES + _INDEX_ENTRY_BYTES) + 1
    # A chunk that cannot be compressed is stored as it is, after Blosc's header.
    largest_chunk = _BLOSC_HEADER_BYTES + layout.chunk_bytes + _CRC_BYTES
    largest = layout.length * largest_chunk + _footer_size(layout)
    return range(smallest, largest + 1)


def pixel_checksum(images: Iterable[Array]) -> str:
    """Compute the XXH3-128 checksum of the images' values, in order and little-endian."""
    pixel_hash = xxhash.xxh3_128()
    for image in images:
        pixel_hash.update(_as_little_endian(image).data)
    return pixel_hash.hexdigest()


def compress(image: Array) -> bytes:
    """Compress an image into a chunk, without the CRC."""
    chunk: bytes = blosc.compress(image, b"lz4", BLOSC_LEVEL, blosc.BITSHUFFLE, BLOSC_BLOCK_BYTES)
    return chunk


def write_shard(files: WritableFiles, path: str, images: Iterable[Array]) -> Shard:
    """Write images as the chunks of one shard.

    Each image is compressed before the next is taken, so all images may share one buffer.

    Returns
    -------
    Shard
        The size and the checksums, for the manifest.
    """
    pixel_hash = xxhash.xxh3_128()
    file_hash = xxhash.xxh3_128()
    footer_hash = xxhash.xxh3_128()
    bytes_written = 0

    def file_parts() -> Iterator[bytes]:
        positions = []
        crcs = []
        for image in map(_as_little_endian, images):
            pixel_hash.update(image.data)
            chunk = compress(image)
            crc = _crc(chunk)
            positions.append((bytes_written, len(chunk) + _CRC_BYTES))
            crcs.append(crc)
            yield chunk
            yield crc
        index = np.array(positions, _INDEX_DTYPE).tobytes()
        footer = b"".join(crcs) + index + _crc(index)
        footer_hash.update(footer)
        yield footer

    def hashed_file_parts() -> Iterator[bytes]:
        nonlocal bytes_written
        for part in file_parts():
            file_hash.update(part)
            bytes_written += len(part)
            yield part

    files.write(path, hashed_file_parts())
    return Shard(
        pixels=pixel_hash.hexdigest(),
        size=bytes_written,
        checksum=file_hash.hexdigest(),
        footer=footer_hash.hexdigest(),
    )


def checked_blocks(files: Files, path: str, shard: Shard) -> Iterator[bytes]:
    """Stream a shard's file, and check its size and checksum on the way.

    Yields
    ------
    bytes
        The next block of the file. The blocks can be trusted only once the iteration has ended.

    Raises
    ------
    DamagedShard
        If the file is missing, or is not the one that the manifest lists.
    """
    file_hash = xxhash.xxh3_128()
    size = 0
    try:
        for block in files.blocks(path):
            size += len(block)
            if size > shard.size:
                raise _damage_error(
                    files, path, f"longer than the {shard.size:,} bytes that the manifest records"
                )
            file_hash.update(block)
            yield block
    except FileNotFoundError:
        raise _damage_error(files, path, "missing") from None
    if size < shard.size:
        raise _damage_error(files, path, f"cut short: it has {size:,} of {shard.size:,} bytes")
    if file_hash.hexdigest() != shard.checksum:
        raise _damage_error(files, path, "changed: its checksum does not match")


def find_damage(files: Files, path: str, shard: Shard) -> str | None:
    """Read a shard's whole file, and return what is wrong with it, or None if it is intact."""
    try:
        for _ in checked_blocks(files, path, shard):
            pass
    except DamagedShard as damage:
        return damage.fault
    return None


def read_footer(files: Files, path: str, shard: Shard, layout: Layout) -> Footer:
    """Read a shard's footer. Raise DamagedShard if it does not match the manifest."""
    footer_size = _footer_size(layout)
    footer = _read_exactly(files, path, shard.size - footer_size, footer_size)
    crcs = footer[: _CRC_BYTES * layout.length]
    index = footer[len(crcs) : -_CRC_BYTES]
    positions = np.frombuffer(index, _INDEX_DTYPE).reshape(-1, 2)
    if xxhash.xxh3_128_hexdigest(footer) != shard.footer or positions.max() > shard.size:
        raise _damage_error(files, path, "changed, or was replaced by another shard")
    return Footer(positions, crcs)


def read_chunk(files: Files, path: str, footer: Footer, position: int, out: Array) -> None:
    """Read one chunk of a shard, check it against the footer, and decode it.

    Parameters
    ----------
    files, path
        The store, and the shard's path within it.
    footer
        The shard's footer, from `read_footer`.
    position
        The number of the chunk in the shard, counted from 0.
    out
        The array that receives the values. It has the shape and the data type of a chunk.

    Raises
    ------
    DamagedShard
        If the chunk is not the one that was written, or cannot be decoded into `out`.
    """
    offset, length = map(int, footer.positions[position])
    chunk_with_crc = _read_exactly(files, path, offset, length)
    chunk = chunk_with_crc[:-_CRC_BYTES]
    crc_after_chunk = chunk_with_crc[-_CRC_BYTES:]
    crc_in_footer = footer.crcs[_CRC_BYTES * position : _CRC_BYTES * (position + 1)]
    if not _crc(chunk) == crc_after_chunk == crc_in_footer:
        fault = f"changed: the checksum of chunk {position} does not match"
        raise _damage_error(files, path, fault)
    # Blosc trusts the two sizes in its header, so wrong ones would make it overrun a buffer.
    decoded_size = int.from_bytes(chunk[_BLOSC_DECODED_SIZE], "little")
    compressed_size = int.from_bytes(chunk[_BLOSC_COMPRESSED_SIZE], "little")
    if decoded_size != out.nbytes or compressed_size != len(chunk):
        raise _damage_error(files, path, f"wrong: chunk {position} does not have the expected size")
    try:
        blosc.decompress(chunk, out)
    except RuntimeError:
        raise _damage_error(files, path, f"wrong: chunk {position} cannot be decoded") from None


def read_shard(files: Files, path: str, shard: Shard, layout: Layout) -> Array:
    """Read a whole shard: its chunks stacked along `layout.along`, or else its only chunk."""
    footer = read_footer(files, path, shard, layout)
    chunks = np.empty((layout.length, *layout.chunk), layout.dtype)
    for position, chunk in enumerate(chunks):
        read_chunk(files, path, footer, position, chunk)
    return chunks if layout.along else chunks[0]


def read_chunks(files: Files, path: str, shard: Shard, layout: Layout) -> Iterator[Array]:
    """Yield a shard's chunks one by one. Each overwrites the one before, so copy what you keep."""
    footer = read_footer(files, path, shard, layout)
    chunk = np.empty(layout.chunk, layout.dtype)
    for position in range(layout.length):
        read_chunk(files, path, footer, position, chunk)
        yield chunk


def _damage_error(files: Files, path: str, fault: str) -> DamagedShard:
    """Make the error for a damaged shard. `fault` completes the sentence "the file is ..."."""
    error = DamagedShard(
        f"{files.describe(path)} is {fault}. Run `mscc-data verify --repair` to find and repair "
        "the damage in the store."
    )
    error.fault = fault
    return error


def _read_exactly(files: Files, path: str, offset: int, length: int) -> bytes:
    """Read a range of a shard's file, and raise DamagedShard if any of the range is missing."""
    try:
        content = files.read_range(path, offset, length)
    except FileNotFoundError:
        raise _damage_error(files, path, "missing") from None
    if len(content) != length:
        raise _damage_error(files, path, "cut short, or was replaced by another shard")
    return content


def _footer_size(layout: Layout) -> int:
    """Return the size in bytes of the copied CRCs, the index and the index's CRC together."""
    return layout.length * (_CRC_BYTES + _INDEX_ENTRY_BYTES) + _CRC_BYTES


def _crc(content: bytes) -> bytes:
    """Compute a CRC-32C, in the little-endian bytes in which Zarr saves it."""
    return int(google_crc32c.value(content)).to_bytes(_CRC_BYTES, "little")


def _as_little_endian(image: Array) -> Array:
    """Return the image as a contiguous little-endian array, and copy it only if necessary."""
    return np.ascontiguousarray(image, image.dtype.newbyteorder("<"))
