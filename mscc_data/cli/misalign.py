"""The command `mscc-data misalign`, which adds multispectral images warped by homographies."""

from typing import Any

import click

import mscc_data
from mscc_data.cli import options
from mscc_data.cli.info import print_store_summary
from mscc_data.runtime.terminal import Command, format_examples, json_option


@click.command(
    "misalign", cls=Command, epilog=format_examples("mscc-data misalign data.zarr --seed 1")
)
@options.store_argument
@click.option(
    "--homographies",
    metavar="NAME|PATH",
    help="A set's name, or .npy files.  [default: zurich-168; zurich-like after --builtin]",
)
@click.option("--seed", default=0, metavar="N", help="Decides which homography each scene gets.")
@click.option("--replace", is_flag=True, help="Discard misaligned images of other settings.")
@options.workers_option
@options.scheduler_option
@json_option
def command(as_json: bool, **arguments: Any) -> None:
    """Add MS images that are not aligned with the camera's to STORE."""
    mscc_data.misalign(**arguments)
    print_store_summary(arguments["store"], as_json, only_row="misaligned")
