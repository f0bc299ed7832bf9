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
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FOLDER",
    help="Folder to write the files to. It must be new or empty.",
)
@options.only_cameras_option
@options.workers_option
def command(**arguments: Any) -> None:
    """Write a store as PNG, HDF5 and JSON files.

    STORE is the path or URL of a store: a dataset of rendered images in mscc's format. The files
    are laid out like the dataset that Cogo et al. (CVPR 2026) published, so that programs written
    for that dataset can read them.
    """
    mscc_data.export_published(**arguments)
    print_text(arguments["output"])
