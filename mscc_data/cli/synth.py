"""The command `mscc-data synth`, which generates synthetic hyperspectral scenes."""

import click

import mscc_data
from mscc_data.cli.options import SIZE
from mscc_data.runtime.terminal import Command, format_examples, json_option, print_json, print_text
from mscc_data.runtime.text import format_count


@click.command("synth", cls=Command, epilog=format_examples("mscc-data synth scenes --scenes 24"))
@click.argument("folder")
@click.option("--scenes", default=16, type=click.IntRange(min=1), metavar="N", help="How many.")
@click.option("--size", default="256x256", type=SIZE, help="Each scene's height and width.")
@click.option(
    "--seed",
    default=0,
    type=click.IntRange(min=0),
    metavar="N",
    help="Another seed gives other scenes.",
)
@click.option(
    "--surfaces",
    multiple=True,
    metavar="NAME|all|FILE",
    help="The reflectances to paint with; may be repeated.  [default: builtin-surfaces]",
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
    """Paint synthetic scenes of measured reflectances into FOLDER."""
    paths = mscc_data.synth(folder, scenes=scenes, size=size, seed=seed, surfaces=surfaces)
    if as_json:
        print_json({"scenes": [str(path) for path in paths]})
        return
    height, width = size
    print_text(f"{folder}: {format_count(len(paths), 'scene')} of {height}x{width} pixels")
