"""Shard files, in the layout of Zarr's `sharding_indexed` codec.

A file is its chunks (each Blosc, then its CRC-32C), a copy of those CRCs, and Zarr's index. Zarr
readers pass over the copy. With it, the checksum of this footer in the manifest ties each chunk
to its place, so that a read notices a swapped shard without fetching all of it.

The files are put together here because the libraries hold a whole shard in memory, read a missing
one as zeros and, where they are fast, order its chunks at random.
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
_INDEX_ENTRY_BYTES = 16
_BLOSC_OVERHEAD = 16

# Blosc's own threads would finish blocks in any order, and compete with the workers.
blosc.use_threads = False


class DamagedShard(MsccError):
    """A shard's file is not what the manifest lists."""

    # Not an argument: torch and dask make a worker's exception again from its message alone.
    fault = "damaged"


class Footer(NamedTuple):
    """Each chunk's (offset, length), and the CRCs that the chunks end with."""

    positions: Array
    crcs: bytes


def largest_size(layout: Layout) -> int:
    """The size of a shard in which nothing can be compressed."""
    chunk = layout.chunk_bytes + _BLOSC_OVERHEAD + _CRC_BYTES
    return layout.length * chunk + _footer_size(layout)


def pixel_checksum(images: Iterable[Array]) -> str:
    """XXH3-128 of the images' values, in order, little-endian."""
    pixels = xxhash.xxh3_128()
    for image in images:
        pixels.update(_plain(image).data)
    return pixels.hexdigest()


def compress(image: Array) -> bytes:
    """One chunk, without its CRC."""
    chunk: bytes = blosc.compress(image, b"lz4", BLOSC_LEVEL, blosc.BITSHUFFLE, BLOSC_BLOCK_BYTES)
    return chunk


def write_shard(files: WritableFiles, path: str, images: Iterable[Array]) -> Shard:
    """Write images as one shard. Each is compressed and let go before the next is asked for."""
    pixels, whole, tail = xxhash.xxh3_128(), xxhash.xxh3_128(), xxhash.xxh3_128()
    size = 0

    def parts() -> Iterator[bytes]:
        index, crcs = [], []
        for image in map(_plain, images):
            pixels.update(image.data)
            chunk = compress(image)
            index.append((size, len(chunk) + _CRC_BYTES))
            crcs.append(_crc(chunk))
            yield chunk
            yield crcs[-1]
        table = np.array(index, "<u8").tobytes()
        footer = b"".join(crcs) + table + _crc(table)
        tail.update(footer)
        yield footer

    def counted_parts() -> Iterator[bytes]:
        nonlocal size
        for part in parts():
            whole.update(part)
            size += len(part)
            yield part

    files.write(path, counted_parts())
    return Shard(pixels.hexdigest(), size, whole.hexdigest(), tail.hexdigest())


def checked_blocks(files: Files, path: str, shard: Shard) -> Iterator[bytes]:
    """A shard's file, piece by piece. It ends in an error if the file is not the one listed."""
    whole, size = xxhash.xxh3_128(), 0
    try:
        for block in files.blocks(path):
            size += len(block)
            if size > shard.size:
                raise _damaged(files, path, f"longer than its {shard.size:,} bytes")
            whole.update(block)
            yield block
    except FileNotFoundError:
        raise _damaged(files, path, "missing") from None
    if size < shard.size:
        raise _damaged(files, path, f"cut short, to {size:,} of {shard.size:,} bytes")
    if whole.hexdigest() != shard.checksum:
        raise _damaged(files, path, "changed: its checksum does not match")


def find_damage(files: Files, path: str, shard: Shard) -> str | None:
    """What is wrong with a shard's file, if anything."""
    try:
        for _ in checked_blocks(files, path, shard):
            pass
    except DamagedShard as damage:
        return damage.fault
    return None


def read_footer(files: Files, path: str, shard: Shard, layout: Layout) -> Footer:
    """A shard's footer, checked against the manifest."""
    length = _footer_size(layout)
    footer = _read(files, path, shard.size - length, length)
    crcs = footer[: _CRC_BYTES * layout.length]
    index = np.frombuffer(footer[len(crcs) : -_CRC_BYTES], "<u8").reshape(-1, 2)
    if xxhash.xxh3_128_hexdigest(footer) != shard.footer or index.max() > shard.size:
        raise _damaged(files, path, "changed, or is another shard")
    return Footer(index, crcs)


def read_chunk(files: Files, path: str, footer: Footer, position: int, out: Array) -> None:
    """Decode one chunk into `out`, once it is known to be the one that was written."""
    start, length = map(int, footer.positions[position])
    stored = _read(files, path, start, length)
    chunk, crc = stored[:-_CRC_BYTES], footer.crcs[_CRC_BYTES * position :][:_CRC_BYTES]
    if not _crc(chunk) == stored[-_CRC_BYTES:] == crc:
        raise _damaged(files, path, f"changed: the checksum of chunk {position} does not match")
    # Blosc trusts the two sizes in its header.
    decoded, encoded = int.from_bytes(chunk[4:8], "little"), int.from_bytes(chunk[12:16], "little")
    if (decoded, encoded) != (out.nbytes, len(chunk)):
        raise _damaged(files, path, f"wrong: chunk {position} has another size than its array")
    try:
        blosc.decompress(chunk, out)
    except RuntimeError:
        raise _damaged(files, path, f"wrong: chunk {position} cannot be decoded") from None


def read_shard(files: Files, path: str, shard: Shard, layout: Layout) -> Array:
    """All of a scene's part of an array."""
    footer = read_footer(files, path, shard, layout)
    chunks = np.empty((layout.length, *layout.chunk), layout.dtype)
    for position, chunk in enumerate(chunks):
        read_chunk(files, path, footer, position, chunk)
    return chunks if layout.along else chunks[0]


def read_chunks(files: Files, path: str, shard: Shard, layout: Layout) -> Iterator[Array]:
    """A shard's chunks, each overwriting the one before."""
    footer, chunk = read_footer(files, path, shard, layout), np.empty(layout.chunk, layout.dtype)
    for position in range(layout.length):
        read_chunk(files, path, footer, position, chunk)
        yield chunk


def _damaged(files: Files, path: str, fault: str) -> DamagedShard:
    error = DamagedShard(
        f"{files.describe(path)} is {fault}. `mscc-data verify --repair` finds all damage in a "
        "store, and mends it."
    )
    error.fault = fault
    return error


def _read(files: Files, path: str, start: int, length: int) -> bytes:
    try:
        content = files.read_range(path, start, length)
    except FileNotFoundError:
        raise _damaged(files, path, "missing") from None
    if len(content) != length:
        raise _damaged(files, path, "cut short, or is another shard")
    return content


def _footer_size(layout: Layout) -> int:
    return layout.length * (_CRC_BYTES + _INDEX_ENTRY_BYTES) + _CRC_BYTES


def _crc(content: bytes) -> bytes:
    return int(google_crc32c.value(content)).to_bytes(_CRC_BYTES, "little")


def _plain(image: Array) -> Array:
    return np.ascontiguousarray(image, image.dtype.newbyteorder("<"))
