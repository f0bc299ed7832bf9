"""What keeps a damaged file from costing much time or memory, or ending in a traceback."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import byte_count

MOST_VALUES = 8 * 10**9
LONGEST_SIDE = 65_536

_SMALL_BYTES = 2**28
_BEST_COMPRESSION = 5_000


class NotACube(MsccError):
    """A sound file of another kind, such as a preview. A search of a folder passes over it."""


def check_shape(path: Path, shape: Sequence[int]) -> None:
    """Refuse an array that is past the limits, before any of it is read."""
    if math.prod(shape) > MOST_VALUES or max(shape, default=0) > LONGEST_SIDE:
        raise MsccError(
            f"{path} declares {shape_text(shape)} values; the limit is {LONGEST_SIDE:,} a side and "
            f"{MOST_VALUES:,} in all. Check its header, or cut it into parts."
        )


def check_size(path: Path, shape: Sequence[int], itemsize: int, stored_bytes: int) -> None:
    """Also refuse an array that its file, or this machine, cannot hold."""
    check_shape(path, shape)
    values, claim = math.prod(shape), f"{path} declares {shape_text(shape)} values"
    if values * itemsize <= _SMALL_BYTES:
        return
    if values * itemsize > _BEST_COMPRESSION * stored_bytes:
        raise MsccError(f"{claim}, but holds only {byte_count(stored_bytes)}. Copy it again.")
    import psutil

    if (needed := values * max(4, itemsize)) > psutil.virtual_memory().total:
        raise MsccError(
            f"{claim}, which need {byte_count(needed)}: more memory than this machine has. "
            "Cut it into parts."
        )


def shape_text(shape: Sequence[int]) -> str:
    """`31 x 512 x 512`."""
    return " x ".join(f"{side:,}" for side in shape)


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into one message."""
    try:
        yield
    except MsccError:
        raise
    except FileNotFoundError as error:
        raise MsccError(f"{error.filename or path} does not exist. Check the path.") from error
    except PermissionError as error:
        raise MsccError(f"{path} may not be read. Check its permissions.") from error
    except Exception as error:
        cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise MsccError(
            f"{path} cannot be read as {kind}: {cause}. Copy or export it again."
        ) from error
