"""`mscc-predict`."""

from typing import Any

import click

import mscc_models
from mscc_data.runtime.terminal import examples, json_option, print_json, print_table
from mscc_models.cli import options

_BITS = click.IntRange(1, 32)
_SHOWN = {"output", "space", "method", "camera", "ms_sensor", "recipe"}
_SHOWN |= {"illuminant_rgb", "cct", "wavelengths", "spectrum", "terms"}
_SHOWN |= {"cct_map", "spectrum_map", "matrix_map"}  # The last two are for --json.


class _Command(options.ModelCommand):
    keeps_memory = False  # One pass gains nothing, and a photograph's peak would grow.


@click.command(
    "mscc-predict",
    cls=_Command,
    epilog=examples(
        "mscc-predict raw.png ms.h5 --weights run -o photo.png",
        "mscc-predict raw.tif ms.npy --weights run --rgb-bits 14 --rgb-black 512 -o xyz.npy",
    ),
)
@click.argument("rgb")
@click.argument("ms")
@click.option("--weights", required=True, metavar="RUN|FILE|released", help="The model to use.")
@click.option("-o", "--output", required=True, metavar="FILE", help="PNG, JPEG, TIFF, .npy or .h5.")
@click.option(
    "--space",
    type=click.Choice(["srgb", "xyz"]),
    help="What to save.  [default: srgb in a picture, xyz in .npy and .h5]",
)
@options.method_of_weights_option
@click.option(
    "--camera",
    metavar="NAME|FILE",
    help="The camera that took RGB: checked against the weights', unless they serve any.",
)
@click.option("--ms-sensor", metavar="NAME", help="The sensor that took MS; checked likewise.")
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
@options.device_option
@json_option
def main(as_json: bool, **arguments: Any) -> None:
    """Correct a linear, demosaicked RGB image with the help of its MS image.

    Both are images or files of arrays, of integer codes or of floats from 0 to 1. What
    the method finds, such as the light, its colour temperature and a matrix, is printed too.
    """
    found = mscc_models.predict(**arguments)
    if as_json:
        return print_json(found)

    def numbers(values: list[float], style: str = "9.4f") -> str:
        return " ".join(format(value, style) for value in values)

    recipe = f", recipe {found['recipe']}" * bool(found["recipe"])
    rows = [
        ("output", "{output} ({space})".format(**found)),
        ("weights", "{method} for {camera} and {ms_sensor}".format(**found) + recipe),
    ]
    if "cct" in found:
        white = numbers(found.get("illuminant_rgb", []), ".4f")
        rows += [("light", f"{found['cct']} K" + f"; camera RGB {white}" * bool(white))]
    if "spectrum" in found:
        rows += [("spectrum", f"400 to 700 nm by 10: {numbers(found['spectrum'], '.2f')}")]
    for place, kelvins in enumerate(found.get("cct_map", ())):
        rows += [("map, in K" * (place == 0), numbers(kelvins, "6d"))]
    if "terms" in found:
        rows += [("matrix", " ".join(f"{term:>9}" for term in found["terms"]))]
        rows += zip(("  X", "  Y", "  Z"), map(numbers, found.pop("matrix")), strict=True)
    print_table(rows + [(name, str(value)) for name, value in found.items() if name not in _SHOWN])
