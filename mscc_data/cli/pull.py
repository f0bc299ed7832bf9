"""The command `mscc-data pull`, which copies a store or a part of a store."""

from typing import Any

import click

import mscc_data
from mscc_data.cli import options
from mscc_data.cli.info import print_store_summary
from mscc_data.runtime.terminal import Command, format_examples, json_option


@click.command(
    "pull",
    cls=Command,
    epilog=format_examples(
        "mscc-data pull https://example.org/data.zarr -o data.zarr",
        "mscc-data pull s3://bucket/data.zarr -o test.zarr --camera canon-r5 --split test",
        "mscc-data pull data.zarr -o clean.zarr --without scene-003",
    ),
)
@click.argument("source")
@options.output_store_option
@options.only_cameras_option
@click.option(
    "--split",
    "splits",
    multiple=True,
    metavar="NAME",
    help='Copy only the scenes of this split: "train", "val" or "test". May be repeated.  '
    "[default: all scenes]",
)
@click.option(
    "--without",
    multiple=True,
    metavar="SCENE",
    help="Leave out the scene with this name. May be repeated.",
)
@click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="Number of files that are copied at the same time.  "
    "[default: 8, or the number of CPU cores if that is more]",
)
@json_option
def command(as_json: bool, **arguments: Any) -> None:
    """Copy a store, or a part of it.

    A store is a dataset of rendered images in mscc's format. SOURCE is the path or URL of the store
    to copy. Every copied file is checked against the checksum that SOURCE records for it.

    Run the command again to finish an interrupted copy, or to add cameras or splits.
    """
    mscc_data.pull(**arguments)
    print_store_summary(arguments["output"], as_json)
