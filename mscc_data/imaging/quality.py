"""Signs that a capture went wrong. A flag is a reason to look, not a verdict."""

import cv2
import numpy as np

from mscc_data.note import Note
from mscc_data.numerics.types import BoolArray, FloatArray
from mscc_data.runtime.text import counted, some_of
from mscc_data.scene import Scene
from mscc_data.spectra import near_grid

DUPLICATE = "duplicate"

_DEAD_SHARE = 0.1  # Of the darker of the neighbouring bands.
_SATURATED_SHARE = 0.005
_HOT_RATIO = 1.5
_LOW_SHARE, _MARKER_RATIO = 0.1, 10


def quality_flags(scene: Scene) -> dict[str, str]:
    """Each flag that the scene's visible bands earn, with its evidence."""
    visible = np.flatnonzero(near_grid(scene.wavelengths, 5))
    bands = slice(visible[0], visible[-1] + 1) if visible.size else slice(None)
    cube, wavelengths = scene.cube[bands], scene.wavelengths[bands]
    valid = np.ones(cube.shape[1:], bool) if scene.valid is None else scene.valid
    if valid.sum() < 16:
        return {}
    outliers, evidence = _outliers(cube, valid)
    if evidence:  # Or they would earn the flags of other faults.
        cube, valid = cube * ~outliers, valid & ~outliers
        if not valid.any():
            return {"outlier": evidence}
    brightest = cube.max(axis=0)
    found = {
        "outlier": evidence,
        **_band_faults(cube, wavelengths, valid),
        "saturation": _saturation(brightest, valid),
        "missing-rows": _missing_lines(brightest, valid),
        "hot-pixels": _hot_pixels(brightest),
    }
    return {flag: evidence for flag, evidence in found.items() if evidence}


def flag_note(flag: str, evidence: str) -> Note:
    """Make the note that gives the evidence for a flag. The note's code is the flag."""
    return Note.warning(flag, f"{flag}: {evidence}")


def _outliers(cube: FloatArray, valid: BoolArray) -> tuple[BoolArray, str]:
    """The pixels that hold a value far below 0, or one same value far above all others."""
    darkest, brightest = cube.min(axis=0), cube.max(axis=0)
    low, high = float(darkest[valid].min()), float(brightest[valid].max())
    second = float(brightest.max(where=valid & (brightest < high), initial=0))
    is_marker = 0 < _MARKER_RATIO * second < high and np.count_nonzero(brightest == high) > 1
    floor = -_LOW_SHARE * (second if is_marker else high)
    if low < floor < 0:
        pixels, value, limits = (darkest < floor) & valid, low, f"{floor:.2g}:"
    elif is_marker:
        pixels, value, limits = (brightest == high) & valid, high, f":{2 * second:.2g}"
    else:
        return ~valid, ""
    return pixels, (
        f"the value {value:g} would set the paper recipe's stretch, and wash the scene out; "
        f"--valid-range={limits} masks the {counted(int(pixels.sum()), 'pixel')} with such values"
    )


def _band_faults(cube: FloatArray, wavelengths: FloatArray, valid: BoolArray) -> dict[str, str]:
    pixels = (image.ravel() if valid.all() else image[valid] for image in cube)
    spread, mean = np.array([(np.ptp(band), band.mean()) for band in pixels]).T
    empty = (spread == 0) & (mean <= 0)
    around = np.pad(mean, 1, mode="reflect") if len(mean) > 1 else np.zeros(3)
    dim = mean < _DEAD_SHARE * np.minimum(around[:-2], around[2:])
    dead = ~empty & (dim | ((spread == 0) & spread.any()))

    def named(chosen: BoolArray, fault: str) -> str:
        names = some_of([f"{nm:g}" for nm in wavelengths[chosen]])
        return f"{fault} at {names} nm" if names else ""

    return {
        "empty-band": named(empty, "no signal"),
        "dead-band": named(dead, "one value, or far darker than the bands beside it,"),
    }


def _saturation(brightest: FloatArray, valid: BoolArray) -> str:
    clipped = np.count_nonzero((brightest == brightest.max()) & valid)
    share = clipped / valid.sum()
    is_saturated = clipped > 4 and share > _SATURATED_SHARE
    return f"{share:.1%} of the pixels reach the top" if is_saturated else ""


def _missing_lines(brightest: FloatArray, valid: BoolArray) -> str:
    lit = (brightest > 0) & valid
    for name, share in (("rows", lit.mean(axis=1)), ("columns", lit.mean(axis=0))):
        # Only in a scene that has signal nearly everywhere else: a black backdrop is no fault.
        blank = np.flatnonzero(share == 0)
        if blank.size and share.any() and share[share > 0].mean() > 0.9:
            return f"no signal in {name} {some_of(list(map(str, blank)))}"
    return ""


def _hot_pixels(brightest: FloatArray) -> str:
    image = np.ascontiguousarray(brightest, np.float32)
    ordinary = float(cv2.medianBlur(image, 3).max())
    if ordinary <= 0 or image.max() <= _HOT_RATIO * ordinary:
        return ""
    y, x = np.unravel_index(image.argmax(), image.shape)
    ratio = image.max() / ordinary
    return (
        f"the lone pixel at x {x}, y {y} is {ratio:.1f} times the brightest area; "
        f"--valid-range=:{(1 + _HOT_RATIO) / 2 * ordinary:.3g} masks it"
    )
