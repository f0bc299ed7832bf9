"""Recognise the labels in a table: those of its wavelengths, of a meter's figures, and comments."""

import re

MIN_WAVELENGTHS = 3
"""A column needs this many wavelengths to be an axis, and this many numbers to be a curve."""
MAX_HEADER_ROWS = 4
"""This many rows above the values are searched for the names of the columns."""

# The German, French, Spanish and Italian words for wavelength begin with "welle", "long" and
# "lungh".
WAVELENGTH_LABEL = re.compile(
    r"wave|welle|long|lungh|lambda|\u03bb|\bwv?l\b|\b[nu\u03bc]m\b", re.IGNORECASE
)
"""Matches a word for wavelength in several languages, the letter lambda, or the unit nm or um."""
COMMENT_START = re.compile(r"(#(?!N/A)|//|%(?!$)|!)\s*")
"""Matches `#`, `//`, `%` or `!` and the spaces after it, but neither `#N/A` nor a lone `%`."""
GENERIC_NAME = re.compile(r"|[xy]\d*|values?", re.IGNORECASE)
"""Matches a name that says nothing about a curve: the empty name, "Y2" or "value"."""
LETTER = re.compile(r"[^\W\d]")
"""Matches a letter or an underscore."""

# The start of a name for a column of wavelengths, such as "Wavelength" or "(nm)".
_AXIS_NAME = re.compile(
    r"[\[(]?(wave|welle|long|lungh|lambda|\u03bb|(wv?l|[nu\u03bc]m)\d*\b)", re.IGNORECASE
)
# A plot digitiser's name for the horizontal axis, such as "X", "X2", "Line 1 x" or "red_x".
_X_NAME = re.compile(r"[\[(]?x\d*\b|.*[ _.:-]x$", re.IGNORECASE)
# The name of a single figure that a meter derives from a spectrum, such as "Peak wavelength".
_SUMMARY_NAME = re.compile(
    r"(peak|dom\w*|centroid|cent(er|re))\W*(wave|wl|lambda|\u03bb)", re.IGNORECASE
)
# Other figures and settings whose names speak of wavelengths, such as "LambdaP" or "Start (nm)".
_SETTING_NAME = re.compile(
    r"(lambda|\u03bb)[ _]?(p|d|c|max)(\b|v)|peak|fwhm|width|start|first|stop|last|\bend|range|step"
    r"|interval|increment|resolution|\bunits?\W*$|\bm(in|ax)",
    re.IGNORECASE,
)
_PIXEL_NAME = re.compile(r"pixel|(\b|[xy_])(px|pix)\b", re.IGNORECASE)
_ANGSTROM_NAME = re.compile(r"angstr|\u00e5ngstr|[\[(/] ?(\u00e5|a)\b", re.IGNORECASE)


def is_axis_name(label: str) -> bool:
    """Return whether a label could head a column of wavelengths, as "Wavelength" or "X" does."""
    return _AXIS_NAME.match(label) is not None or is_x_name(label)


def is_x_name(label: str) -> bool:
    """Return whether a label names the horizontal axis of a plot, as "X" or "Line 1 x" does."""
    return _X_NAME.match(label) is not None


def is_summary_name(label: str) -> bool:
    """Return whether a label names one wavelength of a spectrum, such as its peak."""
    return _SUMMARY_NAME.search(label) is not None


def is_figure_name(label: str) -> bool:
    """Return whether a label that speaks of wavelengths names only one figure or setting."""
    return is_summary_name(label) or _SETTING_NAME.search(label) is not None


def names_pixels(label: str) -> bool:
    """Return whether a label says that its column counts pixels, and not wavelengths."""
    return bool(_PIXEL_NAME.search(label)) and not WAVELENGTH_LABEL.search(label)


def names_angstroms(label: str) -> bool:
    """Return whether a label states wavelengths in angstroms."""
    return bool(WAVELENGTH_LABEL.search(label) and _ANGSTROM_NAME.search(label))
