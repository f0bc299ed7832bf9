"""Saving a capture's correction as a three-dimensional look-up table (LUT) in the `.cube` format.

The table samples the correction on a grid of camera RGB values, whose points are called *nodes*. An
even grid of linear values would have very few nodes in the shadows. So a table for linear input
starts with a *shaper*: a one-dimensional table that maps each channel's value to its position on an
uneven grid. The file has the form that DaVinci Resolve defined, and that OpenColorIO reads.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from mscc_data import MsccError
from mscc_data.imaging import display, srgb
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.unused_options import warn_of_unused_options
from mscc_models.prediction.correction import CaptureCorrection
from mscc_models.prediction.highlights import CLIPPING_ONSET
from mscc_models.transforms import Transform

_INPUT_ENCODINGS = ("linear", "srgb")

_NODES_PER_SIDE = 65
_SHAPER_SIZE = 2**15
# The shaped grid is nearly even in the shadows, and logarithmic elsewhere. The level at which it
# changes, its *knee*, is this share of the level that the finished picture shows as white.
_KNEE_SHARE = 0.002

# A table cannot hold a transform that depends on a pixel's position (`Transform.scope` is "local")
# or on other pixels ("image"). Each reason is worded as a clause of the message.
_UNSUITABLE_SCOPES = {
    "local": "varies its transform across the image",
    "image": "looks at each pixel's surroundings",
}


@dataclass(frozen=True)
class LutFile:
    """A look-up table that the user has asked for.

    Attributes
    ----------
    path
        The file to write. Its name must end in `.cube`.
    input_encoding
        How the camera's RGB is encoded when it enters the table: `linear`, or `srgb` for values on
        sRGB's curve. A table for `srgb` has an even grid and no shaper.
    """

    path: Path
    input_encoding: str

    def __post_init__(self) -> None:
        if self.path.suffix.lower() != ".cube":
            raise MsccError(f'--lut {self.path}: the file name must end in ".cube".')

    def check_transform(self, method_name: str, transform: Transform) -> None:
        """Raise an error if the transform's result depends on more than a pixel's colour."""
        if reason := _UNSUITABLE_SCOPES.get(transform.scope):
            raise MsccError(
                f"{method_name} {reason}, so the same input colour can give different results, "
                "which a look-up table cannot represent. Leave out --lut, or choose a method "
                "that gives one matrix."
            )

    def build_text(self, correction: CaptureCorrection, brightness: float | None) -> str:
        """Sample a correction, and return the content of the `.cube` file.

        Parameters
        ----------
        correction
            The capture's correction.
        brightness
            The brightness factor of a table that gives sRGB, with recovered highlights. None makes
            a table that gives XYZ, clipped to 0..1.

        Returns
        -------
        str
            A header, the shaper if there is one, and a line for each node.
        """
        if self.input_encoding == "linear":
            input_description = "linear"
            levels, shaper = _shaped_grid(brightness)
            size_lines = [
                f"LUT_1D_SIZE {_SHAPER_SIZE}",
                "LUT_1D_INPUT_RANGE 0.0 1.0",
                f"LUT_3D_SIZE {_NODES_PER_SIDE}",
                "LUT_3D_INPUT_RANGE 0.0 1.0",
            ]
            shaper_text = _format_rows(np.column_stack([shaper, shaper, shaper]))
        else:
            input_description = "on sRGB's curve"
            levels = srgb.decode(np.linspace(0, 1, _NODES_PER_SIDE))
            size_lines = [f"LUT_3D_SIZE {_NODES_PER_SIDE}"]
            shaper_text = ""
        output_description = "XYZ" if brightness is None else f"sRGB of brightness {brightness:g}"
        comment = (
            f"# From the camera's RGB ({input_description}, 0 to 1, no white balance) to "
            f"{output_description}."
        )
        header = "".join(f"{line}\n" for line in [comment, *size_lines])
        node_text = _format_rows(_correct_nodes(correction, levels, brightness))
        return header + shaper_text + node_text


def choose_lut(path: str | Path | None, input_encoding: str) -> LutFile | None:
    """Check the values of `--lut` and `--lut-input`, and return the table, if one is wanted."""
    if input_encoding not in _INPUT_ENCODINGS:
        choices = " or ".join(_INPUT_ENCODINGS)
        raise MsccError(f"--lut-input {input_encoding} is not known. Give {choices}.")
    if path:
        return LutFile(Path(path), input_encoding)
    warn_of_unused_options({"--lut-input": input_encoding != "linear"}, "--lut was not given")
    return None


def _shaped_grid(brightness: float | None) -> tuple[FloatArray, FloatArray]:
    """Return the linear levels of the nodes along one axis, and the shaper that leads to them."""
    # A table that gives XYZ has no brightness.
    knee = _KNEE_SHARE / (brightness or 1)
    # These levels run from 0 to where highlight recovery begins, evenly in log(level + knee).
    unclipped_levels = np.geomspace(knee, CLIPPING_ONSET + knee, _NODES_PER_SIDE - 1) - knee
    # The last cell is for clipped values alone, so that their recovery affects no other value.
    levels = np.append(unclipped_levels, 1)

    inputs = np.linspace(0, 1, _SHAPER_SIZE)
    grid_positions = np.linspace(0, 1, _NODES_PER_SIDE)
    # A program interpolates linearly between nodes. Within a cell, XYZ is nearly linear in the
    # input, and sRGB is nearly linear in the input's logarithm.
    if brightness is None:
        shaper = np.interp(inputs, levels, grid_positions)
    else:
        shaper = np.interp(np.log(inputs + knee), np.log(levels + knee), grid_positions)
    return levels, shaper


def _correct_nodes(
    correction: CaptureCorrection, levels: FloatArray, brightness: float | None
) -> FloatArray:
    """Compute sRGB (node, 3) at each node, or XYZ if there is no brightness."""
    # This is the format's order of the nodes: red changes fastest.
    blue, green, red = np.meshgrid(levels, levels, levels, indexing="ij")
    nodes_as_image = np.array([red, green, blue]).reshape(1, 3, _NODES_PER_SIDE, -1)
    image = torch.tensor(nodes_as_image).to(correction.white)  # The model's type and device.
    # The image becomes XYZ. The result says how far each clipped colour is to be turned to white.
    highlight_blend = correction.apply_in_place(image, recovers_highlights=brightness is not None)
    xyz = image[0].cpu().numpy()
    if brightness is None:
        return xyz.reshape(3, -1).T.clip(0, 1)
    linear_srgb = display.linear_srgb(xyz, brightness, highlight_blend)  # The channels come last.
    return srgb.encode(linear_srgb).reshape(-1, 3)


def _format_rows(rows: FloatArray) -> str:
    """Format an array (row, 3) with a line for each row."""
    # A single formatting operation is much faster than one for each of so many lines.
    template = "%.6f %.6f %.6f\n" * len(rows)
    return template % tuple(rows.ravel().tolist())
