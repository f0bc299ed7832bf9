"""Where curves and homographies came from. A store keeps this beside the values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import Spectra


@dataclass(frozen=True)
class Credit:
    """The origin and terms of one ingredient of a dataset.

    `name` is made of lower-case letters, digits and hyphens, since it names arrays and folders.
    `title` is its maker's name for it. `kind` is a camera's type, such as `mirrorless` or
    `mobile`. `source` is a URL or a file's name, never a path.
    """

    name: str
    title: str = ""
    kind: str = ""
    source: str = ""
    licence: str = ""
    citation: str = ""


@dataclass(frozen=True)
class IlluminantSet:
    """A set of illuminants, on the wavelengths on which they were measured.

    Attributes
    ----------
    spectra
        The relative spectral power distributions, in energy units.
    credit
        The set's name, source and licence.
    kinds
        Each illuminant's kind, such as ``"led"``. It is empty if the source does not state them.
    sampling
        How a recipe reduces a curve to its wavelengths: by the values at those ``"points"``, by the
        means over the ``"bands"`` around them, or ``"as needed"``, which takes means only for an
        illuminant whose narrow lines the points would miss.
    """

    spectra: Spectra
    credit: Credit
    kinds: tuple[str, ...] = ()
    sampling: Literal["points", "bands", "as needed"] = "points"

    def select(self, rows: Sequence[int]) -> "IlluminantSet":
        """Return the set of the illuminants in these rows."""
        kinds = tuple(self.kinds[row] for row in rows) if self.kinds else ()
        return replace(self, spectra=self.spectra.select(rows), kinds=kinds)


@dataclass(frozen=True, eq=False)
class Homographies:
    """`matrices` (homography, 3, 3) map (x, y, 1) of a 512x512 image to its destination."""

    matrices: FloatArray
    names: tuple[str, ...]
    credit: Credit
