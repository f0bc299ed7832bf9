"""The one exception for faults that a user can mend."""

import difflib
import errno
import re
from collections.abc import Iterable

_NO_MEMORY = re.compile(
    r"bad_alloc|(out of|insufficient|not enough|n.t allocate) memory|memory ?(error|alloc)"
    r"|can't start new thread|array is too big|size calculation overflowed",
    re.IGNORECASE,
)


class MsccError(Exception):
    """A fault in the input or the surroundings. Its message names the file, cause and remedy."""


def is_lack_of_memory(error: BaseException) -> bool:
    """Whether memory ran out. Libraries in C each say so in their own words."""
    is_told = isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM
    return is_told or _NO_MEMORY.search(str(error)) is not None


def unknown_name(kind: str, name: str, known: Iterable[str], remedy: str) -> MsccError:
    """The error for a name that is not among `known`, with the closest ones."""
    closest = difflib.get_close_matches(
        name.lower().replace(" ", "-"), list(known), n=2, cutoff=0.5
    )
    if not closest:
        return MsccError(f'no {kind} "{name}"; {remedy}.')
    verb = "is" if len(closest) == 1 else "are"
    return MsccError(f'no {kind} "{name}". The closest {verb} {" and ".join(closest)}; {remedy}.')
