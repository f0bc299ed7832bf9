"""The command `mscc-data verify`, which checks a store's files and can repair them."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import click

import mscc_data
from mscc_data.cli import options
from mscc_data.runtime.terminal import Command, format_examples, json_option, print_json, print_text
from mscc_data.runtime.text import format_count


@click.command(
    "verify",
    cls=Command,
    epilog=format_examples("mscc-data verify data.zarr", "mscc-data verify data.zarr --repair"),
)
@options.store_argument
@click.option("--repair", is_flag=True, help="Render what is damaged or missing again.")
@click.option("--pixels", is_flag=True, help="Decode or render every image, and check it too.")
@options.workers_option
@options.scheduler_option
@json_option
def command(as_json: bool, **arguments: Any) -> None:
    """Check every file of STORE against its manifest, and print the dataset's digest."""
    result = mscc_data.verify(**arguments)
    if as_json:
        print_json(dataclasses.asdict(result))
    else:
        _print_faults(result.repaired, suffix="; repaired")
        _print_faults(result.damaged)
        if not result.damaged:
            print_text(f"{format_count(result.shards, 'shard')}, all sound\n{result.digest}")
    if result.damaged:
        if arguments["repair"]:
            remedy = "Run the render, pull or import that made it again; it redoes only those."
        else:
            remedy = "Run `mscc-data verify --repair` on it."
        file_count = format_count(len(result.damaged), "damaged or missing file")
        raise mscc_data.MsccError(f"{arguments['store']} has {file_count}. {remedy}")


def _print_faults(damaged_files: Iterable[Any], suffix: str = "") -> None:
    """Print one line for each damaged or missing file, with its scene and its fault."""
    for file in damaged_files:
        scene = f" (scene {file.scene})" if file.scene else ""
        print_text(f"{file.path}{scene} is {file.fault}{suffix}")
