"""Small pictures of one scored sample, for the report page and for `comparison.png`."""

from typing import NamedTuple

import matplotlib
import torch
from torch import Tensor

from mscc_data.numerics.types import Array
from mscc_data.pages import previews
from mscc_models.evaluation.predicting import Predicted, predict_batch, truths_taken_by
from mscc_models.evaluation.result import Result

MAX_PICTURED_RESULTS = 40
"""The most results that get pictures, since each picture costs time and space."""

ERROR_MAP_MAX = 10.0
"""The Delta E00 that gets the brightest colour in every map of errors."""

_MAX_SIDE = 256  # In pixels.


class SampleImages(NamedTuple):
    """The four pictures of a sample, each as 8-bit RGB shaped (3, y, x)."""

    raw_input: Array
    prediction: Array
    truth: Array
    error_map: Array


@torch.no_grad()
def render_sample(result: Result, index: int) -> SampleImages:
    """Run the result's model on the sample at `index` again, and picture what it gave."""
    model = result.labelled.model
    protocol = result.protocol
    batch = result.samples.read_sample(index, truths_taken_by(model))
    xyz = predict_batch(model, batch, protocol, {Predicted.XYZ}).xyz
    truth = batch.truths.xyz
    assert xyz is not None and truth is not None  # A store has a profile and the true XYZ.

    # Pixels that the protocol leaves out are shown as having no error.
    errors = protocol.delta_e_map(xyz, truth.xyz) * protocol.scored_pixels(truth.valid)
    small_errors = _shrink(errors)[0]  # The batch axis, of length 1, serves as the channel axis.
    return SampleImages(
        raw_input=previews.encode_gamma(_shrink(batch.rgb[0])),
        prediction=previews.xyz_as_srgb(_shrink(xyz[0])),
        truth=previews.xyz_as_srgb(_shrink(truth.xyz[0])),
        error_map=colour_errors(small_errors),
    )


def describe_sample(result: Result, index: int) -> str:
    """Return a caption that names the scene and the illuminant of the sample at `index`."""
    store = result.samples.dataset.store
    scene, illuminant = result.samples.ids[index]
    illuminant_name = store.illuminant_names[store.illuminants.index(illuminant)]
    return f"{scene} under illuminant {illuminant}, {illuminant_name}"


def colour_errors(errors: Array) -> Array:
    """Turn Delta E00 values (y, x) into 8-bit RGB (3, y, x) that runs from black to yellow."""
    rgba: Array = matplotlib.colormaps["inferno"](errors / ERROR_MAP_MAX, bytes=True)
    return rgba[..., :3].transpose(2, 0, 1)


def _shrink(image: Tensor) -> Array:
    """Return an image (channel, y, x) as an array that is small enough for a page."""
    return previews.shrink(image.cpu().numpy(), _MAX_SIDE)
