"""The command `mscc-data report`, which writes an HTML page about a store."""

import click

import mscc_data
from mscc_data.cli import options
from mscc_data.runtime.terminal import Command, format_examples, print_text


@click.command(
    "report", cls=Command, epilog=format_examples("mscc-data report data.zarr -o report.html")
)
@options.store_argument
@click.option("-o", "--output", required=True, metavar="FILE", help="HTML file to write.")
def command(store: str, output: str) -> None:
    """Write an HTML page that shows what a store contains.

    STORE is the path or URL of a store: a dataset of rendered images in mscc's format. The page
    shows its scenes, example images, spectral curves, settings and credits. The page is a single
    file, and needs no network.
    """
    mscc_data.report(store, output)
    print_text(output)
