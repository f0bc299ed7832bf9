"""Size limits and error handling that all readers of users' files share.

`check_shape` and `check_size` stop a damaged header from causing a huge allocation.

`diagnose_read_errors` turns any exception into an error with a one-line message, and decides what
is at fault. That matters because `--skip-bad` leaves out the scenes whose files are at fault, and
must never leave out a good scene:

- `ReadFailure`: the machine or mscc is at fault.
- `NotACube`: the file is intact, but holds something other than a hyperspectral cube.
- Any other `MsccError`, which is the base class of those two: the file is at fault. It is missing,
  damaged or invalid, or its permissions forbid reading it.
"""

import errno
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from traceback import walk_tb
from typing import NamedTuple

from mscc_data.runtime.errors import MsccError, is_out_of_memory
from mscc_data.runtime.text import format_bytes

MAX_VALUES = 8 * 10**9
"""The maximum number of values in an array."""

LONGEST_SIDE = 65_536
"""The maximum length of an array along any one axis."""

DamageSign = str | type[Exception]
"""A sign that a file is damaged: an exception from the library of this name, or of this type."""

# An OSError with one of these numbers is caused by the file or its path. Any other number, such as
# EIO, means that the operating system failed. An OSError that a library makes up has no number.
_FILE_ERRNOS = (None, errno.EINVAL, errno.EISDIR, errno.ENOTDIR, errno.ELOOP)

# An array of up to 256 MiB is cheap to allocate, so any compression ratio is accepted for it.
_SMALL_ARRAY_BYTES = 2**28
# Deflate compresses by at most about 1,000 to 1. This limit leaves room for stronger codecs.
_MAX_COMPRESSION_RATIO = 5_000
_FLOAT32_BYTES = 4


class NotACube(MsccError):
    """The file is intact but is no cube, such as an RGB preview. A folder's search skips it."""


class ReadFailure(MsccError):
    """The machine or mscc failed. The file may be intact, so the file is never skipped."""


class _Call(NamedTuple):
    """One frame of a traceback."""

    module: str
    line: int


def check_shape(path: Path, shape: Sequence[int]) -> None:
    """Raise `MsccError` if the shape that the file `path` declares exceeds mscc's limits."""
    if math.prod(shape) > MAX_VALUES or max(shape, default=0) > LONGEST_SIDE:
        raise MsccError(
            f"{path} declares {format_shape(shape)} values, but the limit is {LONGEST_SIDE:,} "
            f"along each axis and {MAX_VALUES:,} in total. Check the file's header, or cut the "
            "data into parts."
        )


def check_size(path: Path, shape: Sequence[int], itemsize: int, stored_bytes: int) -> None:
    """Check, before an array is read, that its declared size is plausible and fits in memory.

    Parameters
    ----------
    path
        The file or folder that holds the array, for messages.
    shape
        The shape that the file declares.
    itemsize
        The size of one value, in bytes.
    stored_bytes
        The size of the data on disk, which may be compressed.

    Raises
    ------
    MsccError
        If the shape exceeds mscc's limits, or the file is far too small to hold such an array.
    ReadFailure
        If the array needs more memory than the machine has in total.
    """
    check_shape(path, shape)
    value_count = math.prod(shape)
    array_bytes = value_count * itemsize
    if array_bytes <= _SMALL_ARRAY_BYTES:
        return
    claim = f"{path} declares {format_shape(shape)} values"
    if array_bytes > _MAX_COMPRESSION_RATIO * stored_bytes:
        raise MsccError(f"{claim}, but holds only {format_bytes(stored_bytes)}. Copy it again.")
    import psutil

    # Values of a smaller type are converted to float32 after reading.
    needed_bytes = value_count * max(_FLOAT32_BYTES, itemsize)
    if needed_bytes > psutil.virtual_memory().total:
        raise ReadFailure(
            f"{claim}, which need {format_bytes(needed_bytes)}: more memory than this machine has. "
            "Cut the data into parts."
        )


