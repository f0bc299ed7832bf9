"""The number of processor cores, which decides how many tasks run at once."""

import os


def core_count() -> int:
    """Return the number of processor cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):  # macOS and Windows do not have this function.
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
