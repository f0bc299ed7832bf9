"""The one exception for faults that a user can mend."""

import difflib
from collections.abc import Iterable


class MsccError(Exception):
    """A fault in the input or the surroundings. Its message names the file, cause and remedy."""


def unknown_name(kind: str, name: str, known: Iterable[str], remedy: str) -> MsccError:
    """The error for a name that is not among `known`, with the closest ones."""
    closest = difflib.get_close_matches(
        name.lower().replace(" ", "-"), list(known), n=2, cutoff=0.5
    )
    if not closest:
        return MsccError(f'no {kind} "{name}"; {remedy}.')
    verb = "is" if len(closest) == 1 else "are"
    return MsccError(f'no {kind} "{name}". The closest {verb} {" and ".join(closest)}; {remedy}.')