def damage_error(path: Path | str) -> MsccError:
    """Return the error for a damaged file, for a reader that knows no more exact cause."""
    return MsccError(f"{path} is cut short or damaged. Copy it again.")


def format_shape(shape: Sequence[int]) -> str:
    """Format a shape for a message, as in `31 x 512 x 512`."""
    return " x ".join(f"{side:,}" for side in shape)


@contextmanager
def diagnose_read_errors(
    path: Path, expected_content: str, *damage_signs: DamageSign
) -> Iterator[None]:
    """Turn any exception in the `with` block into an error that says what is at fault.

    Parameters
    ----------
    path
        The file that the block reads.
    expected_content
        What the file should be, to complete the message "... cannot be read as", such as
        `"a zip archive"`.
    *damage_signs
        The names of the libraries, and the exception types, whose errors mean that the file is
        damaged.

    Raises
    ------
    MsccError
        If the file is missing or may not be read, or the exception matches one of `damage_signs`.
        An `MsccError` from the block passes through unchanged.
    ReadFailure
        If memory ran out, the operating system failed, or the exception matches no sign of damage
        and so is taken for a bug in mscc.
    """
    try:
        yield
    except MsccError:
        raise
    except FileNotFoundError as error:
        raise MsccError(f"{error.filename or path} does not exist. Check the path.") from error
    except PermissionError as error:
        raise MsccError(f"there is no permission to read {path}. Check its permissions.") from error
    except Exception as error:
        raise _translate_error(path, expected_content, error, damage_signs) from error


def _translate_error(
    path: Path, expected_content: str, error: Exception, damage_signs: Sequence[DamageSign]
) -> MsccError:
    """Return the error to report for `error`: a fault of the machine, of the file or of mscc."""
    one_line_message = " ".join(str(error).split()).rstrip(".")
    cause = one_line_message or type(error).__name__

    # A library may wrap the operating system's error in an exception of its own.
    for chained in (error, error.__cause__, error.__context__):
        if chained and is_out_of_memory(chained):
            return ReadFailure(
                f"memory ran out while reading {path}. Free some memory, or give fewer --workers."
            )
        if isinstance(chained, OSError) and chained.errno not in _FILE_ERRNOS:
            return ReadFailure(
                f"the system failed to read {path}: {cause}. Fix that problem, and run the command "
                "again."
            )

    if isinstance(error, RecursionError):
        return MsccError(
            f"{path} cannot be read as {expected_content}: its parts are nested hundreds of levels "
            "deep, which no real file needs. Export it again."
        )
    mscc_call, library_calls = _split_traceback(error)
    if _is_sign_of_damage(error, library_calls, damage_signs):
        return MsccError(
            f"{path} cannot be read as {expected_content}: {cause}. Copy or export it again."
        )
    return ReadFailure(
        f"mscc itself failed while reading {path}, in {mscc_call.module}, line {mscc_call.line}: "
        f"{type(error).__name__}, {cause}. Please report this bug. To continue without the file, "
        "move it away."
    )


def _split_traceback(error: Exception) -> tuple[_Call, list[_Call]]:
    """Return the innermost call in mscc's code, and the calls in libraries that it led to."""
    calls = [
        _Call(frame.f_globals.get("__name__", ""), line)
        for frame, line in walk_tb(error.__traceback__)
    ]
    innermost = max(index for index, call in enumerate(calls) if call.module.startswith("mscc_"))
    return calls[innermost], calls[innermost + 1 :]


def _is_sign_of_damage(
    error: Exception, library_calls: Sequence[_Call], damage_signs: Sequence[DamageSign]
) -> bool:
    """Return whether `error` has a listed type, or was defined or raised in a listed library."""
    if isinstance(error, SystemError | ImportError):
        return False  # These are faults of the interpreter or of the installation.
    modules = [type(error).__module__, *(call.module for call in library_calls)]
    libraries = {module.partition(".")[0] for module in modules}
    return any(
        sign in libraries if isinstance(sign, str) else isinstance(error, sign)
        for sign in damage_signs
    )
