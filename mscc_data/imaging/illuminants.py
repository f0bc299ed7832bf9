"""Classification and comparison of illuminants.

Two illuminants are "twins" if their spectra have almost the same shape, whatever their scale. The
measure is the spectral angle: the angle between the two spectra as vectors. An illuminant that is
held out for testing is not really unseen if its twin is used in training.
"""

import re

import numpy as np

from mscc_data.numerics.types import Array, BoolArray, FloatArray

TWIN_DEGREES = 1.1
"""The largest spectral angle, on the 31-band grid, between two illuminants that are twins."""

# For each kind of illuminant, the regular expressions that reveal it in a label. They are matched
# against lower-case words with single spaces between them. The first kind that matches wins.
_KIND_PATTERNS = {
    "led": (
        r"\b\d*leds?\d*\b",  # led, leds, 3led, led2
        r"luxeon|lumileds|\bcree\b|soraa|xicato|enduraled",  # makers and brands
    ),
    "fluorescent": (
        r"fluoresc|tri ?phosphor",
        r"\bc?fl\d*\b",  # fl, fl11, and cfl for a compact fluorescent lamp
        r"\bf\d\dt\d|\bf40|\btl ?\d",  # the codes of tubes: f32t8, f40, tl84
        r"\bcie f\d",  # the CIE's F series
    ),
    "discharge": (
        r"discharge|sodium|halide|mercury|xenon",
        r"\b(hps|hid|hp\d)\b",  # high-pressure sodium, high-intensity discharge, CIE HP1 to HP5
        r"\b(mhc?\d\w*|cdm\w*)\b",  # the codes of metal-halide lamps: mh100, mhc100, cdm830
    ),
    "incandescent": (r"incandescent|tungsten|halogen|filament",),
    "daylight": (
        r"daylight|\b(sun|sky)(light)?\b",
        r"\bd[567][05]\b",  # the CIE's D series, from d50 to d75
    ),
}
KINDS = (*_KIND_PATTERNS, "unknown")
"""The kinds of illuminant."""

_WORD_SEPARATORS = re.compile(r"[\W_]+")  # Anything but letters and digits.
_CHUNK_ILLUMINANTS = 512
_MIN_ILLUMINANTS_FOR_TREE = 1500  # Fewer are grouped in less time than importing scipy takes.
_TREE_LEAF_SIZE = 32
_TWIN_LIST_LENGTHS = (4, 64)  # An illuminant counts as one of its own twins.
_MAX_MISPLACED_POWER_SHARE = 0.015


def guess_kind(label: str) -> str:
    """Guess an illuminant's kind, one of `KINDS`, from a label such as `Philips TL84`."""
    words = _WORD_SEPARATORS.sub(" ", label.lower())
    for kind, patterns in _KIND_PATTERNS.items():
        if any(re.search(pattern, words) for pattern in patterns):
            return kind
    return "unknown"


def have_twin(
    illuminants: FloatArray, others: FloatArray, degrees: float = TWIN_DEGREES
) -> BoolArray:
    """Find the illuminants that have a twin among some other illuminants.

    Parameters
    ----------
    illuminants, others
        Spectra at any scale and on the same wavelengths, each shaped (illuminant, band).
    degrees
        The largest spectral angle at which two spectra count as twins.

    Returns
    -------
    BoolArray
        One value for each of `illuminants`.
    """
    return _are_near(_normalise_rows(illuminants), _normalise_rows(others), degrees)


def twin_groups(illuminants: FloatArray) -> Array:
    """Group illuminants (illuminant, band) with their twins, their twins' twins, and so on.

    The groups are the connected components of the twin relation.

    Returns
    -------
    Array
        For each illuminant, the row of the first illuminant of its group.
    """
    directions = _normalise_rows(illuminants)
    if len(directions) < _MIN_ILLUMINANTS_FOR_TREE:
        return _group_by_search(directions)
    return _group_by_tree(directions)


def _group_by_search(directions: FloatArray) -> Array:
    """Group unit vectors by breadth-first search, which is quick if there are few groups."""
    no_group = -1
    groups = np.full(len(directions), no_group)
    for first in range(len(directions)):
        if groups[first] != no_group:
            continue
        new_members = np.array([first])
        while new_members.size:
            groups[new_members] = first
            candidates = np.flatnonzero(groups == no_group)
            is_twin = _are_near(directions[candidates], directions[new_members], TWIN_DEGREES)
            new_members = candidates[is_twin]
    return groups


def _group_by_tree(directions: FloatArray) -> Array:
    """Group unit vectors with a k-d tree, without comparing each with all the others."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    # Spectra vary in few directions. The tree splits along its axes, so turn those onto the axes.
    _, principal_axes = np.linalg.eigh(np.cov(directions.T))
    points = directions @ principal_axes
    twin_distance = 2 * np.sin(np.radians(TWIN_DEGREES) / 2)
    tree = KDTree(points, leafsize=_TREE_LEAF_SIZE)

    # A point is *crowded* if its list of twins is full. Only a link between two crowded points can
    # be missing from the lists, so those points get longer lists.
    starts = []
    ends = []
    crowded_rows = np.arange(len(points))
    for list_length in _TWIN_LIST_LENGTHS:
        distances, neighbours = tree.query(
            points[crowded_rows], k=list_length, distance_upper_bound=twin_distance
        )
        is_found = np.isfinite(distances)
        starts.append(np.repeat(crowded_rows, is_found.sum(axis=1)))
        ends.append(neighbours[is_found])
        crowded_rows = crowded_rows[is_found[:, -1]]
    # The points that are still crowded form few groups, which suits the search.
    starts.append(crowded_rows)
    ends.append(crowded_rows[_group_by_search(directions[crowded_rows])])

    links = (np.concatenate(starts), np.concatenate(ends))
    graph = coo_matrix((np.ones(len(links[0])), links), shape=(len(points), len(points)))
    _, labels = connected_components(graph, directed=False)
    _, first_rows = np.unique(labels, return_index=True)
    groups: Array = first_rows[labels]
    return groups


def _are_near(directions: FloatArray, others: FloatArray, degrees: float) -> BoolArray:
    """Tell for each unit vector whether it lies within this angle of any of the others."""
    min_cosine = np.cos(np.radians(degrees))
    # Chunks keep the table of cosines small.
    chunks = np.array_split(directions, len(directions) // _CHUNK_ILLUMINANTS + 1)
    return np.concatenate([(chunk @ others.T >= min_cosine).any(axis=1) for chunk in chunks])


def have_undersampled_lines(sampled: FloatArray, averaged: FloatArray) -> BoolArray:
    """Find the illuminants whose narrow emission lines are missed or exaggerated by point samples.

    Parameters
    ----------
    sampled
        The illuminants' values at the centres of the bands, shaped (illuminant, band).
    averaged
        The same illuminants' means over the bands, which keep the power of every line.

    Returns
    -------
    BoolArray
        For each illuminant, whether the two cumulative spectra differ anywhere by more than 1.5% of
        the total power.
    """
    misplaced_power = np.abs(np.cumsum(sampled - averaged, axis=1)).max(axis=1)
    total_power = averaged.sum(axis=1)
    return misplaced_power > _MAX_MISPLACED_POWER_SHARE * total_power


def _normalise_rows(rows: FloatArray) -> FloatArray:
    """Scale each row to a Euclidean length of 1. A row of zeros stays zero."""
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(min=1e-300)
