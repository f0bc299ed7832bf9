"""Finding the level at which a sensor really clips, from the values of one photograph.

Many cameras clip below the white level that their files state. Their highlights then do not count
as clipped: they turn pink under white balance, and mislead the estimators of the illuminant.

Clipping leaves a *plateau*: many pixels pile up at a channel's highest value, or within a few codes
of it. A bright, flat surface does so too. So a plateau counts as clipping only with one of two
further signs, which a surface does not show:

- One channel stays on its plateau while another channel varies.
- All three channels have about the same level there, although that is not the colour of the light.

A *share* is a level on the scale from the black level, 0, to the stated white level, 1.
"""

import math
from typing import NamedTuple

import numpy as np

from mscc_data.numerics.types import Array, BoolArray, FloatArray

_MAX_SAMPLES = 2**19
# The histogram tells codes of 16 bits apart, and ends at a share that few images reach.
_BINS_PER_SHARE = 2**16
_HIGHEST_SHARE = 2

# A plateau is one value, or is smeared over up to this share. The photon noise of a bright surface
# is wider, even at a camera's lowest ISO speed.
_PLATEAU_WIDTHS = (0, 0.005)
_MIN_PLATEAU_PIXELS = 16
_MAX_PLATEAU_AREA = 0.98  # Of the picture. A channel that is flat everywhere shows nothing.
_MAX_HOT_PIXELS = 0.02  # Of a plateau's pixels: so many may lie above it.
# A plateau has this many times the pixels of any level nearby, or lies this share above them all.
_MIN_PILE_UP = 3
_MIN_GAP = 0.15
_NEARBY = 0.02  # The share, down from the next lower level, within which levels are compared.
_LOWER_EDGE_QUANTILE = 0.1

# Another channel varies if its spread is this many times the plateau's, and at least this share.
_MIN_SPREAD_RATIO = 5
_MIN_SPREAD = 0.002
# A plateau that spreads over more than a few codes needs a larger ratio. Glints in a scene whose
# reflectances were limited to 1 give such a plateau, with ratios of up to about 12.
_NARROW_SPREAD = 0.001
_MIN_SPREAD_RATIO_IF_WIDE = 25
_SPREAD_QUANTILES = (0.1, 0.9)
_MIN_VARYING_LEVELS = 3
# Colour bars repeat their top level in several colours too, but have only a few levels in all.
_MIN_PICTURE_LEVELS = 10

# These are ratios of the largest to the smallest channel: the most by which the channels' plateaus
# may differ, and the least that a clipped area has after white balance. The second of each pair is
# for a light whose colour is only estimated.
_MAX_LEVEL_RATIO = 1.15
_MAX_LEVEL_RATIO_WITHOUT_WHITE = 1.06
_MIN_TINT = 1.25
_MIN_TINT_WITHOUT_WHITE = 1.5


class _Plateau(NamedTuple):
    """The pixels at the top of one channel's range."""

    mask: BoolArray
    level: float
    """The share from which a pixel belongs to the plateau."""
    is_pile: bool
    """Whether it has far more pixels than the levels just below, and so is no step of a ramp."""
    levels_below: int


def sampling_step(pixel_count: int) -> int:
    """Return the step along both axes that leaves enough pixels for `find_clipping_level`."""
    return max(1, math.ceil(math.sqrt(pixel_count / _MAX_SAMPLES)))


def find_clipping_level(shares: FloatArray, white: FloatArray | None) -> float | None:
    """Find the lowest level at which a channel of a photograph clips.

    Parameters
    ----------
    shares
        The camera's red, green and blue without white balance, shaped (3, pixel). They must be
        measured values, and not interpolated ones.
    white
        The camera's RGB of the illuminant, shaped (3,), or None if it is not known.

    Returns
    -------
    float or None
        The level as a share, or None if nothing shows clipping.
    """
    plateaus = [_find_plateau(channel) for channel in shares]
    found = [plateau for plateau in plateaus if plateau]
    if len(found) == len(shares) and _is_tinted_highlight(shares, found, white):
        return min(plateau.level for plateau in found)

    proven_levels = [
        plateau.level
        for channel, plateau in enumerate(plateaus)
        if plateau and _hides_variation(shares, channel, plateau)
    ]
    if not proven_levels:
        return None
    # Once one channel is known to clip, another channel's pile at a similar level is clipping too.
    lowest_similar = min(proven_levels) / _MAX_LEVEL_RATIO
    return min(pile.level for pile in found if pile.is_pile and pile.level >= lowest_similar)


