"""A correction as a look-up table, in the `.cube` format."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from mscc_data import MsccError
from mscc_data.imaging import display, srgb
from mscc_data.numerics.types import FloatArray
from mscc_models.prediction.correction import CaptureCorrection
from mscc_models.prediction.highlights import UNCLIPPED
from mscc_models.transforms import Transform

INPUTS = ("linear", "srgb")

_SIDE, _SHAPER_SIZE = 65, 2**15
_KNEE = 0.002  # Of the picture's white. The grid is even below it, and logarithmic above.

_WHY_NO_TABLE = {
    "local": "varies its transform across the image",
    "image": "looks at each pixel's surroundings",
}


@dataclass(frozen=True)
class Lut:
    """A file to write. It takes the camera's RGB as `linear` values, or on the `srgb` curve.

    An even grid of linear values would have one cell for all that is darker than a grey card, so
    those first pass a one-dimensional shaper.
    """

    path: Path
    takes: str

    def __post_init__(self) -> None:
        if self.path.suffix.lower() != ".cube":
            raise MsccError(f"--lut {self.path}: its name must end in .cube.")
        if self.takes not in INPUTS:
            raise MsccError(f"--lut-input {self.takes} is not known. Give {' or '.join(INPUTS)}.")

    def check(self, method_name: str, transform: Transform) -> None:
        """Refuse a method that no table can stand for."""
        if why := _WHY_NO_TABLE.get(transform.scope):
            raise MsccError(
                f"{method_name} {why}, so one colour has many results, and no look-up table can "
                "hold that. Leave out --lut, or choose a method that gives one matrix."
            )

    def text(self, correction: CaptureCorrection, brightness: float | None) -> str:
        """The table to sRGB of this brightness, or without one to XYZ."""
        takes = "linear" if self.takes == "linear" else "on sRGB's curve"
        gives = "XYZ" if brightness is None else f"sRGB of brightness {brightness:g}"
        head = [f"# From the camera's RGB ({takes}, 0 to 1, no white balance) to {gives}."]
        if self.takes == "linear":
            head += [f"LUT_1D_SIZE {_SHAPER_SIZE}", "LUT_1D_INPUT_RANGE 0.0 1.0"]
            head += [f"LUT_3D_SIZE {_SIDE}", "LUT_3D_INPUT_RANGE 0.0 1.0"]
            levels, shaper = _shaped_grid(brightness)
        else:
            head += [f"LUT_3D_SIZE {_SIDE}"]
            levels, shaper = srgb.decoded(np.linspace(0, 1, _SIDE)), np.empty(0)
        results = np.r_[shaper[:, None].repeat(3, 1), _results(correction, levels, brightness)]
        return "\n".join(head) + "\n" + "%.6f %.6f %.6f\n" * len(results) % tuple(results.flat)


def _shaped_grid(brightness: float | None) -> tuple[FloatArray, FloatArray]:
    """The grid's levels, of which the last cell is for clipped values alone; and its shaper."""
    knee = _KNEE / (brightness or 1)
    levels = np.r_[np.geomspace(knee, UNCLIPPED + knee, _SIDE - 1) - knee, 1]
    pair = np.linspace(0, 1, _SHAPER_SIZE), levels
    # Within a cell, XYZ is nearly linear, and sRGB nearly logarithmic.
    values, knots = pair if brightness is None else (np.log(own + knee) for own in pair)
    return levels, np.interp(values, knots, np.linspace(0, 1, _SIDE))


def _results(
    correction: CaptureCorrection, levels: FloatArray, brightness: float | None
) -> FloatArray:
    """(node, 3), with red changing fastest."""
    nodes = np.array(np.meshgrid(levels, levels, levels, indexing="ij")[::-1])
    image = torch.tensor(nodes.reshape(1, 3, _SIDE, -1)).to(correction.white)
    whiteness = correction.run(image, mends_highlights=brightness is not None)
    xyz = image[0].cpu().numpy()
    if brightness is None:
        return xyz.reshape(3, -1).T.clip(0, 1)
    whites = None if whiteness is None else whiteness.cpu().numpy()
    return srgb.encoded(display.linear_srgb(xyz, brightness, whites)).reshape(-1, 3)
