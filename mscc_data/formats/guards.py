"""What keeps a damaged file from costing much, and a sound one from being blamed."""

import errno
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from traceback import walk_tb

from mscc_data.runtime.errors import MsccError, is_lack_of_memory
from mscc_data.runtime.text import byte_count

MOST_VALUES = 8 * 10**9
LONGEST_SIDE = 65_536

Sign = str | type[Exception]
"""What shows that a file is damaged: an error from the library of this name, or of this type."""

_ERRNOS_OF_A_FILE = (None, errno.EINVAL, errno.EISDIR, errno.ENOTDIR, errno.ELOOP)
_SMALL_BYTES = 2**28
_BEST_COMPRESSION = 5_000


class NotACube(MsccError):
    """A sound file of another kind, such as a preview. A search of a folder passes over it."""


class ReadFailure(MsccError):
    """A failure of the machine or of mscc. The file may be sound, so it is never passed over."""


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
        raise ReadFailure(
            f"{claim}, which need {byte_count(needed)}: more memory than this machine has. "
            "Cut it into parts."
        )


def shape_text(shape: Sequence[int]) -> str:
    """`31 x 512 x 512`."""
    return " x ".join(f"{side:,}" for side in shape)


@contextmanager
def reading(path: Path, kind: str, *signs: Sign) -> Iterator[None]:
    """Turn whatever is raised into one message, which blames the file only on one of `signs`."""
    try:
        yield
    except MsccError:
        raise
    except FileNotFoundError as error:
        raise MsccError(f"{error.filename or path} does not exist. Check the path.") from error
    except PermissionError as error:
        raise MsccError(f"{path} may not be read. Check its permissions.") from error
    except Exception as error:
        raise _verdict(path, kind, error, signs) from error


def _verdict(path: Path, kind: str, error: Exception, signs: Sequence[Sign]) -> MsccError:
    cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
    # Libraries wrap what the system told them.
    for fault in (error, error.__cause__, error.__context__):
        if fault and is_lack_of_memory(fault):
            return ReadFailure(
                f"memory ran out while reading {path}. Free some, or give fewer --workers."
            )
        if isinstance(fault, OSError) and fault.errno not in _ERRNOS_OF_A_FILE:
            return ReadFailure(f"the system failed to read {path}: {cause}. Mend that, and retry.")
    calls = [(f.f_globals.get("__name__", ""), line) for f, line in walk_tb(error.__traceback__)]
    last = max(index for index, (module, _) in enumerate(calls) if module.startswith("mscc_"))
    origins = [type(error).__module__, *(module for module, _ in calls[last + 1 :])]
    libraries = {origin.partition(".")[0] for origin in origins}
    if not isinstance(error, SystemError | ImportError) and any(
        sign in libraries if isinstance(sign, str) else isinstance(error, sign) for sign in signs
    ):
        return MsccError(f"{path} cannot be read as {kind}: {cause}. Copy or export it again.")
    return ReadFailure(
        f"mscc itself failed while reading {path}, in {calls[last][0]}, line {calls[last][1]}: "
        f"{type(error).__name__}, {cause}. Please report this; to go on, move the file away."
    )
