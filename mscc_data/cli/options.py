"""Options, and kinds of value, that several commands take."""

import re
from collections.abc import Iterable
from typing import Any

import click

from mscc_data.runtime.arguments import id_list
from mscc_data.runtime.errors import MsccError


class _Size(click.ParamType[tuple[int, int]]):
    name = "HxW"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[int, int]:
        match = re.fullmatch(r"\s*(\d{1,5})\s*(?:[xX\u00d7]\s*(\d{1,5})\s*)?", value)
        if not match or not int(match[1]) or not int(match[2] or 1):
            self.fail(f'"{value}" is not a height and width, such as 512x512.', param, ctx)
        return int(match[1]), int(match[2] or match[1])


class _Ids(click.ParamType[list[int]]):
    name = "IDS"

    def convert(self, value: Any, param: Any, ctx: Any) -> list[int]:
        try:
            return id_list(value)
        except MsccError as error:
            self.fail(str(error), param, ctx)


class _Region(click.ParamType[Any]):
    """A rectangle, with the name of its scene or None for every scene."""

    name = "[SCENE:]X,Y,W,H"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[str | None, tuple[int, ...]]:
        scene, _, numbers = value.rpartition(":")
        if not re.fullmatch(r"\s*\d{1,9}\s*(,\s*\d{1,9}\s*){3}", numbers):
            self.fail(f'"{value}" is not x,y,width,height, as in 10,20,64,64.', param, ctx)
        return scene or None, tuple(map(int, numbers.split(",")))


def _by_scene(
    ctx: click.Context, param: click.Parameter, regions: Iterable[Any]
) -> dict[str | None, list[Any]]:
    """The rectangles of `--mask` or `--white`, by their scene."""
    grouped: dict[str | None, list[Any]] = {}
    for scene, rectangle in regions:
        grouped.setdefault(scene, []).append(rectangle)
    return grouped


SIZE, IDS, REGION = _Size(), _Ids(), _Region()

store_argument = click.argument("store")
output_store_option = click.option(
    "-o", "--output", required=True, metavar="STORE", help="The store to write: a path or a URL."
)
wavelengths_option = click.option(
    "--wavelengths",
    metavar="FIRST:LAST:STEP|FILE",
    help="The bands' wavelengths in nm, for scenes whose files do not give them.",
)
key_option = click.option("--key", help="Which array is the cube, in a file that has several.")
gamma_option = click.option(
    "--gamma",
    metavar="POWER|srgb",
    help="How the values are encoded, whatever the files declare; 1 is linear.",
)
valid_range_option = click.option(
    "--valid-range",
    metavar="LOW:HIGH",
    help="Mask the pixels that hold a value outside it. Either end may be left out.",
)
white_option = click.option(
    "--white",
    "whites",
    type=REGION,
    callback=_by_scene,
    multiple=True,
    help="A white patch, by which radiance becomes reflectance; in one scene or in all.",
)
mask_option = click.option(
    "--mask",
    "masks",
    type=REGION,
    callback=_by_scene,
    multiple=True,
    help="A rectangle to blank and leave out of losses and scores; in one scene or in all.",
)
illuminant_ids_option = click.option(
    "--illuminant-ids", type=IDS, help="Only these illuminants, such as 0,17,40-45."
)
only_cameras_option = click.option(
    "--camera", "cameras", multiple=True, metavar="NAME", help="Only this camera; may be repeated."
)
workers_option = click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="How many tasks run at once.  [default: one a core]",
)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on the dask.distributed cluster at this address."
)
