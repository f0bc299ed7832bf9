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
@click.option(
    "--test", default=0.2, metavar="SHARE", help="Fraction of the scenes to use for testing."
)
@click.option(
    "--val",
    default=0.2,
    metavar="SHARE",
    help="Fraction of the remaining scenes to use for validation.",
)
@click.option(
    "--test-lights",
    metavar="SHARE|KIND",
    help="Illuminants to hold out from training, so that methods can be tested on unseen ones. "
    'Give a fraction such as "0.2", or a kind such as "led". Give 0 to hold out none.  '
    "[default: keep the store's setting]",
)
@click.option(
    "--seed",
    default=0,
    metavar="N",
    help="Random seed that decides which scenes and illuminants are drawn.",
)
@click.option(
    "--from",
    "lists",
    metavar="paper|STORE|FOLDER",
    help='Copy an existing split instead of drawing one. Give "paper" for the split of Cogo et '
    "al. (CVPR 2026), another store, or a folder whose train.txt, val.txt and test.txt list "
    "the scenes.",
)
@json_option
def command(as_json: bool, **arguments: Any) -> None:
    """Split a store into training, validation and test scenes.

    STORE is the path or URL of a store: a dataset of rendered images in mscc's format. The three
    sets are called "train", "val" and "test". Tiles that were cut from one scene always go into the
    same set, and so do scenes with the same pixels.
    """
    # These options have defaults, so only their source shows whether the user gave them.
    context = click.get_current_context()
    sources = [context.get_parameter_source(name) for name in ("test", "val", "seed")]
    existing_split = arguments["lists"]  # The value of --from.
    if existing_split and ParameterSource.COMMANDLINE in sources:
        raise click.UsageError("--from takes a split as it is. Leave out --test, --val and --seed.")
    mscc_data.split(**arguments)
    print_store_summary(arguments["store"], as_json, only_row="splits")
