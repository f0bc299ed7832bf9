"""`mscc-data verify`."""

import dataclasses
from typing import Any

import click

import mscc_data
from mscc_data.cli import options
from mscc_data.runtime.terminal import Command, examples, json_option, print_json, print_text
from mscc_data.runtime.text import counted


@click.command(
    "verify",
    cls=Command,
    epilog=examples("mscc-data verify data.zarr", "mscc-data verify data.zarr --repair"),
)
@options.store_argument
@click.option("--repair", is_flag=True, help="Render what is damaged or missing again.")
@click.option("--pixels", is_flag=True, help="Decode or render every image, and check it too.")
@options.workers_option
@options.scheduler_option
@json_option
def command(as_json: bool, **arguments: Any) -> None:
    """Check every file of STORE against its manifest, and print the dataset's digest."""
    found = mscc_data.verify(**arguments)
    if as_json:
        print_json(dataclasses.asdict(found))
    else:
        for ending, listed in (("; repaired", found.repaired), ("", found.damaged)):
            for damage in listed:
                scene = f" (scene {damage.scene})" if damage.scene else ""
                print_text(f"{damage.path}{scene} is {damage.fault}{ending}")
        if not found.damaged:
            print_text(f"{counted(found.shards, 'shard')}, all sound\n{found.digest}")
    if found.damaged:
        remedy = "Run `mscc-data verify --repair` on it."
        if arguments["repair"]:
            remedy = "Run the render, pull or import that made it again; it redoes only those."
        files = counted(len(found.damaged), "damaged or missing file")
        raise mscc_data.MsccError(f"{arguments['store']} has {files}. {remedy}")
