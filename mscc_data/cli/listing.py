"""`mscc-data list`."""

import click

from mscc_data.runtime.terminal import (
    Command,
    examples,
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


@click.command("list", cls=Command, epilog=examples("mscc-data list", "mscc-data list camera"))
@click.argument("section", required=False, type=click.Choice(_SECTIONS))
@json_option
def command(section: str | None, as_json: bool) -> None:
    """Show the names that commands accept, with each one's licence and source.

    A * marks a default. What is built in needs no download.
    """
    from mscc_data.jobs.listing import catalogue_rows

    sections = {name: rows for name, rows in catalogue_rows().items() if section in (None, name)}
    if as_json:
        return print_json(sections)
    for name, rows in sections.items():
        origins: dict[tuple[str, str], list[list[str]]] = {}
        for row in rows:
            cells = [f"  {row['name']}{' *' * row['default']}", row["title"], row["kind"]]
            origins.setdefault((row["licence"], row["folder"]), []).append(cells)
        for (licence, folder), lines in origins.items():
            print_text(f"{name}\n  licence: {licence}\n  source: {folder}\n")
            print_table(lines)
            print_text("")
