"""Conversion of the flexible arguments that public functions accept into plain lists."""

import os
import re
from collections.abc import Iterable
from typing import Any

from mscc_data.runtime.errors import MsccError

_MAX_IDS_PER_RANGE = 100_000

# One id, such as "17", or an inclusive range, such as "40-45". Spaces may surround each number.
_ID_RANGE = re.compile(r"\s*(?P<first>\d{1,9})\s*(?:-\s*(?P<last>\d{1,9})\s*)?")


def as_list(value: object) -> list[Any]:
    """Convert an argument that may be None, a single item or several items to a list.

    A string or a path counts as a single item.

    Returns
    -------
    list
        The items, or an empty list for None.
    """
    if value is None:
        return []
    if isinstance(value, Iterable) and not isinstance(value, str | os.PathLike):
        return list(value)
    return [value]


def parse_ids(value: int | str | Iterable[int | str]) -> list[int]:
    """Parse ids that are given as numbers, as text such as `0,17,40-45`, or as a mix of both.

    Returns
    -------
    list[int]
        The ids in the given order, with repeats kept. A range includes both of its ends.

    Raises
    ------
    MsccError
        If a part of the text is not an id or a rising range of at most 100,000 ids.
    """
    ids: list[int] = []
    for item in as_list(value):
        if isinstance(item, str):
            for part in item.strip(", ").split(","):
                ids += _parse_id_range(part)
        else:
            ids.append(int(item))
    return ids


def _parse_id_range(text: str) -> range:
    """Parse one id, such as `17`, or one inclusive range, such as `40-45`."""
    if match := _ID_RANGE.fullmatch(text):
        first = int(match["first"])
        last = int(match["last"]) if match["last"] else first
        ids = range(first, last + 1)
        if 0 < len(ids) <= _MAX_IDS_PER_RANGE:
            return ids
    raise MsccError(
        f'"{text}" is not an id, or a rising range of at most {_MAX_IDS_PER_RANGE:,} ids. Give ids '
        'and ranges as in "0,17,40-45".'
    )
