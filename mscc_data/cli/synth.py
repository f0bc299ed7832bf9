"""The command `mscc-data synth`, which generates synthetic hyperspectral scenes."""

import click

import mscc_data
from mscc_data.cli.options import SIZE
from mscc_data.runtime.terminal import Command, format_examples, json_option, print_json, print_text
from mscc_data.runtime.text import format_count


@click.command("synth", cls=Command, epilog=format_examples("mscc-data synth scenes --scenes 24"))
@click.argument("folder")
@click.option(
    "--scenes",
    default=16,
    type=click.IntRange(min=1),
    metavar="N",
    help="Number of scenes to generate.",
)
@click.option(
    "--size", default="256x256", type=SIZE, help="Height and width of each scene, in pixels."
)
@click.option(
    "--seed",
    default=0,
    type=click.IntRange(min=0),
    metavar="N",
    help="Random seed. Another seed gives other scenes.",
)
@click.option(
    "--surfaces",
    multiple=True,
    metavar="NAME|all|FILE",
    help='Reflectance spectra to paint with: a name from `mscc-data list surfaces`, "all" for '
    "every set in that list, or a file of spectra. May be repeated.  "
    "[default: builtin-surfaces]",
)
@json_option
def command(
    folder: str,
    scenes: int,
    size: tuple[int, int],
    seed: int,
    surfaces: tuple[str, ...],
    as_json: bool,
) -> None:
    """Generate synthetic hyperspectral scenes.

    The scenes are painted with measured reflectance spectra, and saved in FOLDER as HDF5 files.
    Give that folder to `mscc-data render` to make a dataset.
    """
    paths = mscc_data.synth(folder, scenes=scenes, size=size, seed=seed, surfaces=surfaces)
    if as_json:
        print_json({"scenes": [str(path) for path in paths]})
        return
    height, width = size
    print_text(f"{folder}: {format_count(len(paths), 'scene')} of {height}x{width} pixels")
