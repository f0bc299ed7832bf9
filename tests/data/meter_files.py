"""Curves with known values, and a way to save them as text, for the tests of meters' files."""

import numpy as np

NM = np.arange(380.0, 781.0, 5.0)


def gaussian(centre, width, nm=NM):
    return np.exp(-(((nm - centre) / width) ** 2))


LAMP = (0.3 + 0.9 * gaussian(590, 70) + 0.5 * gaussian(450, 15)).round(6)
PAINT = (0.08 + 0.6 * gaussian(620, 60)).round(6)
CAMERA = np.array([gaussian(605, 45), gaussian(535, 50), gaussian(460, 35)]).round(6)


def save(path, *parts, separator=","):
    """Save lines of text and tables, one below the other. A table is an iterable of rows."""
    lines = []
    for part in parts:
        lines += [part] if isinstance(part, str) else [separator.join(map(str, r)) for r in part]
    path.write_text("\n".join(lines) + "\n", "utf-8")
    return path


def codes(spectra):
    return {note.code for note in spectra.notes}


def at(spectra, nanometres):
    return np.array([np.interp(nanometres, spectra.wavelengths, c) for c in spectra.values])


def assert_curves(spectra, values, nm=NM):
    np.testing.assert_allclose(spectra.wavelengths, nm)
    np.testing.assert_allclose(spectra.values, np.atleast_2d(values), rtol=1e-9)
