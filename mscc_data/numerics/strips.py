"""Parallel processing of a large image in strips of rows that fit in the processor's cache."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from mscc_data.runtime.cores import core_count

_Result = TypeVar("_Result")

_STRIP_ROWS = 64
# More threads would only wait for memory, and each thread holds its strip's temporary arrays.
_MAX_THREADS = 8


def process_in_strips(process_strip: Callable[[slice], _Result], height: int) -> list[_Result]:
    """Call a function for each strip of an image's rows, on several threads.

    Parameters
    ----------
    process_strip
        A thread-safe function that takes the slice of one strip's rows.
    height
        The number of rows in the image.

    Returns
    -------
    list
        The function's results, from the top strip to the bottom strip.
    """
    first_rows = range(0, height, _STRIP_ROWS)
    strips = [slice(top, min(top + _STRIP_ROWS, height)) for top in first_rows]
    with ThreadPoolExecutor(min(core_count(), _MAX_THREADS)) as pool:
        return list(pool.map(process_strip, strips))
