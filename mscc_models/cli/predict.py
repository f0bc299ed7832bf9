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
    metavar="FILE|FOLDER",
    help="File to write: PNG, JPEG, TIFF, .npy or .h5. If RGB is a folder, give a folder for the "
    "results.",
)
@click.option(
    "--weights",
    metavar="RUN|FILE|released",
    help="Weights for a method that needs training: a run (a folder that mscc-train wrote), a "
    'file, or "released" for the weights that Cogo et al. (CVPR 2026) published.',
)
@click.option(
    "--method",
    metavar="NAME",
    help="Method to use. `mscc-train --help` lists the names.  [default: the run's method; "
    f"without --weights, {AS_SHOT_METHOD}, which uses the camera's white balance]",
)
@click.option(
    "--camera",
    metavar="NAME|FILE",
    help="Camera that took the photograph: a name from `mscc-data list camera`, or a file of "
    "spectral sensitivities. You get a warning if the weights were trained for another "
    "camera.  [default: the camera that the raw file names]",
)
@click.option(
    "--ms-sensor",
    metavar="NAME",
    help="Name of the sensor that took the MS capture. You get a warning if the weights were "
    "trained for another sensor.",
)
@click.option(
    "--ms-mosaic",
    metavar="PATTERN|FILE",
    help="Read MS as a single mosaic frame, with this repeating tile of channel numbers, counted "
    'from 0. Give the rows of the tile, such as "0,1/2,3"; a size such as "4x4", to number '
    "the channels row by row; or a file with the tile as a table.",
)
@click.option(
    "--rgb-bits",
    type=_BIT_DEPTH,
    metavar="N",
    help="Bit depth of the integer values in RGB. Raw files ignore this option.  [default: the "
    "depth that the file states, otherwise the depth used in training, or 12]",
)
@click.option(
    "--ms-bits",
    type=_BIT_DEPTH,
    metavar="N",
    help="Bit depth of the integer values in MS.  [default: the depth that the file states, "
    "otherwise the depth used in training]",
)
@click.option(
    "--rgb-black",
    default=0.0,
    metavar="LEVEL",
    help="Black level of RGB, in the file's values. Raw files ignore this option.",
)
@click.option(
    "--ms-black", default=0.0, metavar="LEVEL", help="Black level of MS, in the file's values."
)
@click.option(
    "--rgb-white",
    type=float,
    metavar="LEVEL",
    help="White level of RGB: the value at which the sensor clips, in the file's values, with the "
    "black level included.  [default: the level that a raw file states, or the highest value of "
    "the bit depth; or a lower level if the highlights clip there]",
)
@click.option(
    "--ms-white",
    type=float,
    metavar="LEVEL",
    help="White level of MS, in the file's values.  [default: the highest value of the bit depth]",
)
@click.option(
    "--gamma",
    metavar="POWER|srgb",
    help='Encoding of RGB: the exponent that makes its values linear, or "srgb". This overrides '
    "what the file declares. Give 1 to read both RGB and MS as linear.",
)
@click.option(
    "--space",
    type=click.Choice(["srgb", "xyz"]),
    help="Colour space of the result.  "
    "[default: srgb for PNG, JPEG and TIFF; xyz for .npy and .h5]",
)
@click.option(
    "--bits",
    type=int,
    metavar="8|16",
    help="Bit depth of an sRGB result. JPEG allows only 8.  [default: 8]",
)
@click.option(
    "--brightness",
    metavar="FACTOR|auto",
    help="Factor by which the linear image is multiplied before it becomes sRGB, so 2 is one "
    'stop brighter. "auto" chooses the factor from the image.  '
    "[default: auto for a raw file, otherwise 1]",
)
@click.option(
    "--format",
    metavar="SUFFIX",
    help='File type of the results when RGB is a folder, such as "jpg" or "tif".  [default: png]',
)
@click.option(
    "--chart",
    metavar="X,Y,X,Y,X,Y,X,Y",
    help="Measure the colour error on a ColorChecker chart in the photograph. Give the centres "
    "of its four corner patches, in pixels of the upright picture.",
)
@click.option(
    "--lut",
    metavar="FILE.cube",
    help="Also save the colour correction to this file, as a 3D look-up table.",
)
@click.option(
    "--lut-input",
    default="linear",
    type=click.Choice(["linear", "srgb"]),
    help="Encoding of the camera's RGB values that the look-up table takes as input. Choose "
    '"srgb" for programs that cannot read a table with a 1D shaper.',
)
@click.option(
    "--overwrite",
    is_flag=True,
    help="Let a folder's results and a chart's picture replace files that mscc did not write, "
    "such as the camera's own JPEGs.",
)
@options.device_option
@json_option
def main(as_json: bool, **arguments: Any) -> None:
    """Correct the colours of a photograph, or of a folder of photographs.

    RGB is a camera's raw file, or a linear RGB image without white balance.

    MS is the multispectral capture of the same scene, for a method that reads one. It is an image
    with one channel for each band, a single mosaic frame (see --ms-mosaic), or a CSV file with the
    counts of an ambient light sensor.

    RGB may also be a folder. Each photograph is then paired with the MS file of the same name. The
    MS files are in the folder MS if you give one, and otherwise beside the photographs.

    The command also prints what the method estimated, such as the illuminant, its colour
    temperature and a colour matrix.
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
