"""A raw file's own colour matrices, used as the DNG specification 1.4 has it in chapter 6.

Matrices multiply column vectors here.
"""

from dataclasses import dataclass, field

import numpy as np

from mscc_data.imaging.calibration import colour_temperature, observer, truth_white
from mscc_data.numerics.colour_science import import_colour, remembered
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import GRID

_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)
_ROUNDS = 10


@dataclass(frozen=True, eq=False)
class ColourMatrix:
    """A camera model's colour under one light."""

    light: str
    """A standard illuminant, by colour-science's name."""
    from_xyz: FloatArray
    to_unit: FloatArray = field(default_factory=lambda: np.eye(3))
    """From the model's RGB to this unit's."""
    forward: FloatArray | None = None
    """From the model's white-balanced RGB to XYZ under D50."""

    @property
    def spectrum(self) -> FloatArray:
        """The light's, on the grid."""
        return _standard_light(self.light)


@dataclass(frozen=True, eq=False)
class Profile:
    """The matrices for one light or two."""

    matrices: tuple[ColourMatrix, ...]

    def white_of(self, xyz: FloatArray) -> FloatArray:
        """The camera's RGB of a light of this colour."""
        return self._to_camera(xyz) @ xyz

    def light_of(self, white: FloatArray) -> FloatArray:
        """The XYZ of the light that gives this RGB. The matrix depends on it, so it is iterated."""
        xyz = truth_white()
        for _ in range(_ROUNDS):
            xyz = np.linalg.solve(self._to_camera(xyz), white)
        return xyz

    def to_xyz(self, white: FloatArray) -> FloatArray:
        """From raw RGB under a light of this `white` to XYZ under D65, on a store's scale."""
        white = white / white.max()
        shares = self._shares(self.light_of(white))
        to_model = np.linalg.inv(self._blend(shares, "to_unit"))
        if all(matrix.forward is not None for matrix in self.matrices):
            to_xyz = self._blend(shares, "forward") / (to_model @ white) @ to_model
        else:
            to_xyz = np.linalg.solve(self._blend(shares, "from_xyz"), to_model)
        cones = _BRADFORD @ to_xyz @ white
        # An estimate may be the colour of no light.
        gains = _BRADFORD @ truth_white() / np.maximum(cones, 0.01 * np.abs(cones).max())
        return np.linalg.solve(_BRADFORD, gains[:, None] * _BRADFORD @ to_xyz)

    def _shares(self, xyz: FloatArray) -> FloatArray:
        """Each matrix's, by inverse temperature. Beyond the two lights, the nearer one's holds."""
        lights = np.array([observer(GRID) @ matrix.spectrum for matrix in self.matrices])
        with np.errstate(all="ignore"):
            *own, wanted = 1 / colour_temperature(np.r_[lights, [xyz]])
            first = (wanted - own[-1]) / (own[0] - own[-1]) if own[0] != own[-1] else 1.0
        first = np.clip(np.nan_to_num(first), 0, 1)
        return np.array([first, 1 - first][: len(self.matrices)])

    def _to_camera(self, light: FloatArray) -> FloatArray:
        """From XYZ to this unit's RGB, under a light of this XYZ."""
        shares = self._shares(light)
        return self._blend(shares, "to_unit") @ self._blend(shares, "from_xyz")

    def _blend(self, shares: FloatArray, part: str) -> FloatArray:
        return np.tensordot(shares, [getattr(matrix, part) for matrix in self.matrices], 1)


@remembered
def _standard_light(name: str) -> FloatArray:
    table = import_colour().SDS_ILLUMINANTS[name]
    return np.interp(GRID, table.wavelengths, table.values / table.values.max())
