"""The command `mscc-eval`, which scores methods on a store and prints the tables of scores."""

from typing import Any

import click

import mscc_models
from mscc_data.runtime.terminal import json_option, print_json, print_table, print_text
from mscc_models.cli import options


@click.command(
    "mscc-eval",
    cls=options.ModelCommand,
    epilog=options.format_epilog(
        "mscc-eval data.zarr --method {best} --method {classic} --weights run -o scores",
        "mscc-eval data.zarr --weights old=run-a --weights new=run-b --against old -o scores",
        "mscc-eval data.zarr --method {released} --weights released --protocol released -o scores",
        preamble=options.method_list(),
    ),
)
@click.argument("store")
@click.argument("more_methods", nargs=-1, metavar="")
@click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="NAME...",
    help="One or more methods to score, from the list below.  "
    "[default: the methods of the runs in --weights]",
)
@click.option(
    "-o", "--output", required=True, metavar="FOLDER", help="Folder to write the results to."
)
@click.option(
    "--camera",
    "cameras",
    multiple=True,
    metavar="NAME",
    help="Score on this camera of the store. May be repeated.  "
    "[default: the cameras that the runs were trained for, otherwise all]",
)
@click.option(
    "--weights",
    multiple=True,
    metavar="[LABEL=]released|RUN|FILE",
    help='Trained weights: a run, a file, or "released" for the weights that the paper\'s authors '
    "published. May be repeated. Each method uses the weights that suit it and the camera "
    "best, and equally suitable weights are all scored. LABEL names the result in the "
    'tables. With --misaligned, "released" means the weights tuned for misaligned images, '
    'and "released-aligned" means the weights for aligned images.',
)
@click.option(
    "--against",
    metavar="METHOD|LABEL",
    help="Baseline to compare with. Every other result also gets its mean difference from the "
    "baseline on the same samples, and the share of samples on which it is better.",
)
@options.split_option
@click.option(
    "--lights",
    type=click.Choice(["seen", "unseen", "all"]),
    help='Illuminants to score under: "seen" for those available to training, "unseen" for those '
    'held out by `mscc-data split --test-lights`, or "all".  '
    "[default: seen for the splits train and val, otherwise all]",
)
@options.max_illuminants_option
@click.option(
    "--protocol",
    default="standard",
    type=click.Choice(["standard", "released"]),
    help='How scores are computed: "standard" follows the standard definitions of the metrics, '
    'and "released" follows the code published with the paper.',
)
@click.option(
    "--misaligned",
    is_flag=True,
    help="Use the misaligned MS images that `mscc-data misalign` added to the store.",
)
@click.option(
    "--exposure",
    default=1.0,
    metavar="FACTOR",
    help="Multiply the input images by this factor, to imitate another exposure.",
)
@click.option(
    "--overwrite",
    is_flag=True,
    help="Replace results in the output folder even if they were made with other settings, or by "
    "another program.",
)
@options.device_option
@options.workers_option
@json_option
def main(
    as_json: bool, methods: tuple[str, ...], more_methods: tuple[str, ...], **arguments: Any
) -> None:
    """Score methods of colour correction on a dataset.

    STORE is the path or URL of a store: a dataset that mscc-data made. A sample is one scene under
    one illuminant, with its RGB and multispectral (MS) images. A run is a folder with a trained
    model, which mscc-train wrote. "The paper" is Cogo et al. (CVPR 2026).

    The command prints tables of scores, and writes samples.csv, summary.json, summary.md,
    comparison.png and report.html to the output folder.
    """
    from mscc_models.evaluation import tables

    # A click option takes a single value. So in `--method a b c`, the names after the first arrive
    # in the hidden argument `more_methods`.
    summary = mscc_models.evaluate(methods=methods + more_methods, **arguments)
    if as_json:
        print_json(summary)
        return
    print_text(tables.describe_conditions(summary))
    for title, rows in tables.all_tables(summary).items():
        print_text(f"\n{title}")
        print_table(rows)
    print_text(f"\nFor charts and example images, open {arguments['output']}/report.html")
