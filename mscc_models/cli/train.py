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
@click.option("--method", required=True, metavar="NAME", help="One of the methods below.")
@click.option("-o", "--output", required=True, metavar="RUN", help="The run's folder.")
@click.option(
    "--camera", metavar="NAME", help="Needed if the store has several, unless the run serves any."
)
@click.option(
    "--ms-sensor",
    metavar="NAME|FILE",
    help="For a method that serves any camera.  [default: the store's, or spectricity-s1]",
)
@click.option(
    "--builtin",
    is_flag=True,
    help="For a method that serves any camera: only lights and surfaces that need no download.",
)
@options.minutes_option
@options.epochs_option
@integer_option(
    "--patience",
    minimum=0,
    help="Stop after so many epochs without a better validation loss; 0 never does.  "
    "[default: 5; *0]",
)
@integer_option("--batch-size", minimum=1, help="Over all processes.  [default: 16]")
@click.option(
    "--learning-rate", type=float, metavar="RATE", help="Adam's first rate.  [default: 4e-4; *1e-3]"
)
@click.option(
    "--loss",
    type=click.Choice(["delta-e76", "released"]),
    help="The paper's loss for image models, or that of its code.  [default: delta-e76]",
)
@options.crop_option
@integer_option(
    "--val-samples", minimum=1, help="Validate on so many samples.  [default: all; *32]"
)
@click.option("--misaligned", is_flag=True, help="Train on the misaligned MS images.")
@click.option("--init", metavar="released|RUN|FILE", help="Start from these weights.")
@click.option("--spectral-only", is_flag=True, help="With --init, tune only the spectral encoder.")
@options.backbone_option
@integer_option(
    "--seed", minimum=0, help="Decides the first weights, the order and the crops.  [default: 0]"
)
@options.assume_same_code_option
@options.device_option
@options.workers_option
@click.option(
    "--checkpoint-seconds",
    default=30.0,
    metavar="N",
    help="How often the state to resume from is saved.",
)
@json_option
def main(as_json: bool, **arguments: Any) -> None:
    """Train a method on STORE, a path or URL. One that serves any camera can do without.

    Run the same command again to resume a run that was stopped, or with more --epochs or
    --minutes to go on from one that has finished.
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
