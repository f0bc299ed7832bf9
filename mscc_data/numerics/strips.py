"""Work on a photograph in strips of rows, which stay in the processor's cache."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from mscc_data.runtime.cores import core_count

Result = TypeVar("Result")

_ROWS = 64
_MOST_THREADS = 8  # Memory's speed is the limit beyond, and each holds its strip's temporaries.


def in_strips(work: Callable[[slice], Result], height: int) -> list[Result]:
    """What `work` gives for each strip's rows. It is called on several threads."""
    strips = (slice(top, min(top + _ROWS, height)) for top in range(0, height, _ROWS))
    with ThreadPoolExecutor(min(core_count(), _MOST_THREADS)) as pool:
        return list(pool.map(work, strips))
