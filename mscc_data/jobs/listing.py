"""List the catalogue for `mscc-data list`: the cameras, illuminants and so on that have a name."""

from typing import Any, get_args

from mscc_data.catalogue.curves import find_curves
from mscc_data.catalogue.entries import Entry, Section, entries
from mscc_data.catalogue.shipped import shipped_files
from mscc_data.imaging.illuminants import guess_kind


def catalogue_rows() -> dict[str, list[dict[str, Any]]]:
    """Describe every entry of the catalogue, and every recipe that comes with mscc.

    Returns
    -------
    dict[str, list[dict[str, Any]]]
        The rows of each section, such as `camera`. A row has the fields of the entry's `Credit`,
        whether the entry is a `default`, and the `folder` that the entry comes from.
    """
    rows_by_section = {}
    for section in get_args(Section):
        rows_by_section[section] = [_describe_entry(entry) for entry in entries(section).values()]
    recipes = [
        Entry(name, str(path), "Apache-2.0", default=name == "paper", model={"file": name})
        for name, path in shipped_files("recipe").items()
    ]
    rows_by_section["recipe"] = [_describe_entry(recipe) for recipe in recipes]
    return rows_by_section


def illuminant_rows(name_or_file: str) -> list[dict[str, Any]]:
    """Describe each illuminant of a set by its `id`, `name`, `kind` and `origin`."""
    illuminants = find_curves("illuminants", name_or_file)
    names = illuminants.spectra.names
    kinds = illuminants.kinds or [guess_kind(name) for name in names]
    origins = illuminants.origins or ["unknown"] * len(names)
    return [
        {"id": id, "name": name, "kind": kind, "origin": origin}
        for id, (name, kind, origin) in enumerate(zip(names, kinds, origins, strict=True))
    ]


def _describe_entry(entry: Entry) -> dict[str, Any]:
    """Make an entry's row. The command groups the rows that share a folder and a licence."""
    is_one_file = len(entry.files) == 1
    folder = entry.source.rpartition("/")[0] if is_one_file else entry.source
    return {**vars(entry.credit), "default": entry.default, "folder": folder}
