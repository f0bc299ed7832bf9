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
@click.option("-o", "--output", required=True, metavar="FILE.onnx", help="The file to write.")
@options.method_of_weights_option
@click.option(
    "--camera",
    metavar="NAME|FILE",
    help="Whose weights to take, if RUN is `released`; or whose curves, if it serves any camera.",
)
@json_option
def main(as_json: bool, **arguments: Any) -> None:
    """Export the image model of RUN to ONNX, for images of any size.

    Its inputs are `rgb` and `ms`, as floats from 0 to 1 shaped (batch, channel, y, x).
    """
    difference = mscc_models.export_onnx(**arguments)
    if as_json:
        print_json({"output": arguments["output"], "difference": difference})
        return
    print_text(f"{arguments['output']}: onnxruntime agrees with torch within {difference:.1e}")
