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
    help="One or more of the methods below.  [default: those of the runs]",
)
@click.option("-o", "--output", required=True, metavar="FOLDER", help="Where the results go.")
@click.option(
    "--camera",
    "cameras",
    multiple=True,
    metavar="NAME",
    help="May be repeated.  [default: those of the runs, or all]",
)
@click.option(
    "--weights",
    multiple=True,
    metavar="[LABEL=]released|RUN|FILE",
    help="May be repeated; each method and camera takes its own, and several stand side by side. "
    "released-aligned keeps the aligned ones under --misaligned.",
)
@click.option(
    "--against",
    metavar="METHOD|LABEL",
    help="Also give each result's paired difference from this one, and the share of samples won.",
)
@options.split_option
@click.option(
    "--lights",
    type=click.Choice(["seen", "unseen", "all"]),
    help="Those that training sees, those held back, or both.  [default: all, in the test split]",
)
@options.max_illuminants_option
@click.option(
    "--protocol",
    default="standard",
    type=click.Choice(["standard", "released"]),
    help="Score by the standards, or as the paper's code does.",
)
@click.option("--misaligned", is_flag=True, help="Use the misaligned MS images.")
@click.option("--exposure", default=1.0, metavar="A", help="Multiply the inputs by this.")
@click.option("--overwrite", is_flag=True, help="Replace scores of other settings in the folder.")
@options.device_option
@options.workers_option
@json_option
def main(
    as_json: bool, methods: tuple[str, ...], more_methods: tuple[str, ...], **arguments: Any
) -> None:
    """Score methods on STORE, a path or URL.

    The folder gets samples.csv, summary.json, summary.md, comparison.png and report.html.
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
    print_text(f"\nTo look at them, open {arguments['output']}/report.html")
