"""Quality flags: signs that the capture of a hyperspectral scene went wrong.

A flag is a reason to look at a scene, not a verdict. Each flag comes with its evidence, a phrase
for the user. Each check below returns an empty phrase if it finds nothing.

Some flags matter because of the "stretch": the paper's recipe scales each scene so that its
smallest value is 0 and its largest is 1, so one extreme pixel changes the whole scene.

In the checks, `cube` is shaped (band, y, x), `valid` (y, x) marks the pixels that hold data, and
`brightest` (y, x) is each pixel's largest value over the bands.
"""

from typing import NamedTuple

import cv2
import numpy as np

from mscc_data.note import Note
from mscc_data.numerics.types import BoolArray, FloatArray
from mscc_data.runtime.text import format_count, format_names
from mscc_data.scene import Scene
from mscc_data.spectra import near_grid

DUPLICATE = "duplicate"
"""The flag of a scene that repeats another. It is set when a store's scenes are compared."""

_VISIBLE_MARGIN_NM = 5
_MIN_VALID_PIXELS = 16

# A value is an outlier if it lies below 0 by more than this share of the largest value.
_NEGATIVE_OUTLIER_SHARE = 0.1
# A repeated value that is over this many times all others is taken for a no-data marker.
_MARKER_RATIO = 10
# A band is dead if its mean is below this share of the mean of the darker band beside it.
_DEAD_BAND_SHARE = 0.1
# A scene is saturated if the pixels at its largest value exceed both of these limits.
_MAX_SATURATED_PIXELS = 4
_MAX_SATURATED_SHARE = 0.005
# Blank lines are a fault only if more than this share of the other lines' pixels has a signal.
_MIN_SIGNAL_SHARE = 0.9
# A pixel is hot if it is over this many times as bright as the brightest area.
_HOT_PIXEL_RATIO = 1.5


class _Outliers(NamedTuple):
    """The mask (y, x) of the pixels that hold an extreme value, and the evidence for the user."""

    pixels: BoolArray
    evidence: str


def quality_flags(scene: Scene) -> dict[str, str]:
    """Check a scene's bands in the visible range, and return the evidence for each flag raised."""
    visible = np.flatnonzero(near_grid(scene.wavelengths, _VISIBLE_MARGIN_NM))
    # A slice, unlike an array of indices, does not copy the cube.
    bands = slice(visible[0], visible[-1] + 1) if visible.size else slice(None)
    cube = scene.cube[bands]
    wavelengths = scene.wavelengths[bands]
    valid = np.ones(cube.shape[1:], bool) if scene.valid is None else scene.valid
    if valid.sum() < _MIN_VALID_PIXELS:
        return {}

    evidence_by_flag = {}
    if outliers := _find_outliers(cube, valid):
        evidence_by_flag["outlier"] = outliers.evidence
        # The outliers are masked, or they would raise the flags of other faults too.
        cube = cube * ~outliers.pixels
        valid = valid & ~outliers.pixels
        if not valid.any():
            return evidence_by_flag

    brightest = cube.max(axis=0)
    evidence_by_flag |= _check_bands(cube, wavelengths, valid)
    evidence_by_flag["saturation"] = _check_saturation(brightest, valid)
    evidence_by_flag["missing-rows"] = _check_blank_lines(brightest, valid)
    evidence_by_flag["hot-pixels"] = _check_hot_pixels(brightest)
    return {flag: evidence for flag, evidence in evidence_by_flag.items() if evidence}


def flag_note(flag: str, evidence: str) -> Note:
    """Make the note that gives the evidence for a flag. The note's code is the flag."""
    return Note.warning(flag, f"{flag}: {evidence}")


