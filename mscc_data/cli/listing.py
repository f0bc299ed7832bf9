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
    "list",
    cls=Command,
    epilog=format_examples(
        "mscc-data list", "mscc-data list camera", "mscc-data list illuminants measured-white"
    ),
)
@click.argument("section", required=False, type=click.Choice(_SECTIONS))
@click.argument("illuminant_set", metavar="[SET]", required=False)
@json_option
def command(section: str | None, illuminant_set: str | None, as_json: bool) -> None:
    """List the cameras, illuminants and other data known by name.

    Other commands accept these names in their options. Each entry is shown with its licence and its
    source. Name a section, such as "camera", to see only that section.

    A "*" marks a default. Built-in entries need no download. The other entries are downloaded when
    they are first used.

    After "illuminants", give the name or the file of a SET to see each of its lights: its id, its
    kind, and whether it was measured or modelled.
    """
    from mscc_data.jobs.listing import catalogue_rows

    if illuminant_set is not None:
        if section != "illuminants":
            raise click.UsageError('SET can only follow the section "illuminants".')
        _print_illuminants(illuminant_set, as_json)
        return

    entries_by_section = catalogue_rows()
    if section is not None:
        entries_by_section = {section: entries_by_section[section]}
    if as_json:
        print_json(entries_by_section)
        return
    for name, entries in entries_by_section.items():
        _print_section(name, entries)


def _print_illuminants(illuminant_set: str, as_json: bool) -> None:
    """Print a row for each illuminant of a set."""
    from mscc_data.jobs.listing import illuminant_rows

    rows = illuminant_rows(illuminant_set)
    if as_json:
        print_json(rows)
        return
    columns = ("id", "kind", "origin", "name")
    print_table([columns, *([str(row[column]) for column in columns] for row in rows)])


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
