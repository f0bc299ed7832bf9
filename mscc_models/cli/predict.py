"""The command `mscc-predict`, which corrects the colours of one capture or a folder of captures."""

from typing import Any

import click

import mscc_models
from mscc_data import MsccError
from mscc_data.runtime.terminal import json_option, print_json, print_table
from mscc_data.runtime.text import format_count, format_names
from mscc_models.cli import options
from mscc_models.cli.prediction_tables import capture_table, folder_table
from mscc_models.methods.registry import AS_SHOT_METHOD

_BIT_DEPTH = click.IntRange(1, 32)


class _PredictCommand(options.ModelCommand):
    """A model command that leaves the memory allocator as it is."""

    # A single pass gains nothing from reused memory, and the peak for a photograph would grow.
    keeps_freed_memory = False


@click.command(
    "mscc-predict",
    cls=_PredictCommand,
    epilog=options.format_epilog(
        "mscc-predict shot.dng -o photo.jpg",
        "mscc-predict shot.dng --method {classic} --chart 90,80,590,80,90,380,590,380 -o a.png",
        "mscc-predict shot.dng frame.h5 --weights run --ms-mosaic tile.csv --lut a.cube -o a.png",
        "mscc-predict raw.tif ms.npy --weights run --rgb-bits 14 --rgb-black 512 -o xyz.npy",
        "mscc-predict shots --weights run --format tif --bits 16 -o photos",
    ),
)
@click.argument("rgb")
@click.argument("ms", required=False)
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    help="PNG, JPEG, TIFF, .npy or .h5; or a folder.",
)
@click.option("--weights", metavar="RUN|FILE|released", help="For a method that is trained.")
@click.option(
    "--method",
    metavar="NAME",
    help=f"One of `mscc-train --help`.  [default: that of the run, or else {AS_SHOT_METHOD}]",
)
@click.option(
    "--camera",
    metavar="NAME|FILE",
    help="The camera that took RGB. Weights of another are warned of.  [default: a raw file's own]",
)
@click.option("--ms-sensor", metavar="NAME", help="The sensor that took MS; checked likewise.")
@click.option(
    "--ms-mosaic",
    metavar="PATTERN|FILE",
    help="MS is one frame, with this tile of channels from 0: such as 0,1/2,3, or 4x4 row by row.",
)
@click.option(
    "--rgb-bits",
    type=_BIT_DEPTH,
    metavar="N",
    help="The depth of RGB's codes.  [default: the weights']",
)
@click.option(
    "--ms-bits",
    type=_BIT_DEPTH,
    metavar="N",
    help="The depth of MS's codes.  [default: the weights']",
)
@click.option("--rgb-black", default=0.0, metavar="CODE", help="The code of black in RGB.")
@click.option("--ms-black", default=0.0, metavar="CODE", help="The code of black in MS.")
@click.option(
    "--gamma",
    metavar="POWER|srgb",
    help="How RGB is encoded, whatever it declares. 1 takes both images as linear.",
)
@click.option(
    "--space",
    type=click.Choice(["srgb", "xyz"]),
    help="What to save.  [default: srgb in a picture, xyz in .npy and .h5]",
)
@click.option("--bits", type=int, metavar="8|16", help="The depth of sRGB.  [default: 8]")
@click.option(
    "--brightness",
    metavar="FACTOR|auto",
    help="Of sRGB; 2 is a stop brighter than 1.  [default: auto for a raw file, or else 1]",
)
@click.option("--format", metavar="SUFFIX", help="Of a folder's results.  [default: png]")
@click.option(
    "--chart",
    metavar="X,Y,X,Y,X,Y,X,Y",
    help="Score a ColorChecker, whose corner patches have these centres in the upright picture.",
)
@click.option("--lut", metavar="FILE.cube", help="Also save the correction as a look-up table.")
@click.option(
    "--lut-input",
    default="linear",
    type=click.Choice(["linear", "srgb"]),
    help="How the camera's RGB is encoded when it meets the table.",
)
@options.device_option
@json_option
def main(as_json: bool, **arguments: Any) -> None:
    """Correct a camera's raw file or a linear RGB image, perhaps with its MS capture.

    MS is an image, a mosaic frame, or an ambient sensor's counts as CSV. RGB may also be a folder,
    whose captures are paired by name with the MS files in it, or in the folder MS. What the method
    finds, such as the light, its colour temperature and a matrix, is printed too.
    """
    report = mscc_models.predict(**arguments)
    is_folder = "captures" in report
    if as_json:
        print_json(report)
    elif not is_folder:
        print_table(capture_table(report))
    elif report["captures"]:
        print_table(folder_table(report["captures"]))

    failed_names = [failure["name"] for failure in report.get("failures", ())]
    if failed_names:
        total = len(failed_names) + len(report["captures"])
        raise MsccError(
            f"{len(failed_names)} of {format_count(total, 'capture')} failed: "
            f"{format_names(failed_names)}. The warnings above say why."
        )
