"""`MsccError`, the exception for problems that a user can fix, and related functions."""

import difflib
import errno
import re
from collections.abc import Iterable

# Phrases by which other libraries report that memory ran out. "n.t" matches the end of both
# "cannot" and "can't".
_OUT_OF_MEMORY_PHRASES = re.compile(
    r"bad_alloc|(out of|insufficient|not enough|n.t allocate) memory|memory ?(error|alloc)"
    r"|can't start new thread|array is too big|size calculation overflowed",
    re.IGNORECASE,
)


class MsccError(Exception):
    """A problem that the user can fix, in the input or in the environment.

    Examples are a damaged file, an unknown name and a server that does not answer. The message
    names the file, the cause and the remedy. The commands print the message without a traceback.
    """


def is_out_of_memory(error: BaseException) -> bool:
    """Return whether an exception means that memory ran out."""
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    # Libraries that are written in C or C++ raise general exceptions, each in different words.
    return _OUT_OF_MEMORY_PHRASES.search(str(error)) is not None


def unknown_name_error(kind: str, name: str, known_names: Iterable[str], remedy: str) -> MsccError:
    """Build the error for an unknown name, with up to two similar names as suggestions.

    Parameters
    ----------
    kind
        What the name should refer to, such as ``"camera"``.
    name
        The name that the user gave.
    known_names
        The valid names.
    remedy
        The clause that ends the message, without a full stop.

    Returns
    -------
    MsccError
        The error, for the caller to raise.
    """
    normalised_name = name.lower().replace(" ", "-")
    closest = difflib.get_close_matches(normalised_name, list(known_names), n=2, cutoff=0.5)
    if not closest:
        return MsccError(f'there is no {kind} "{name}"; {remedy}.')
    verb = "is" if len(closest) == 1 else "are"
    return MsccError(
        f'there is no {kind} "{name}". The closest {verb} {" and ".join(closest)}; {remedy}.'
    )
