"""The click options and parameter types that several `mscc-data` commands share."""

import re
from collections.abc import Iterable
from typing import Any

import click

from mscc_data.runtime.arguments import parse_ids
from mscc_data.runtime.errors import MsccError

# A height and a width, joined by "x" or the multiplication sign. A single number means a square.
_SIZE_PATTERN = re.compile(r"\s*(?P<height>\d{1,5})\s*(?:[xX\u00d7]\s*(?P<width>\d{1,5})\s*)?")
# Four whole numbers, separated by commas.
_RECTANGLE_PATTERN = re.compile(r"\s*\d{1,9}\s*(,\s*\d{1,9}\s*){3}")

_Rectangle = tuple[int, ...]
"""x, y, width and height, in pixels."""

_Region = tuple[str | None, _Rectangle]
"""A scene's name and a rectangle in that scene. The name None stands for every scene."""


class _SizeType(click.ParamType[tuple[int, int]]):
    """The parameter type that parses `480x640`, or `512` for a square, as (height, width)."""

    name = "HxW"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[int, int]:
        if match := _SIZE_PATTERN.fullmatch(value):
            height = int(match["height"])
            width = int(match["width"]) if match["width"] else height
            if height > 0 and width > 0:
                return height, width
        self.fail(f'"{value}" is not a height and width, such as "512x512".', param, ctx)


class _IdListType(click.ParamType[list[int]]):
    """The parameter type that parses ids and ranges, such as `0,17,40-45`, as a list of ids."""

    name = "IDS"

    def convert(self, value: Any, param: Any, ctx: Any) -> list[int]:
        try:
            return parse_ids(value)
        except MsccError as error:
            self.fail(str(error), param, ctx)


class _RegionType(click.ParamType[_Region]):
    """The parameter type that parses `garden:10,20,64,64`, or `10,20,64,64` for every scene."""

    name = "[SCENE:]X,Y,W,H"

    def convert(self, value: Any, param: Any, ctx: Any) -> _Region:
        scene, _, numbers = value.rpartition(":")
        if not _RECTANGLE_PATTERN.fullmatch(numbers):
            self.fail(f'"{value}" is not x,y,width,height, as in "10,20,64,64".', param, ctx)
        rectangle = tuple(int(number) for number in numbers.split(","))
        return scene or None, rectangle


def _group_by_scene(
    ctx: click.Context, param: click.Parameter, regions: Iterable[_Region]
) -> dict[str | None, list[_Rectangle]]:
    """Group the rectangles of `--mask` or `--white` by their scene, as a click callback."""
    rectangles_by_scene: dict[str | None, list[_Rectangle]] = {}
    for scene, rectangle in regions:
        rectangles_by_scene.setdefault(scene, []).append(rectangle)
    return rectangles_by_scene


SIZE = _SizeType()
IDS = _IdListType()
REGION = _RegionType()

store_argument = click.argument("store")
output_store_option = click.option(
    "-o", "--output", required=True, metavar="STORE", help="Path or URL of the store to write."
)
wavelengths_option = click.option(
    "--wavelengths",
    metavar="FIRST:LAST:STEP|FILE",
    help="Wavelengths of the bands in nm, for scenes whose files do not state them. Give a range "
    'such as "400:700:10", or a file that lists them.',
)
key_option = click.option(
    "--key", help="Name of the array that holds the scene, for a file with several arrays."
)
gamma_option = click.option(
    "--gamma",
    metavar="POWER|srgb",
    help='Encoding of a scene\'s values: the exponent that makes them linear, or "srgb". Give 1 '
    "for linear values. This overrides what the file declares.",
)
valid_range_option = click.option(
    "--valid-range",
    metavar="LOW:HIGH",
    help="Mask every pixel that has a value outside this range. You may leave out one end, as in "
    '"0:". Masked pixels become black, and do not count in losses and scores.',
)
white_option = click.option(
    "--white",
    "whites",
    type=REGION,
    callback=_group_by_scene,
    multiple=True,
    help="Rectangle that shows a white reference, in pixels of the scene's file. Each band is "
    "divided by its mean there, which converts radiance to reflectance. Without SCENE, the "
    "rectangle applies to every scene. Repeat the option for other scenes.",
)
mask_option = click.option(
    "--mask",
    "masks",
    type=REGION,
    callback=_group_by_scene,
    multiple=True,
    help="Rectangle to mask, in pixels of the scene's file. Without SCENE, the rectangle applies "
    "to every scene. May be repeated.",
)
illuminant_ids_option = click.option(
    "--illuminant-ids",
    type=IDS,
    help='Use only the illuminants with these numbers, such as "0,17,40-45".  [default: all]',
)
only_cameras_option = click.option(
    "--camera",
    "cameras",
    multiple=True,
    metavar="NAME",
    help="Include only this camera. May be repeated.  [default: all cameras]",
)
workers_option = click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="Number of tasks that run at the same time.  [default: the number of CPU cores]",
)
scheduler_option = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Address of a dask.distributed scheduler, whose cluster then does the work.",
)
