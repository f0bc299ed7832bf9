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
@click.option(
    "--repair", is_flag=True, help="Render damaged or missing files again, where that is possible."
)
@click.option(
    "--pixels",
    is_flag=True,
    help="Also decode or render every image, and compare its pixels with the recorded checksum. "
    "This takes longer.",
)
@options.workers_option
@options.scheduler_option
@json_option
def command(as_json: bool, **arguments: Any) -> None:
    """Check a store for damaged or missing files.

    STORE is the path or URL of a store: a dataset of rendered images in mscc's format. Each of its
    files is compared with the size and the checksum that the store's manifest.json records. If all
    files are sound, the command prints the digest, which is one checksum of all images and
    identifies the dataset.
    """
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
            remedy = "To restore them, repeat the render, pull or import that made the store."
        else:
            remedy = "Run `mscc-data verify --repair` on it."
        file_count = format_count(len(result.damaged), "damaged or missing file")
        raise mscc_data.MsccError(f"{arguments['store']} has {file_count}. {remedy}")


def _print_faults(damaged_files: Iterable[Any], suffix: str = "") -> None:
    """Print one line for each damaged or missing file, with its scene and its fault."""
    for file in damaged_files:
        scene = f" (scene {file.scene})" if file.scene else ""
        print_text(f"{file.path}{scene} is {file.fault}{suffix}")
