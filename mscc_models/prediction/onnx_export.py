"""Export a model to ONNX."""

import logging
import warnings
from pathlib import Path

import msgspec
import numpy as np
import torch
from torch import Tensor, nn

from mscc_data import MsccError
from mscc_data.runtime.progress import warn_of
from mscc_data.runtime.saving import save_whole
from mscc_models.loading import load_for_camera
from mscc_models.methods.model import Model
from mscc_models.weights import Card

_TOLERANCE = 1e-4


class _Graph(nn.Module):
    """A model's inputs and outputs as the file has them."""

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.model, self.module = model, model.module

    def forward(self, rgb: Tensor, ms: Tensor | None = None) -> tuple[Tensor, ...]:
        return tuple(self.outputs(rgb, ms).values())

    def outputs(self, rgb: Tensor, ms: Tensor | None = None) -> dict[str, Tensor]:
        if correction := self.model.explain(rgb, ms):
            return {"xyz": correction.transform.apply(rgb), **correction.outputs()}
        return {"xyz": self.module(rgb, ms)}


@torch.no_grad()
def export_onnx(
    weights: str | Path, output: str | Path, *, method: str | None = None, camera: str | None = None
) -> float:
    """Write an image model for any batch and image size; give its largest difference from torch.

    The file is written only if onnxruntime, at another size, agrees with torch within 1e-4.
    """
    import onnxruntime

    model = load_for_camera(method, weights, camera)
    if model.method.output != "xyz":
        raise MsccError(f"{model.name} estimates the light. Only image models are exported.")
    warn_of(model.mismatches(camera))
    card, graph = model.card or Card(method=model.name), _Graph(model).eval()
    card = msgspec.structs.replace(card, method=model.name, camera=card.camera or _name(camera))
    content = _serialised(graph, _example(model, card, 2, (50, 70), (9, 13)), card)
    example = _example(model, card, 1, (37, 46), (6, 5))
    session = onnxruntime.InferenceSession(content, providers=["CPUExecutionProvider"])
    fed = {port.name: example[port.name].numpy() for port in session.get_inputs()}
    difference = float(np.abs(session.run(["xyz"], fed)[0] - graph(**example)[0].numpy()).max())
    if not difference <= _TOLERANCE:
        raise MsccError(
            f"{model.name} does not survive the export: onnxruntime differs from torch by "
            f"{difference:.2g}. Check that its steps do not depend on the image's size or values."
        )
    save_whole(Path(output), content)
    return difference


def _name(camera: str | None) -> str:
    return Path(camera or "").name  # The file is for others, so it holds no path.


def _example(
    model: Model, card: Card, count: int, size: tuple[int, int], ms_size: tuple[int, int]
) -> dict[str, Tensor]:
    random = torch.Generator().manual_seed(0)
    shapes = {"rgb": (3, *size), "ms": (card.ms_channels, *ms_size)}
    names = dict.fromkeys(("rgb", *model.method.inputs))
    return {name: 0.2 + 0.1 * torch.rand(count, *shapes[name], generator=random) for name in names}


def _serialised(graph: _Graph, example: dict[str, Tensor], card: Card) -> bytes:
    sides = {
        "rgb": {0: "batch", 2: "height", 3: "width"},
        "ms": {0: "batch", 2: "ms_height", 3: "ms_width"},
    }
    chatter = logging.getLogger("torch.onnx")
    level = chatter.level
    chatter.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            program = torch.onnx.export(
                graph,
                tuple(example.values()),
                input_names=list(example),
                output_names=list(graph.outputs(**example)),
                dynamic_shapes=[sides[name] for name in example],
                dynamo=True,
                verbose=False,
            )
    except torch.onnx.OnnxExporterError as error:
        cause = str(error.__cause__ or error).strip().partition("\n")[0]
        raise MsccError(
            f"{card.method} cannot be exported: {cause}. Use steps that ONNX has."
        ) from error
    finally:
        chatter.setLevel(level)
    assert program is not None
    # The exporter notes the source file of every step, which would give away the user's paths.
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()
    public = msgspec.structs.replace(card, seen=(), scene_names=(), lights_seen=(), sensor=None)
    program.model.metadata_props["mscc"] = msgspec.json.encode(public).decode()
    return bytes(program.model_proto.SerializeToString())
