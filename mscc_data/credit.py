"""The source and licence of a dataset's ingredients, and the ingredients that carry a credit.

An *ingredient* is a camera, an MS sensor, a set of illuminants or a set of homographies. A store
saves each ingredient's `Credit` beside the ingredient's values.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import Spectra

Origin = Literal["measured", "modelled", "unknown"]
"""Where an illuminant's spectrum comes from.

A *measured* spectrum is that of one real light. A *modelled* one is computed from a formula, or is
a standard's table. The origin is *unknown* if the source does not say, as a user's file does not.
"""


@dataclass(frozen=True)
class Credit:
    """The source and licence of one ingredient of a dataset, such as a camera's curves.

    Every attribute but `name` is an empty string if it is not known.

    Attributes
    ----------
    name
        The short name, such as ``"canon-r5"``. It is made of lower-case letters, digits and
        hyphens, because arrays and folders are named after it.
    title
        The full name, as the maker writes it.
    kind
        The type of the ingredient, such as ``"mirrorless"`` or ``"mobile"`` for a camera.
    source
        The URL or the name of the file that the values came from. It is never a local path.
    licence
        The terms under which the values may be used.
    citation
        The work that a user of the values should cite.
    """

    name: str
    title: str = ""
    kind: str = ""
    source: str = ""
    licence: str = ""
    citation: str = ""


@dataclass(frozen=True)
class IlluminantSet:
    """A set of illuminants, on the wavelengths of their source.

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
    origins
        Whether each illuminant was measured or modelled. It is empty if that is known of none.
    """

    spectra: Spectra
    credit: Credit
    kinds: tuple[str, ...] = ()
    sampling: Literal["points", "bands", "as needed"] = "points"
    origins: tuple[Origin, ...] = ()

    def select(self, rows: Sequence[int]) -> "IlluminantSet":
        """Return the set of the illuminants in these rows."""
        kinds = tuple(self.kinds[row] for row in rows) if self.kinds else ()
        origins = tuple(self.origins[row] for row in rows) if self.origins else ()
        return replace(self, spectra=self.spectra.select(rows), kinds=kinds, origins=origins)


@dataclass(frozen=True, eq=False)
class Homographies:
    """A set of perspective warps, which misalign the MS image against the RGB image.

    Attributes
    ----------
    matrices
        The warps, shaped (homography, 3, 3). Each maps the pixel position (x, y, 1) to the
        position that the pixel moves to. The catalogue's are for an image of 512x512 pixels.
    names
        The name of each homography.
    credit
        The set's name, source and licence.
    is_users_own
        Whether the matrices are a user's own. A copy of the catalogue's files is not.
    """

    matrices: FloatArray
    names: tuple[str, ...]
    credit: Credit
    is_users_own: bool = False
