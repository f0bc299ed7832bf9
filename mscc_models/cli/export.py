"""The command `mscc-export`, which exports a trained model to ONNX."""

from typing import Any

import click

import mscc_models
from mscc_data.runtime.terminal import json_option, print_json, print_text
from mscc_models.cli import options


class _ExportCommand(options.ModelCommand):
    """A model command that also needs the ONNX packages."""

    required_packages = ("onnx", "onnxscript", "onnxruntime", "torch", "safetensors")


@click.command(
    "mscc-export",
    cls=_ExportCommand,
    epilog=options.format_epilog(
        "mscc-export run -o model.onnx",
        "mscc-export released --method {released} --camera canon-r5 -o model.onnx",
    ),
)
@click.argument("weights", metavar="RUN")
@click.option("-o", "--output", required=True, metavar="FILE.onnx", help="ONNX file to write.")
@options.method_of_weights_option
@click.option(
    "--camera",
    metavar="NAME|FILE",
    help="Camera to export the model for: a name from `mscc-data list camera`. It is needed with "
    '"released", because each camera has its own weights. It is also needed for a method '
    "that serves any camera, and may then be a file of spectral sensitivities.",
)
@json_option
def main(as_json: bool, **arguments: Any) -> None:
    """Export a trained model to ONNX, for images of any size.

    RUN is a folder that mscc-train wrote, a file of weights, or "released" for the weights that
    Cogo et al. (CVPR 2026) published. The model must output an XYZ image. A method that only
    estimates the illuminant cannot be exported.

    The ONNX model's inputs are `rgb` and, if the method reads a multispectral image, `ms`. Both are
    linear floats from 0 to 1, shaped (batch, channel, y, x). The first output is `xyz`.
    """
    difference = mscc_models.export_onnx(**arguments)
    if as_json:
        print_json({"output": arguments["output"], "difference": difference})
        return
    print_text(f"{arguments['output']}: onnxruntime agrees with torch within {difference:.1e}")
