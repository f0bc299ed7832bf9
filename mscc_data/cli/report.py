"""The command `mscc-data report`, which writes an HTML page about a store."""

import click

import mscc_data
from mscc_data.cli import options
from mscc_data.runtime.terminal import Command, format_examples, print_text


@click.command(
    "report", cls=Command, epilog=format_examples("mscc-data report data.zarr -o report.html")
)
@options.store_argument
@click.option("-o", "--output", required=True, metavar="FILE", help="The HTML page to write.")
def command(store: str, output: str) -> None:
    """Write one page, which needs no network, that shows STORE."""
    mscc_data.report(store, output)
    print_text(output)
