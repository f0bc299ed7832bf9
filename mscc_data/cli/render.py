"""The command `mscc-data render`, which renders hyperspectral scenes into a store (a dataset)."""

from typing import Any

import click

import mscc_data
from mscc_data.cli import options
from mscc_data.cli.info import print_store_summary
from mscc_data.runtime.terminal import Command, format_examples, json_option


@click.command(
    "render",
    cls=Command,
    epilog=format_examples(
        "mscc-data render scenes -o data.zarr --builtin",
        "mscc-data render scenes -o data.zarr --camera canon-r5 --camera mine.csv --compact",
        "mscc-data render cubes -o tiles.zarr --size 512x512 --fit tile --recipe physical",
        "mscc-data render compact.zarr -o full.zarr",
        "mscc-data render data.zarr -o new.zarr --ms-sensor mine.csv --compact --no-digest",
    ),
)
@click.argument("scenes", nargs=-1, required=True, metavar="SCENE_OR_FOLDER...")
@options.output_store_option
@click.option(
    "--camera",
    "cameras",
    multiple=True,
    metavar="NAME|FILE",
    help="May be repeated; FILE#NAME picks one of a table.  [default: the paper's 7]",
)
@click.option("--ms-sensor", metavar="NAME|FILE", help="The MS sensor.  [default: spectricity-s1]")
@click.option("--illuminants", metavar="NAME|FILE", help="The set of lights.  [default: sfu-102]")
@options.illuminant_ids_option
@click.option(
    "--recipe",
    metavar="NAME|FILE",
    help="paper, physical, phone, mixed or your own.  [default: paper]",
)
@click.option("--builtin", is_flag=True, help="Use curves that need no download.")
@click.option("--compact", is_flag=True, help="Keep only the cubes, and render when reading.")
@click.option(
    "--no-digest",
    "digest",
    flag_value=False,
    default=True,
    show_default=False,
    help="With --compact: render no image now. `verify` can add the digest later.",
)
@click.option("--size", type=options.SIZE, help="Bring every scene to this height and width.")
@click.option(
    "--fit",
    type=click.Choice(["crop", "resize", "tile"]),
    help="How a scene reaches --size.  [default: crop]",
)
@options.wavelengths_option
@options.key_option
@options.gamma_option
@options.valid_range_option
@options.mask_option
@options.white_option
@click.option(
    "--names",
    metavar="PATTERN",
    help="Name the scenes in the order of their files, as in 'SC{index:03d}_B'.",
)
@click.option("--credit", default="", help="The scenes' makers and licence, for the dataset card.")
@click.option(
    "--skip-bad", is_flag=True, help="Leave out scenes that cannot be used, and name them."
)
@options.workers_option
@options.scheduler_option
@json_option
def command(as_json: bool, **arguments: Any) -> None:
    """Render scenes through cameras and an MS sensor, under many lights, into a store.

    Folders are searched for scenes. Run it again to finish a stopped render, or to add scenes or
    cameras. Given a store in place of scenes, it renders that store's cubes, with any other lights,
    sensors or recipe.

    Curves that count photons and do not say so are given as FILE@photons, or FILE@qe.
    """
    mscc_data.render(**arguments)
    print_store_summary(arguments["output"], as_json)
