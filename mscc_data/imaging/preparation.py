"""Preparation of a scene for a store: quantisation to 16 bits, masking, and a common size.

The scene's cube is shaped (band, y, x), and is already on the 31-band grid. Two things can rule a
pixel out. It may hold no data, which `Scene.valid` records. Or it may be *masked*: it lies in one
of the rectangles of `Scene.hidden`, which come from `--mask` or from the scene's file. In this
module, a pixel is *valid* if it holds data and is not masked.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from mscc_data.imaging.formation import MAX_CUBE_CODE
from mscc_data.imaging.geometry import resize
from mscc_data.numerics.types import BoolArray, Codes
from mscc_data.recipe import Recipe
from mscc_data.runtime.errors import MsccError
from mscc_data.scene import Scene

Fit = Literal["crop", "resize", "tile"]
"""How a scene gets the store's size: it is cropped to its centre, resized, or cut into tiles."""

# Highlights are clipped in only a few pixels. If more than this share of the values would be
# clipped, the data are probably not reflectances, but raw counts or percentages.
_MAX_CLIPPED_SHARE = 0.05


class Piece(NamedTuple):
    """A scene, or one of its tiles, at the store's size.

    Attributes
    ----------
    suffix
        What is appended to the scene's name: for example `_r0c1` for a tile, and otherwise nothing.
    cube
        The 16-bit codes, shaped (band, y, x).
    valid
        True for each pixel (y, x) that holds data and is not masked.
    """

    suffix: str
    cube: Codes
    valid: BoolArray


def quantise_cube(scene: Scene, recipe: Recipe) -> Codes:
    """Quantise a scene's cube to 16 bits.

    The recipe holds the settings of a store. If it has `stretch`, the codes span the scene's
    smallest to largest value. Otherwise they span 0 to the recipe's `max_reflectance`, and values
    outside that range are clipped.

    Returns
    -------
    Codes
        Codes of 0..65535, shaped (band, y, x). Masked pixels are not yet made black.

    Raises
    ------
    MsccError
        If no pixel holds data, a uniform cube is to be stretched, or the values are too large to be
        reflectances.
    """
    low, high = _quantisation_range(scene, recipe)
    codes = np.empty(scene.cube.shape, np.uint16)
    # One float64 buffer serves all bands, to save memory.
    buffer = np.empty(scene.cube.shape[1:])
    for band, image in enumerate(scene.cube):
        np.subtract(image, low, out=buffer, dtype=np.float64)
        buffer *= MAX_CUBE_CODE / (high - low)
        np.clip(buffer, 0, MAX_CUBE_CODE, out=buffer)
        codes[band] = np.rint(buffer, out=buffer)
    return codes


def _quantisation_range(scene: Scene, recipe: Recipe) -> tuple[float, float]:
    """Return the values of a scene that become the smallest and the largest code."""
    # NumPy's `where=True` takes every pixel, without the cost of a mask.
    has_data = True if scene.valid is None else scene.valid
    if not np.any(has_data):
        raise MsccError("no pixel holds data. Check the file's no-data value.")

    if recipe.stretch:
        low = float(scene.cube.min(where=has_data, initial=np.inf))
        high = float(scene.cube.max(where=has_data, initial=-np.inf))
        if low == high:
            raise MsccError(
                f"every value is {low:g}, so the cube cannot be stretched to 0..1. "
                "Check the file, or use a recipe with stretch = false."
            )
        return low, high

    high = recipe.max_reflectance
    clipped_share = _share_above(scene, high)
    if clipped_share > _MAX_CLIPPED_SHARE:
        raise MsccError(
            f"{clipped_share:.0%} of the values exceed {high:g}, so they are not reflectance. "
            "Mark a white patch with --white, or use a recipe with stretch = true."
        )
    return 0.0, high


