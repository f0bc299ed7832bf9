"""The command `mscc-train`, which trains a method and prints a summary of the run."""

import os
from typing import Any

import click

import mscc_models
from mscc_data.runtime.terminal import json_option, print_json, print_table
from mscc_models.cli import options
from mscc_models.cli.options import integer_option


@click.command(
    "mscc-train",
    cls=options.ModelCommand,
    epilog=options.format_epilog(
        "mscc-train data.zarr --method {best} --minutes 15 -o run",
        "mscc-train --method {best} --ms-sensor as7343 --minutes 5 -o run",
        "mscc-train data.zarr --method {released} --camera canon-r5 --misaligned \\",
        "    --init released --spectral-only -o tuned",
        "torchrun --nproc-per-node 4 --no-python mscc-train data.zarr --method {released} ...",
        preamble=options.method_list() + options.format_method_defaults(),
    ),
)
@click.argument("store", required=False)
@click.option(
    "--method", required=True, metavar="NAME", help="Method to train, from the list below."
)
@click.option("-o", "--output", required=True, metavar="RUN", help="Folder to save the run in.")
@click.option(
    "--camera",
    metavar="NAME",
    help="Camera of the store to train for. It is needed if the store has several cameras, "
    "unless the method serves any camera.",
)
@click.option(
    "--ms-sensor",
    metavar="NAME|FILE",
    help="MS sensor to train for: a name from `mscc-data list ms-sensor`, or a file of spectral "
    "sensitivities. Only for a method that serves any camera.  "
    "[default: the store's sensor, otherwise spectricity-s1]",
)
@click.option(
    "--builtin",
    is_flag=True,
    help="Simulate samples only from built-in spectral data, which needs no download. Only for a "
    "method that serves any camera.",
)
@options.minutes_option
@options.epochs_option
@integer_option(
    "--patience",
    minimum=0,
    help="Stop after N epochs without a better validation loss. Give 0 to never stop early.  "
    "[default: 5; 0 with --minutes]",
)
@integer_option(
    "--batch-size",
    minimum=1,
    help="Number of samples in one training step, summed over all processes.  [default: 16]",
)
@click.option(
    "--learning-rate",
    type=float,
    metavar="RATE",
    help="Highest learning rate of the schedule.  "
    "[default: 4e-4; 1e-3 with --minutes, unless --init is given]",
)
@click.option(
    "--loss",
    type=click.Choice(["delta-e76", "released"]),
    help='Loss for a method that outputs XYZ and has no loss of its own: "delta-e76" as the '
    'paper describes it, or "released" for the variant in the code published with the '
    "paper.  [default: delta-e76]",
)
@options.crop_option
@integer_option(
    "--val-samples",
    minimum=1,
    help="Number of samples to validate on.  [default: all; 32 with --minutes]",
)
@click.option(
    "--misaligned",
    is_flag=True,
    help="Train on the misaligned MS images that `mscc-data misalign` added to the store.",
)
@click.option(
    "--init",
    metavar="released|RUN|FILE",
    help='Weights to start from: a run, a file, or "released" for the weights that the paper\'s '
    "authors published.",
)
@click.option(
    "--spectral-only",
    is_flag=True,
    help="Train only the spectral encoder, which is the part of the network that reads the MS "
    "image. Needs --init.",
)
@options.backbone_option
@integer_option(
    "--seed",
    minimum=0,
    help="Random seed for the initial weights, the order of the samples and the crops.  "
    "[default: 0]",
)
@options.assume_same_code_option
@options.device_option
@options.workers_option
@click.option(
    "--checkpoint-seconds",
    default=30.0,
    metavar="N",
    help="Seconds between two saves of the checkpoint from which an interrupted run resumes.",
)
@json_option
def main(as_json: bool, **arguments: Any) -> None:
    """Train a method of colour correction.

    STORE is the path or URL of a store: a dataset that mscc-data made. A sample is one scene under
    one illuminant, with its RGB and multispectral (MS) images. The result is a run: a folder with
    the trained weights, the settings and the losses. "The paper" is Cogo et al. (CVPR 2026).

    Most methods are trained for one camera. A method that serves any camera is given the camera's
    spectral sensitivities when it is used. Such a method can simulate its training samples, so
    STORE is optional for it.

    Run the same command again to resume an interrupted run. Give a larger --epochs or --minutes to
    continue a finished run.
    """
    summary = mscc_models.train(**arguments)
    # torchrun starts several processes, and only the process of rank 0 prints the summary.
    if int(os.environ.get("RANK", 0)) != 0:
        return
    if as_json:
        print_json(summary)
        return
    rows = []
    for key, value in summary.items():
        if value is not None:
            text = f"{value:.4g}" if isinstance(value, float) else str(value)
            rows.append((key.replace("_", " "), text))
    print_table(rows)


if __name__ == "__main__":
    main()
