"""The command `mscc-experiment`, which trains and scores all methods of an experiment."""

from typing import Any

import click

import mscc_models
from mscc_data.runtime.terminal import json_option, print_json, print_table, print_text
from mscc_models.cli import options


@click.command(
    "mscc-experiment",
    cls=options.ModelCommand,
    epilog=options.format_epilog(
        "mscc-experiment aligned paper.zarr -o paper",
        "mscc-experiment misaligned paper.zarr -o paper --released",
        "mscc-experiment exposure data.zarr -o trial --method {best} --minutes 2",
        "mscc-experiment open-world scenes -o world --camera google-pixel-3",
    ),
)
@click.argument("experiment")
@click.argument("store")
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FOLDER",
    help="For runs and scores, which experiments share.",
)
@click.option(
    "--camera", "cameras", multiple=True, metavar="NAME", help="Only this camera; may be repeated."
)
@click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="NAME",
    help="In place of the experiment's methods; may be repeated.",
)
@click.option(
    "--released", is_flag=True, help="Train nothing: take the authors' weights where there are any."
)
@options.split_option
@options.max_illuminants_option
@options.epochs_option
@options.minutes_option
@options.crop_option
@options.backbone_option
@click.option(
    "--builtin",
    is_flag=True,
    help="Render a folder, and train a method that serves any camera, with no download.",
)
@options.assume_same_code_option
@options.device_option
@options.workers_option
@json_option
def main(as_json: bool, **arguments: Any) -> None:
    """Run an experiment on STORE, and print its table.

    EXPERIMENT is the paper's aligned, misaligned, without-ms or exposure; open-world, which also
    takes a folder of scenes for STORE; or a TOML file like theirs. Run the command again to resume
    it. On the paper's store, the paper's figures stand beside the new ones.
    """
    from mscc_models.experiments.text import build_table, list_remarks

    summary = mscc_models.run_experiment(**arguments)
    if as_json:
        print_json(summary)
        return
    print_text("\n".join(list_remarks(summary)) + "\n")
    print_table(build_table(summary))
    print_text(f"\nAll of its cameras and methods so far are in {summary['table']}")