def _share_above(scene: Scene, limit: float) -> float:
    """Return the share of a scene's values that exceed a limit, among the pixels with data."""
    pixel_count = scene.cube[0].size if scene.valid is None else np.count_nonzero(scene.valid)
    # Pixels without data are 0, so they are never counted here.
    count_above = sum(np.count_nonzero(image > limit) for image in scene.cube)
    return float(count_above / (pixel_count * len(scene.cube)))


def valid_pixels(scene: Scene) -> BoolArray:
    """Return True for each pixel (y, x) that holds data and is not masked."""
    _, height, width = scene.cube.shape
    valid = np.ones((height, width), bool) if scene.valid is None else scene.valid.copy()
    for region in scene.hidden:
        has_negative_number = min(region) < 0
        if has_negative_number or valid[region.slices].size == 0:
            raise MsccError(
                f"the mask {','.join(map(str, region))} is empty or lies outside the image, which "
                f"is {width} wide and {height} high. Give it as x,y,width,height."
            )
        valid[region.slices] = False
    if not valid.any():
        raise MsccError("the masks hide every pixel. Give smaller ones.")
    return valid


def bring_to_size(
    cube: Codes, valid: BoolArray, size: tuple[int, int] | None, fit: Fit
) -> Iterator[Piece]:
    """Bring a cube to a store's size, and make its invalid pixels black.

    Parameters
    ----------
    cube
        The scene's 16-bit codes, shaped (band, y, x).
    valid
        True for each pixel (y, x) that holds data and is not masked.
    size
        The store's height and width, or None to keep the cube's size.
    fit
        What to do if the cube has another size.

    Yields
    ------
    Piece
        The whole scene, or each of its tiles. A piece without any valid pixel is left out.

    Raises
    ------
    MsccError
        If the cube is too small to be cropped or tiled.
    """
    _, height, width = cube.shape
    for piece in _crop_resize_or_tile(cube, valid, size or (height, width), fit):
        if piece.valid.all():
            yield piece._replace(cube=np.ascontiguousarray(piece.cube))
        elif piece.valid.any():
            yield piece._replace(cube=piece.cube * piece.valid)


def _crop_resize_or_tile(
    cube: Codes, valid: BoolArray, size: tuple[int, int], fit: Fit
) -> Iterator[Piece]:
    """Crop, resize or tile a cube together with its mask of valid pixels."""
    height, width = size
    scene_height, scene_width = valid.shape
    if (scene_height, scene_width) == (height, width):
        yield Piece("", cube, valid)
    elif fit == "resize":
        yield _resize_piece(cube, valid, size)
    elif scene_height < height or scene_width < width:
        raise MsccError(
            f"the scene is {scene_height}x{scene_width} (height x width), too small to {fit} to "
            f"{height}x{width}. Give a smaller --size, or --fit resize."
        )
    elif fit == "tile":
        # Tiles start at the top left. What remains at the right and at the bottom is dropped.
        for row, column in np.ndindex(scene_height // height, scene_width // width):
            region = _region_at(row * height, column * width, size)
            yield Piece(f"_r{row}c{column}", cube[:, *region], valid[region])
    else:
        region = _region_at((scene_height - height) // 2, (scene_width - width) // 2, size)
        yield Piece("", cube[:, *region], valid[region])


def _resize_piece(cube: Codes, valid: BoolArray, size: tuple[int, int]) -> Piece:
    """Resize a cube by area means. A new pixel is invalid if an invalid pixel contributes to it."""
    # `resize` takes integer cubes, so the mask becomes one band that is white where it is invalid.
    invalid_band = ~valid[None] * np.uint16(MAX_CUBE_CODE)
    resized_valid = resize(invalid_band, size, "area")[0] == 0
    resized_cube = resize(cube, size, "area").astype(np.uint16)
    return Piece("", resized_cube, resized_valid)


def _region_at(top: int, left: int, size: tuple[int, int]) -> tuple[slice, slice]:
    """Return the rows and columns of a rectangle of the given height and width."""
    height, width = size
    return slice(top, top + height), slice(left, left + width)
