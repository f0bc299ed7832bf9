"""Arguments as people give them in Python."""

import os
import re
from collections.abc import Iterable
from typing import Any

from mscc_data.runtime.errors import MsccError

_MOST_IDS = 100_000


def listed(given: object) -> list[Any]:
    """A list of what was given, be it one name or path, several, or none."""
    if isinstance(given, Iterable) and not isinstance(given, str | os.PathLike):
        return list(given)
    return [] if given is None else [given]


def id_list(given: int | str | Iterable[int | str]) -> list[int]:
    """Ids from numbers, or from text such as `0,17,40-45`."""
    ids: list[int] = []
    for item in listed(given):
        if not isinstance(item, str):
            ids.append(int(item))
            continue
        for part in item.strip(", ").split(","):
            match = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", part)
            span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
            if not 0 < len(span) <= _MOST_IDS:
                raise MsccError(f'"{part}" is not an id or a range, as in 0,17,40-45.')
            ids += span
    return ids
