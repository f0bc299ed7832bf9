"""A setting of the C library that makes networks on a CPU much faster."""

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for them.
_BYTES = 2**30


def keep_freed_memory() -> None:
    """Have glibc reuse the memory of freed tensors.

    Left alone, it returns each image-sized one to the system, and faulting the pages in again takes
    longer than the layer that fills them. It affects the whole process, so only commands set it.
    """
    if platform.libc_ver()[0] == "glibc":
        for setting in (_TRIM_THRESHOLD, _MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(setting, _BYTES)
