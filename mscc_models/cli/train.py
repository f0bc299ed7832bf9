"""`mscc-train`."""

import os
from typing import Any

import click

import mscc_models
from mscc_data.runtime.terminal import json_option, print_json, print_table
from mscc_models.cli import options
from mscc_models.cli.options import count_option


@click.command(
    "mscc-train",
    cls=options.ModelCommand,
    epilog=options.epilog(
        "mscc-train data.zarr --method {best} --minutes 15 -o run",
        "mscc-train --method {best} --ms-sensor as7343 --minutes 5 -o run",
        "mscc-train data.zarr --method {released} --camera canon-r5 --misaligned \\",
        "    --init released --spectral-only -o tuned",
        "torchrun --nproc-per-node 4 --no-python mscc-train data.zarr --method {released} ...",
        above=options.method_list() + options.own_defaults(),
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
@count_option(
    "--patience",
    0,
    "Stop after so many epochs without a better validation loss; 0 never does.  [default: 5; *0]",
)
@count_option("--batch-size", 1, "Over all processes.  [default: 16]")
@click.option(
    "--learning-rate", type=float, metavar="RATE", help="Adam's first rate.  [default: 4e-4; *1e-3]"
)
@click.option(
    "--loss",
    type=click.Choice(["delta-e76", "released"]),
    help="The paper's loss for image models, or that of its code.  [default: delta-e76]",
)
@options.crop_option
@count_option("--val-samples", 1, "Validate on so many samples.  [default: all; *32]")
@click.option("--misaligned", is_flag=True, help="Train on the misaligned MS images.")
@click.option("--init", metavar="released|RUN|FILE", help="Start from these weights.")
@click.option("--spectral-only", is_flag=True, help="With --init, tune only the spectral encoder.")
@options.backbone_option
@count_option("--seed", 0, "Decides the first weights, the order and the crops.  [default: 0]")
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
    if int(os.environ.get("RANK", 0)):
        return
    if as_json:
        return print_json(summary)
    texts = {key: f"{v:.4g}" if isinstance(v, float) else v for key, v in summary.items()}
    print_table([(key.replace("_", " "), str(v)) for key, v in texts.items() if v is not None])


if __name__ == "__main__":
    main()
