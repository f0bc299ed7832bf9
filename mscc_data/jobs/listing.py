"""Everything that has a name."""

from typing import Any, get_args

from mscc_data.catalogue.entries import Entry, Section, entries
from mscc_data.catalogue.shipped import shipped_files


def catalogue_rows() -> dict[str, list[dict[str, Any]]]:
    """Each section's entries, as `mscc-data list` shows them."""
    sections = {
        section: list(map(_row, entries(section).values())) for section in get_args(Section)
    }
    sections["recipe"] = [
        _row(Entry(name, str(path), "Apache-2.0", default=name == "paper", model={"file": name}))
        for name, path in shipped_files("recipe").items()
    ]
    return sections


def _row(entry: Entry) -> dict[str, Any]:
    is_one_file = len(entry.files) == 1
    return {
        **vars(entry.credit),
        "default": entry.default,
        "folder": entry.source.rpartition("/")[0] if is_one_file else entry.source,
    }