def _find_outliers(cube: FloatArray, valid: BoolArray) -> _Outliers | None:
    """Find the pixels with a value far below 0, or else with one same value far above all others.

    Such values are typical of a no-data marker that the file does not declare.

    Returns
    -------
    _Outliers or None
        The pixels and the evidence, or None if there are no outliers.
    """
    darkest = cube.min(axis=0)
    brightest = cube.max(axis=0)
    lowest = float(darkest[valid].min())
    highest = float(brightest[valid].max())
    second_highest = float(brightest.max(where=valid & (brightest < highest), initial=0))
    is_far_above = 0 < _MARKER_RATIO * second_highest < highest
    highest_is_marker = is_far_above and np.count_nonzero(brightest == highest) > 1
    true_peak = second_highest if highest_is_marker else highest
    lower_limit = -_NEGATIVE_OUTLIER_SHARE * true_peak

    if lowest < lower_limit < 0:
        pixels = (darkest < lower_limit) & valid
        value = lowest
        valid_range = f"{lower_limit:.2g}:"
    elif highest_is_marker:
        pixels = (brightest == highest) & valid
        value = highest
        valid_range = f":{2 * second_highest:.2g}"
    else:
        return None
    pixel_count = format_count(int(pixels.sum()), "pixel")
    evidence = (
        f"the value {value:g} would set the paper recipe's stretch, and wash the scene out; "
        f"--valid-range={valid_range} masks the {pixel_count} with such values"
    )
    return _Outliers(pixels, evidence)


def _check_bands(cube: FloatArray, wavelengths: FloatArray, valid: BoolArray) -> dict[str, str]:
    """Return the evidence, by flag, for bands without a signal and for uniform or dark bands."""
    statistics = []
    for image in cube:
        values = image.ravel() if valid.all() else image[valid]
        statistics.append((np.ptp(values), values.mean()))
    value_ranges, means = np.array(statistics).T

    is_uniform = value_ranges == 0
    is_empty = is_uniform & (means <= 0)
    # The first and the last band have one neighbour each. A single band is compared with 0.
    padded_means = np.pad(means, 1, mode="reflect") if len(means) > 1 else np.zeros(3)
    darker_neighbour = np.minimum(padded_means[:-2], padded_means[2:])
    is_dark = means < _DEAD_BAND_SHARE * darker_neighbour
    # If all bands are uniform, then the scene is one plain colour, which is no fault.
    is_stuck = is_uniform & ~is_uniform.all()
    is_dead = ~is_empty & (is_dark | is_stuck)

    def describe(is_faulty: BoolArray, fault: str) -> str:
        listing = format_names([f"{wavelength:g}" for wavelength in wavelengths[is_faulty]])
        return f"{fault} at {listing} nm" if listing else ""

    return {
        "empty-band": describe(is_empty, "no signal"),
        "dead-band": describe(is_dead, "one value, or far darker than the bands beside it,"),
    }


def _check_saturation(brightest: FloatArray, valid: BoolArray) -> str:
    """Return the evidence that many pixels reach the cube's largest value."""
    saturated_count = np.count_nonzero((brightest == brightest.max()) & valid)
    saturated_share = saturated_count / valid.sum()
    if saturated_count > _MAX_SATURATED_PIXELS and saturated_share > _MAX_SATURATED_SHARE:
        return f"{saturated_share:.1%} of the pixels reach the top"
    return ""


def _check_blank_lines(brightest: FloatArray, valid: BoolArray) -> str:
    """Return the evidence that whole rows, or else whole columns, have no signal."""
    has_signal = (brightest > 0) & valid
    for line_name, axis in (("rows", 1), ("columns", 0)):
        signal_shares = has_signal.mean(axis=axis)
        blank_lines = np.flatnonzero(signal_shares == 0)
        other_shares = signal_shares[signal_shares > 0]
        # The scene must have a signal nearly everywhere else, because a black backdrop is no fault.
        if blank_lines.size and other_shares.size and other_shares.mean() > _MIN_SIGNAL_SHARE:
            return f"no signal in {line_name} {format_names([str(line) for line in blank_lines])}"
    return ""


def _check_hot_pixels(brightest: FloatArray) -> str:
    """Return the evidence that a lone pixel is much brighter than any area of the scene."""
    image = np.ascontiguousarray(brightest, np.float32)
    # A 3x3 median filter removes lone pixels, and keeps areas.
    brightest_area = float(cv2.medianBlur(image, 3).max())
    if brightest_area <= 0 or image.max() <= _HOT_PIXEL_RATIO * brightest_area:
        return ""
    y, x = np.unravel_index(image.argmax(), image.shape)
    ratio = image.max() / brightest_area
    # The suggested limit lies halfway between the brightest area and the threshold for a hot pixel.
    upper_limit = (1 + _HOT_PIXEL_RATIO) / 2 * brightest_area
    return (
        f"the lone pixel at x {x}, y {y} is {ratio:.1f} times the brightest area; "
        f"--valid-range=:{upper_limit:.3g} masks it"
    )
