"""From a scene on the grid to the 16-bit cubes that a store keeps."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from mscc_data.imaging.formation import CUBE_TOP
from mscc_data.imaging.geometry import resize
from mscc_data.numerics.types import BoolArray, Codes
from mscc_data.recipe import Recipe
from mscc_data.runtime.errors import MsccError
from mscc_data.scene import Scene

Fit = Literal["crop", "resize", "tile"]

# Highlights pass the ceiling in a few pixels; counts and percentages pass it nearly everywhere.
_MOST_ABOVE_CEILING = 0.05


class Piece(NamedTuple):
    """A scene, or one of its tiles, at the store's size. `suffix` completes its name."""

    suffix: str
    cube: Codes
    valid: BoolArray


def to_integers(scene: Scene, recipe: Recipe) -> Codes:
    """The cube as 0..65535, stretched if the recipe says so. Hidden regions still hold data."""
    valid = True if scene.valid is None else scene.valid
    if not np.any(valid):
        raise MsccError("no pixel holds data. Check the file's no-data value.")
    low, high = 0.0, recipe.max_reflectance
    if recipe.stretch:
        low = float(scene.cube.min(where=valid, initial=np.inf))
        high = float(scene.cube.max(where=valid, initial=-np.inf))
        if low == high:
            raise MsccError(
                f"every value is {low:g}, so the cube cannot be stretched to 0..1. "
                "Check the file, or use a recipe with stretch = false."
            )
    elif (above := _share_above(scene, high)) > _MOST_ABOVE_CEILING:
        raise MsccError(
            f"{above:.0%} of the values exceed {high:g}, so they are not reflectance. "
            "Mark a white patch with --white, or use a recipe with stretch = true."
        )
    cube = np.empty(scene.cube.shape, np.uint16)
    scaled = np.empty(scene.cube.shape[1:])
    for band, image in enumerate(scene.cube):
        np.subtract(image, low, out=scaled, dtype=np.float64)
        scaled *= CUBE_TOP / (high - low)
        cube[band] = np.rint(np.clip(scaled, 0, CUBE_TOP, out=scaled), out=scaled)
    return cube


def _share_above(scene: Scene, ceiling: float) -> float:
    pixels = scene.cube[0].size if scene.valid is None else np.count_nonzero(scene.valid)
    above = sum(np.count_nonzero(image > ceiling) for image in scene.cube)
    return float(above / (pixels * len(scene.cube)))


def visible_pixels(scene: Scene) -> BoolArray:
    """True where a pixel holds data and no mask rectangle hides it."""
    _, height, width = scene.cube.shape
    valid = np.ones((height, width), bool) if scene.valid is None else scene.valid.copy()
    for region in scene.hidden:
        if min(region) < 0 or not valid[region.slices].size:
            raise MsccError(
                f"the mask {','.join(map(str, region))} lies outside the image, which is {width} "
                f"wide and {height} high. Give it as x,y,width,height."
            )
        valid[region.slices] = False
    if not valid.any():
        raise MsccError("the masks hide every pixel. Give smaller ones.")
    return valid


def fit_pieces(
    cube: Codes, valid: BoolArray, size: tuple[int, int] | None, fit: Fit
) -> Iterator[Piece]:
    """The cube at `size`, black where it is not valid. Pieces with no valid pixel are left out."""
    for suffix, part, visible in _fit(cube, valid, size or (cube.shape[1], cube.shape[2]), fit):
        if visible.all():
            yield Piece(suffix, np.ascontiguousarray(part), visible)
        elif visible.any():
            yield Piece(suffix, part * visible, visible)


def _fit(cube: Codes, valid: BoolArray, size: tuple[int, int], fit: Fit) -> Iterator[Piece]:
    height, width = size
    spare_rows, spare_columns = valid.shape[0] - height, valid.shape[1] - width
    if spare_rows == spare_columns == 0:
        yield Piece("", cube, valid)
    elif fit == "resize":
        touched = resize(~valid[None] * np.uint16(CUBE_TOP), size, "area")[0] > 0
        yield Piece("", resize(cube, size, "area").astype(np.uint16), ~touched)
    elif min(spare_rows, spare_columns) < 0:
        raise MsccError(
            f"it is {valid.shape[0]}x{valid.shape[1]}, too small to {fit} to {height}x{width}. "
            "Give a smaller --size, or --fit resize."
        )
    else:
        corners = {"": (spare_rows // 2, spare_columns // 2)}
        if fit == "tile":
            corners = {
                f"_r{row}c{column}": (row * height, column * width)
                for row in range(valid.shape[0] // height)
                for column in range(valid.shape[1] // width)
            }
        for suffix, (y, x) in corners.items():
            region = np.s_[..., y : y + height, x : x + width]
            yield Piece(suffix, cube[region], valid[region])
