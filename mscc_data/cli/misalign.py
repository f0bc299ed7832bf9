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
    help="Set of homographies to draw from: a name from `mscc-data list homographies`, a .npy "
    "file, or a folder of .npy files.  [default: the set that the store already uses; "
    "otherwise zurich-168, or zurich-like if the store was rendered with --builtin]",
)
@click.option(
    "--homography-size",
    type=options.SIZE,
    help="Height and width in pixels of the image that your own matrices refer to. The matrices "
    "are scaled from there to the size of the scenes.  [default: the store's, otherwise 512x512]",
)
@click.option(
    "--seed",
    type=int,
    metavar="N",
    help="Random seed that decides which homography each scene gets.  "
    "[default: the store's, otherwise 0]",
)
@click.option(
    "--replace",
    is_flag=True,
    help="Replace existing misaligned images that were made with other homographies or another "
    "seed. By itself, it goes back to the seed 0.",
)
@options.workers_option
@options.scheduler_option
@json_option
def command(as_json: bool, **arguments: Any) -> None:
    """Add misaligned multispectral images to a store.

    STORE is the path or URL of a store: a dataset of rendered images in mscc's format. In a real
    device, the multispectral (MS) sensor and the camera see slightly different views. To imitate
    that, this command warps each scene by a homography (a perspective transform), and renders its
    MS images again. The aligned images are kept.
    """
    mscc_data.misalign(**arguments)
    print_store_summary(arguments["store"], as_json, only_row="misaligned")
