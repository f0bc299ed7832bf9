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
class Curves:
    """A camera's or MS sensor's sensitivities, or a set of illuminants, as they were measured."""

    spectra: Spectra
    credit: Credit
    kinds: tuple[str, ...] = ()
    """Of lights, where their source states them."""
    sampling: Literal["points", "bands", "as needed"] = "points"
    """Whether a recipe takes their values at its wavelengths, or their means around those."""

    def select(self, rows: Sequence[int]) -> "Curves":
        """The curves of these rows."""
        kinds = tuple(self.kinds[row] for row in rows) if self.kinds else ()
        return replace(self, spectra=self.spectra.select(rows), kinds=kinds)


@dataclass(frozen=True, eq=False)
class Homographies:
    """`matrices` (homography, 3, 3) map (x, y, 1) of a 512x512 image to its destination."""

    matrices: FloatArray
    names: tuple[str, ...]
    credit: Credit
