"""Estimate the disk space that shards need, so that a job can refuse before it begins to write."""

import math
from collections.abc import Iterable

from mscc_data.files.access import WritableFiles
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import format_bytes
from mscc_data.store.arrays import kind_of
from mscc_data.store.manifest import Manifest, ShardKey

_BITS_PER_BYTE = 8
_MIN_ANNOUNCED_BYTES = 10**6


def estimate_bytes(manifest: Manifest, keys: Iterable[ShardKey]) -> int:
    """Estimate the total size in bytes of the given shards after compression."""
    bytes_per_shard = {}
    for array in manifest.arrays:
        layout = manifest.layout(array)
        value_count = layout.length * math.prod(layout.chunk)
        compressed_bits = manifest.bits(array) - kind_of(array).spare_bits
        bytes_per_shard[array] = value_count * compressed_bits / _BITS_PER_BYTE
    return round(sum(bytes_per_shard[key.array] for key in keys))


def require_disk_space(files: WritableFiles, needed_bytes: int, *, announce: bool = True) -> None:
    """Check that a destination has enough free space.

    Parameters
    ----------
    files
        The destination. If its free space is unknown, as in a bucket, the check passes.
    needed_bytes
        The number of bytes that are still to be written.
    announce
        Whether to log the needed and the free space. Less than 1 MB is never logged.

    Raises
    ------
    MsccError
        If less space is free than is needed.
    """
    free_bytes = files.free_bytes()
    if free_bytes is not None and needed_bytes > free_bytes:
        raise MsccError(
            f"{files.location} needs about {format_bytes(needed_bytes)} more, but its disk has "
            f"only {format_bytes(free_bytes)} free. Free some space, or use --compact or fewer "
            "cameras."
        )
    if announce and needed_bytes >= _MIN_ANNOUNCED_BYTES:
        free_text = "" if free_bytes is None else f"; {format_bytes(free_bytes)} are free"
        log.info("About %s are still to be written%s.", format_bytes(needed_bytes), free_text)
