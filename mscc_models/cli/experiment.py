"""The command `mscc-experiment`, which trains and scores all methods of an experiment."""

from typing import Any

import click

import mscc_models
from mscc_data.runtime.terminal import json_option, print_json, print_table, print_text
from mscc_models.cli import options

# click does not re-wrap a paragraph that starts with "\b".
_EXPERIMENTS_HELP = """\b
Experiments (the first four are from the paper):
  aligned     all methods, with aligned RGB and multispectral (MS) images
  misaligned  the methods that read the MS image, with misaligned images
  without-ms  the networks that output XYZ, with and without the MS image
  exposure    the same networks, on darker images than they were trained on
  open-world  methods under unseen illuminants, noise and mixed light

"""


@click.command(
    "mscc-experiment",
    cls=options.ModelCommand,
    epilog=options.format_epilog(
        "mscc-experiment aligned paper.zarr -o paper",
        "mscc-experiment misaligned paper.zarr -o paper --released",
        "mscc-experiment exposure data.zarr -o trial --method {best} --minutes 2",
        "mscc-experiment open-world scenes -o world --camera google-pixel-3",
        preamble=_EXPERIMENTS_HELP,
    ),
)
@click.argument("experiment")
@click.argument("store")
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FOLDER",
    help="Folder for trained models and scores. Several experiments can share it.",
)
@click.option(
    "--camera",
    "cameras",
    multiple=True,
    metavar="NAME",
    help="Use only this camera of the store. For a folder of scenes, render for this camera. May "
    "be repeated.  [default: all of the store's cameras]",
)
@click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="NAME",
    help="Use this method instead of the methods that the experiment lists. `mscc-train --help` "
    "shows the names. May be repeated.",
)
@click.option(
    "--released",
    is_flag=True,
    help="Use the weights that the paper's authors published, and train nothing. Methods that "
    "need training and have no published weights are skipped.",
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
    help="Use only built-in spectral data, which needs no download. This applies when a folder "
    "of scenes is rendered, and when a method that serves any camera is trained.",
)
@options.assume_same_code_option
@click.option(
    "--overwrite",
    is_flag=True,
    help="Replace files in the output folder even if mscc-experiment did not write them.",
)
@options.device_option
@options.workers_option
@json_option
def main(as_json: bool, **arguments: Any) -> None:
    """Train and score a set of methods, and print one table of their scores.

    EXPERIMENT is one of the names below, or the path of a TOML file that describes your own
    experiment. For examples of such files, see manifests/experiments in mscc's source.

    STORE is the path or URL of a store: a dataset that mscc-data made. For "open-world", STORE may
    also be a folder of hyperspectral scenes, which are rendered first.

    "The paper" is Cogo et al. (CVPR 2026). If STORE is the paper's dataset, the table shows the
    paper's scores beside the new scores.

    An experiment may have its own defaults for --minutes and --most-lights, as "open-world" does.

    Run the same command again to resume an interrupted experiment.
    """
    from mscc_models.experiments.text import remarks, table

    summary = mscc_models.run_experiment(**arguments)
    if as_json:
        print_json(summary)
        return
    print_text("\n".join(remarks(summary)) + "\n")
    print_table(table(summary))
    print_text(f"\nThe table of all cameras and methods scored so far is in {summary['table']}")
