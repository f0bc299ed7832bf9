"""A setting of glibc's memory allocator that makes neural networks much faster on a CPU."""

import ctypes
import platform

# The parameter numbers of `mallopt`, from glibc's malloc.h.
_M_TRIM_THRESHOLD = -1  # Free memory is returned to the system only above this amount.
_M_MMAP_THRESHOLD = -3  # A block gets a memory mapping of its own only from this size on.

_THRESHOLD_BYTES = 2**30


def keep_freed_memory() -> None:
    """Make glibc reuse the memory of freed tensors. With another C library, do nothing.

    By default, glibc returns the memory of each image-sized tensor to the system. The page faults
    of the next tensor then take longer than the layer that fills that tensor. The setting affects
    the whole process, so the commands apply it and the library's functions do not.
    """
    library_name, _ = platform.libc_ver()
    if library_name == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_TRIM_THRESHOLD, _THRESHOLD_BYTES)
        libc.mallopt(_M_MMAP_THRESHOLD, _THRESHOLD_BYTES)
