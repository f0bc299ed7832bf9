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
        "mscc-data pull data.zarr -o clean.zarr --without leaf",
    ),
)
@click.argument("source")
@options.output_store_option
@options.only_cameras_option
@click.option(
    "--split", "splits", multiple=True, metavar="NAME", help="Only this split; may be repeated."
)
@click.option("--without", multiple=True, metavar="SCENE", help="Not this scene; may be repeated.")
@click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="How many files are copied at once.  [default: 8, or one a core]",
)
@json_option
def command(as_json: bool, **arguments: Any) -> None:
    """Copy the store at SOURCE, a path or URL, checking every byte.

    Run it again to finish a stopped copy, or to add cameras or splits.
    """
    mscc_data.pull(**arguments)
    print_store_summary(arguments["output"], as_json)
