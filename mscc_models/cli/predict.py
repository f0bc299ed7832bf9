"""`mscc-predict`."""

from collections.abc import Iterator
from typing import Any

import click

import mscc_models
from mscc_data import MsccError
from mscc_data.runtime.terminal import json_option, print_json, print_table
from mscc_data.runtime.text import counted, some_of
from mscc_models.cli import options
from mscc_models.methods.registry import CAMERAS_OWN

_BITS = click.IntRange(1, 32)
_SHOWN = {"input", "output", "space", "brightness", "chart", "lut"}
_SHOWN |= {"method", "camera", "camera_source", "ms_sensor", "recipe"}
_SHOWN |= {"illuminant_rgb", "cct", "wavelengths", "spectrum", "terms"}
_SHOWN |= {"cct_map", "spectrum_map", "matrix_map"}  # The last two are for --json.

Row = tuple[str, str]


class _Command(options.ModelCommand):
    keeps_memory = False  # One pass gains nothing, and a photograph's peak would grow.


@click.command(
    "mscc-predict",
    cls=_Command,
    epilog=options.epilog(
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
    help=f"One of `mscc-train --help`.  [default: that of the run, or else {CAMERAS_OWN}]",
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
    "--rgb-bits", type=_BITS, metavar="N", help="The depth of RGB's codes.  [default: the weights']"
)
@click.option(
    "--ms-bits", type=_BITS, metavar="N", help="The depth of MS's codes.  [default: the weights']"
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
    found = mscc_models.predict(**arguments)
    if as_json:
        print_json(found)
    elif "captures" not in found:
        print_table([*_settings(found), *_findings(found), *_chart(found)])
    elif found["captures"]:
        print_table(list(map(_line, found["captures"])))
    if failed := [failure["name"] for failure in found.get("failures", ())]:
        raise MsccError(
            f"{len(failed)} of {counted(len(failed) + len(found['captures']), 'capture')} failed: "
            f"{some_of(failed)}. The warnings above say why."
        )


def _line(found: dict[str, Any]) -> tuple[str, ...]:
    light = f"{found['cct']} K" if "cct" in found else ""
    score = f"Delta E00 {found['chart']['mean_delta_e00']:.2f}" if "chart" in found else ""
    return found["output"], light, score, _camera(found)


def _camera(found: dict[str, Any]) -> str:
    return ": ".join(filter(None, (found["camera"], found["camera_source"])))


def _settings(found: dict[str, Any]) -> Iterator[Row]:
    brightness = f", brightness {found['brightness']:g}" if "brightness" in found else ""
    yield "output", f"{found['output']} ({found['space']}{brightness})"
    if "lut" in found:
        yield "lut", found["lut"]
    sensor = f" for {found['ms_sensor']}" * bool(found["ms_sensor"])
    yield "method", found["method"] + sensor + f", recipe {found['recipe']}" * bool(found["recipe"])
    if _camera(found):
        yield "camera", _camera(found)


def _findings(found: dict[str, Any]) -> Iterator[Row]:
    if "cct" in found:
        white = _numbers(found.get("illuminant_rgb", []), ".4f")
        yield "light", f"{found['cct']} K" + f"; camera RGB {white}" * bool(white)
    if "spectrum" in found:
        yield "spectrum", f"400 to 700 nm by 10: {_numbers(found['spectrum'], '.2f')}"
    for place, kelvins in enumerate(found.get("cct_map", ())):
        yield "map, in K" * (place == 0), _numbers(kelvins, "6d")
    if "terms" in found:
        yield "matrix", " ".join(f"{term:>9}" for term in found["terms"])
        yield from zip(("  X", "  Y", "  Z"), map(_numbers, found["matrix"]), strict=True)
    shown = _SHOWN | ({"matrix"} if "terms" in found else set())
    yield from ((name, str(value)) for name, value in found.items() if name not in shown)


def _chart(found: dict[str, Any]) -> Iterator[Row]:
    if chart := found.get("chart"):
        yield "chart", f"mean Delta E00 {chart['mean_delta_e00']:.2f}; see {chart['picture']}"
        yield "  exposure", f"times {chart['exposure']:.3g}, which matches the four middle greys"
        yield from ((f"  {name}", f"{error:5.2f}") for name, error in chart["delta_e00"].items())


def _numbers(values: list[float], style: str = "9.4f") -> str:
    return " ".join(format(value, style) for value in values)
