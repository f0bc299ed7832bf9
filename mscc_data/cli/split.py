"""The command `mscc-data split`, which assigns scenes to training, validation and testing."""

from typing import Any

import click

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
    "--test",
    type=float,
    metavar="SHARE",
    help="Fraction of the scenes to use for testing.  [default: the store's, otherwise 0.2]",
)
@click.option(
    "--val",
    type=float,
    metavar="SHARE",
    help="Fraction of the remaining scenes to use for validation.  "
    "[default: the store's, otherwise 0.2]",
)
@click.option(
    "--test-lights",
    metavar="SHARE|KIND",
    help="Illuminants to hold out from training, so that methods can be tested on unseen ones. "
    'Give a fraction such as "0.2", or a kind such as "led". Give 0 to hold out none.  '
    "[default: the store's, otherwise 0]",
)
@click.option(
    "--seed",
    type=int,
    metavar="N",
    help="Random seed that decides which scenes are drawn, and with --test-lights which "
    "illuminants.  "
    "[default: the store's, otherwise 0]",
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

    An option that you leave out keeps the store's setting. So --test-lights alone moves no scene.
    """
    existing_split = arguments["lists"]  # The value of --from.
    has_shares = arguments["test"] is not None or arguments["val"] is not None
    has_unused_seed = arguments["seed"] is not None and arguments["test_lights"] is None
    if existing_split and (has_shares or has_unused_seed):
        raise click.UsageError("--from takes a split as it is. Leave out --test, --val and --seed.")
    mscc_data.split(**arguments)
    print_store_summary(arguments["store"], as_json, only_row="splits")
