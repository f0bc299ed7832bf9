"""The command `mscc-data split`, which assigns scenes to training, validation and testing."""

from typing import Any

import click
from click.core import ParameterSource

import mscc_data
from mscc_data.cli import options
from mscc_data.cli.info import print_store_summary
from mscc_data.runtime.terminal import Command, format_examples, json_option


@click.command(
    "split",
    cls=Command,
    epilog=format_examples(
        "mscc-data split data.zarr --test 0.1 --seed 3",
        "mscc-data split world.zarr --test-lights 0.2",
        "mscc-data split paper.zarr --from paper",
        "mscc-data split other.zarr --from data.zarr",
    ),
)
@options.store_argument
@click.option("--test", default=0.2, metavar="SHARE", help="The share of scenes for testing.")
@click.option("--val", default=0.2, metavar="SHARE", help="The share of the rest for validation.")
@click.option(
    "--test-lights",
    metavar="SHARE|KIND",
    help="Also hold lights back from training, such as 0.2 or led; 0 holds none.  [default: as is]",
)
@click.option("--seed", default=0, metavar="N", help="Decides which scenes and lights those are.")
@click.option(
    "--from",
    "lists",
    metavar="paper|STORE|FOLDER",
    help="Take the paper's split, another store's, or a folder's train.txt, val.txt and test.txt.",
)
@json_option
def command(as_json: bool, **arguments: Any) -> None:
    """Split STORE by scene into train, val and test.

    Tiles of one scene, and scenes with the same pixels, stay together.
    """
    # These options have defaults, so only their source shows whether the user gave them.
    context = click.get_current_context()
    sources = [context.get_parameter_source(name) for name in ("test", "val", "seed")]
    existing_split = arguments["lists"]  # The value of --from.
    if existing_split and ParameterSource.COMMANDLINE in sources:
        raise click.UsageError("--from takes a split as it is. Leave out --test, --val and --seed.")
    mscc_data.split(**arguments)
    print_store_summary(arguments["store"], as_json, only_row="splits")
