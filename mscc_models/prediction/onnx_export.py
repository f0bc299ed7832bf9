"""Exporting a model to ONNX, and checking the exported file against torch.

The exporter traces the model on one example batch. A second batch of other sizes then shows whether
the file works for any size.
"""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
import torch
from torch import Tensor, nn

from mscc_data import MsccError
from mscc_data.runtime.progress import log_warnings
from mscc_data.runtime.saving import save_atomically
from mscc_models.loading import load_for_camera
from mscc_models.methods.model import Model
from mscc_models.weights import Card

_TOLERANCE = 1e-4  # The largest accepted difference in XYZ between onnxruntime and torch.
# The names of the axes whose length is free, for each input.
_DYNAMIC_AXES = {
    "rgb": {0: "batch", 2: "height", 3: "width"},
    "ms": {0: "batch", 2: "ms_height", 3: "ms_width"},
}


class _ExampleSize(NamedTuple):
    """The number of images in an example batch, and their heights and widths."""

    batch: int
    rgb: tuple[int, int]
    ms: tuple[int, int]


# No length is 1 for tracing, because the exporter would take such an axis as fixed.
_TRACING_SIZE = _ExampleSize(batch=2, rgb=(50, 70), ms=(9, 13))
_CHECKING_SIZE = _ExampleSize(batch=1, rgb=(37, 46), ms=(6, 5))


class _ExportedModule(nn.Module):
    """A wrapper that gives a model the inputs and the outputs of the ONNX file."""

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.model = model
        self.module = model.module  # As a submodule, so that the exporter finds its weights.

    def forward(self, rgb: Tensor, ms: Tensor | None = None) -> tuple[Tensor, ...]:
        """Return the values of `named_outputs`, in their order."""
        return tuple(self.named_outputs(rgb, ms).values())

    def named_outputs(self, rgb: Tensor, ms: Tensor | None = None) -> dict[str, Tensor]:
        """Compute `xyz`, followed by the matrices and spectra that the method reports."""
        if correction := self.model.explain(rgb, ms):
            return {"xyz": correction.transform.apply(rgb), **correction.outputs()}
        return {"xyz": self.module(rgb, ms)}


@torch.no_grad()
def export_onnx(
    weights: str | Path, output: str | Path, *, method: str | None = None, camera: str | None = None
) -> float:
    """Export a model that outputs XYZ images to an ONNX file, for any batch size and image size.

    This is the command `mscc-export`, and it needs the extra `onnx`. The file's inputs are `rgb`
    and, if the method reads it, `ms`: linear floats from 0 to 1, shaped (batch, channel, y, x). Its
    first output is `xyz`, shaped like `rgb`. Any matrices and spectra of the method follow. The
    metadata key `mscc` holds, as JSON, what the weights were trained for.

    Parameters
    ----------
    weights
        A run's folder, a file of weights, or `released` for the checkpoint of the paper's authors.
    output
        The ONNX file to write.
    method
        The name of a built-in method, or a method of your own as `package.module:name`. The default
        is the method of the run, if that is built in.
    camera
        The camera's name in `mscc-data list camera`. Released weights need it, because each camera
        has its own. So does a method that computes with the camera's spectral curves, for which it
        may also be a file of curves. For other weights it is optional, and is only compared with
        the camera that they were trained for.

    Returns
    -------
    float
        The largest absolute difference in XYZ between onnxruntime and torch, on a small random
        image. It is at most 1e-4.

    Raises
    ------
    MsccError
        If the weights cannot be loaded, if the method only estimates the illuminant, if ONNX lacks
        one of its operations, or if the difference is larger. No file is written then.
    """
    import onnxruntime

    model = load_for_camera(method, weights, camera)
    if model.method.output != "xyz":
        raise MsccError(
            f"{model.name} only estimates the illuminant, so it cannot be exported. Choose a "
            "method that outputs an XYZ image."
        )
    log_warnings(model.mismatches(camera))
    card = _public_card(model, camera)
    module = _ExportedModule(model).eval()
    content = _serialise(module, _example_batch(model, card, _TRACING_SIZE), card)

    batch = _example_batch(model, card, _CHECKING_SIZE)
    session = onnxruntime.InferenceSession(content, providers=["CPUExecutionProvider"])
    onnx_inputs = {entry.name: batch[entry.name].numpy() for entry in session.get_inputs()}
    onnx_xyz = session.run(["xyz"], onnx_inputs)[0]
    torch_xyz = module(**batch)[0].numpy()
    difference = float(np.abs(onnx_xyz - torch_xyz).max())
    if not difference <= _TOLERANCE:  # NaN fails this test too.
        raise MsccError(
            f"the exported {model.name} gives wrong results: onnxruntime differs from torch by "
            f"{difference:.2g}. Check that the method does not choose its operations by the "
            "image's size or values."
        )
    save_atomically(Path(output), content)
    return difference


def _public_card(model: Model, camera: str | None) -> Card:
    """Make the card for a file that others may get: without paths, scenes, spectra or curves."""
    card = model.card or Card(method=model.name)
    return msgspec.structs.replace(
        card,
        method=model.name,
        camera=card.camera or Path(camera or "").name,
        seen=(),
        scene_names=(),
        lights_seen=(),
        sensor=None,
    )


def _example_batch(model: Model, card: Card, size: _ExampleSize) -> dict[str, Tensor]:
    """Draw repeatable random inputs from 0.2 to 0.3, which is neither dark nor clipped."""
    generator = torch.Generator().manual_seed(0)
    shapes = {"rgb": (size.batch, 3, *size.rgb), "ms": (size.batch, card.ms_channels, *size.ms)}
    input_names = ["rgb", *(name for name in model.method.inputs if name != "rgb")]
    return {name: 0.2 + 0.1 * torch.rand(shapes[name], generator=generator) for name in input_names}


def _serialise(module: _ExportedModule, example: dict[str, Tensor], card: Card) -> bytes:
    """Trace a module on an example batch, and return the content of the ONNX file."""
    try:
        with _silence_exporter():
            program = torch.onnx.export(
                module,
                tuple(example.values()),
                input_names=list(example),
                output_names=list(module.named_outputs(**example)),
                dynamic_shapes=[_DYNAMIC_AXES[name] for name in example],
                dynamo=True,
                verbose=False,
            )
    except torch.onnx.OnnxExporterError as error:
        explanation = str(error.__cause__ or error).strip()
        first_line = explanation.partition("\n")[0]
        raise MsccError(
            f"{card.method} cannot be exported: {first_line}. Use only operations that ONNX "
            "supports."
        ) from error
    assert program is not None
    # The exporter notes the source file of every step, which would give away the user's paths.
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()
    program.model.metadata_props["mscc"] = msgspec.json.encode(card).decode()
    return bytes(program.model_proto.SerializeToString())


@contextmanager
def _silence_exporter() -> Iterator[None]:
    """Hide the exporter's warnings and log messages, which concern only its own workings."""
    logger = logging.getLogger("torch.onnx")
    previous_level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(previous_level)