def _find_plateau(channel: FloatArray) -> _Plateau | None:
    """Find the plateau at the top of one channel's values (pixel,), if there is one."""
    bins = (channel.clip(0, _HIGHEST_SHARE) * _BINS_PER_SHARE).astype(np.intp)
    histogram = np.bincount(bins)
    occupied_bins = np.flatnonzero(histogram)
    levels = occupied_bins / _BINS_PER_SHARE
    # The pixels from level i up to but excluding level j number `below[j] - below[i]`.
    below = np.concatenate([[0], np.cumsum(histogram[occupied_bins])])
    above = channel.size - below[1:]
    narrowest = None
    for width in _PLATEAU_WIDTHS:
        # Each level is the top of one window, and `firsts` are those windows' lowest levels.
        firsts = np.searchsorted(levels, levels - width)
        sizes = below[1:] - below[firsts]
        top = np.argmax(sizes * (above <= _MAX_HOT_PIXELS * sizes))
        first = firsts[top]
        if not _MIN_PLATEAU_PIXELS <= sizes[top] <= _MAX_PLATEAU_AREA * channel.size or first == 0:
            continue
        lowest_nearby = np.searchsorted(levels, levels[first - 1] - _NEARBY)
        is_pile = sizes[top] >= _MIN_PILE_UP * sizes[lowest_nearby:first].max()
        if is_pile or levels[first] - levels[first - 1] >= _MIN_GAP:
            mask = (bins >= occupied_bins[first]) & (bins <= occupied_bins[top])
            level = np.quantile(channel[mask], _LOWER_EDGE_QUANTILE, method="lower")
            plateau = _Plateau(mask, float(level), bool(is_pile), int(first))
            if is_pile:
                return plateau
            narrowest = narrowest or plateau
    return narrowest


def _hides_variation(shares: FloatArray, channel: int, plateau: _Plateau) -> bool:
    """Tell whether another channel varies where this channel stays on its plateau."""
    if not plateau.is_pile or plateau.levels_below < _MIN_PICTURE_LEVELS:
        return False
    on_plateau = shares[:, plateau.mask]
    low, high = np.quantile(on_plateau, _SPREAD_QUANTILES, axis=1)
    spreads = high - low
    is_narrow = spreads[channel] <= _NARROW_SPREAD
    min_ratio = _MIN_SPREAD_RATIO if is_narrow else _MIN_SPREAD_RATIO_IF_WIDE
    varies = spreads >= max(min_ratio * spreads[channel], _MIN_SPREAD)
    return any(len(np.unique(other)) >= _MIN_VARYING_LEVELS for other in on_plateau[varies])


def _is_tinted_highlight(
    shares: FloatArray, plateaus: list[_Plateau], white: FloatArray | None
) -> bool:
    """Tell whether the channels' plateaus meet at one level, which is not the light's colour."""
    in_all = np.logical_and.reduce([plateau.mask for plateau in plateaus])
    levels = np.array([plateau.level for plateau in plateaus])
    max_ratio = _MAX_LEVEL_RATIO_WITHOUT_WHITE if white is None else _MAX_LEVEL_RATIO
    if in_all.sum() < _MIN_PLATEAU_PIXELS or _channel_ratio(levels) > max_ratio:
        return False
    min_tint = _MIN_TINT_WITHOUT_WHITE if white is None else _MIN_TINT
    if white is None:
        white = shares[:, ~in_all].mean(axis=1)  # The mean of a scene is roughly grey.
    return bool(white.min() > 0 and _channel_ratio(levels / white) >= min_tint)


def _channel_ratio(rgb: Array) -> float:
    """Return the ratio of the largest channel to the smallest, which is infinite for black."""
    return float(rgb.max() / rgb.min()) if rgb.min() > 0 else math.inf
