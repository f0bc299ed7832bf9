"""The command `mscc-data export`, which writes a store in the paper's published file layout."""

from typing import Any

import click

import mscc_data
from mscc_data.cli import options
from mscc_data.runtime.terminal import Command, format_examples, print_text


@click.command(
    "export", cls=Command, epilog=format_examples("mscc-data export data.zarr -o published")
)
@options.store_argument
@click.option("-o", "--output", required=True, metavar="FOLDER", help="A new or empty folder.")
@options.only_cameras_option
@options.workers_option
def command(**arguments: Any) -> None:
    """Write STORE as PNG, HDF5 and JSON files, in the layout that the authors published."""
    mscc_data.export_published(**arguments)
    print_text(arguments["output"])
