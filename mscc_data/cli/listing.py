"""The command `mscc-data list`, which shows the named cameras, illuminants, recipes and so on."""

from typing import Any

import click

from mscc_data.runtime.terminal import (
    Command,
    format_examples,
    json_option,
    print_json,
    print_table,
    print_text,
)

_SECTIONS = (
    "camera",
    "ms-sensor",
    "illuminants",
    "surfaces",
    "homographies",
    "split",
    "weights",
    "recipe",
)


@click.command(
    "list", cls=Command, epilog=format_examples("mscc-data list", "mscc-data list camera")
)
@click.argument("section", required=False, type=click.Choice(_SECTIONS))
@json_option
def command(section: str | None, as_json: bool) -> None:
    """List the cameras, illuminants and other data known by name.

    Other commands accept these names in their options. Each entry is shown with its licence and its
    source. Name a section, such as "camera", to see only that section.

    A "*" marks a default. Built-in entries need no download. The other entries are downloaded when
    they are first used.
    """
    from mscc_data.jobs.listing import catalogue_rows

    entries_by_section = catalogue_rows()
    if section is not None:
        entries_by_section = {section: entries_by_section[section]}
    if as_json:
        print_json(entries_by_section)
        return
    for name, entries in entries_by_section.items():
        _print_section(name, entries)


def _print_section(section: str, entries: list[dict[str, Any]]) -> None:
    """Print a section's entries, with one table for each pair of a licence and a source."""
    rows_by_origin: dict[tuple[str, str], list[list[str]]] = {}
    for entry in entries:
        default_sign = " *" if entry["default"] else ""
        row = [f"  {entry['name']}{default_sign}", entry["title"], entry["kind"]]
        origin = (entry["licence"], entry["folder"])
        rows_by_origin.setdefault(origin, []).append(row)
    for (licence, source), rows in rows_by_origin.items():
        print_text(f"{section}\n  licence: {licence}\n  source: {source}\n")
        print_table(rows)
        print_text("")
