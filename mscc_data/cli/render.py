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
        "mscc-data render scenes -o data.zarr --camera canon-r5 --camera camera.csv --compact",
        "mscc-data render cubes -o tiles.zarr --size 512x512 --fit tile --recipe physical",
        "mscc-data render compact.zarr -o full.zarr",
        "mscc-data render data.zarr -o new.zarr --ms-sensor sensor.csv --compact --no-digest",
    ),
)
@click.argument("scenes", nargs=-1, required=True, metavar="SCENE_OR_FOLDER...")
@options.output_store_option
@click.option(
    "--camera",
    "cameras",
    multiple=True,
    metavar="NAME|FILE",
    help="RGB camera: a name from `mscc-data list camera`, or a file of spectral sensitivities. "
    "FILE#NAME picks one camera from a file with several. May be repeated.  "
    "[default: the paper's 7 cameras]",
)
@click.option(
    "--ms-sensor",
    metavar="NAME|FILE",
    help="MS sensor: a name from `mscc-data list ms-sensor`, or a file of spectral "
    "sensitivities.  [default: spectricity-s1]",
)
@click.option(
    "--illuminants",
    metavar="NAME|FILE",
    help="Set of illuminants: a name from `mscc-data list illuminants`, or a file of spectra.  "
    "[default: sfu-102]",
)
@options.illuminant_ids_option
@click.option(
    "--recipe",
    metavar="NAME|FILE",
    help="Settings for how images are formed, such as exposure, noise and bit depth. Give "
    '"paper", "physical", "phone", "mixed", or your own TOML file.  [default: paper]',
)
@click.option(
    "--builtin",
    is_flag=True,
    help="Use the built-in cameras, MS sensor and illuminants as the defaults, instead of the "
    "paper's. The built-in ones need no download.",
)
@click.option(
    "--compact",
    is_flag=True,
    help="Save only the hyperspectral scenes, and render each image when it is read. The store "
    "is much smaller, and gives the same pixels.",
)
@click.option(
    "--no-digest",
    "digest",
    flag_value=False,
    default=True,
    show_default=False,
    help="Do not compute the digest (one checksum of all images), so that no image has to be "
    "rendered now. Needs --compact. `mscc-data verify` can add the digest later.",
)
@click.option(
    "--size",
    type=options.SIZE,
    help="Height and width in pixels to which every scene is brought. Without this option, all "
    "scenes must have the same size.",
)
@click.option(
    "--fit",
    type=click.Choice(["crop", "resize", "tile"]),
    help='How to bring a scene to --size: "crop" keeps the centre, "resize" rescales the scene, '
    'and "tile" cuts it into several scenes.  [default: crop]',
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
    help="Pattern for the scenes' names, such as 'SC{index:03d}_B'. {index} counts from 0 in the "
    "order of the file names, and {name} is the name taken from the file.",
)
@click.option(
    "--credit",
    default="",
    help="Text that names the scenes' authors and licence. It goes into the store's README.md.",
)
@click.option(
    "--skip-bad",
    is_flag=True,
    help="Skip scenes that cannot be used, with a warning, instead of stopping with an error.",
)
@options.workers_option
@options.scheduler_option
@json_option
def command(as_json: bool, **arguments: Any) -> None:
    """Render hyperspectral scenes into a store.

    A store is a dataset in mscc's format. For each scene and illuminant, it holds the raw images of
    RGB cameras, the image of a multispectral (MS) sensor, and the true colours in CIE XYZ. The
    defaults are those of the paper by Cogo et al. (CVPR 2026).

    Each SCENE_OR_FOLDER is a scene's file, or a folder that is searched for scenes. Run the command
    again to finish an interrupted render, or to add scenes or cameras.

    You may give one existing store instead of scenes. The scenes in that store are then rendered
    again, with any other illuminants, sensors or recipe that you name.

    If a file of spectral curves counts photons instead of energy and does not say so, write
    FILE@photons, or FILE@qe for quantum efficiency.
    """
    mscc_data.render(**arguments)
    print_store_summary(arguments["output"], as_json)
