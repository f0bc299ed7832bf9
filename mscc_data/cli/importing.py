"""`mscc-data import`."""

from typing import Any

import click

import mscc_data
from mscc_data.cli import options
from mscc_data.cli.info import print_store
from mscc_data.runtime.terminal import Command, examples, json_option


@click.command(
    "import",
    cls=Command,
    epilog=examples("mscc-data import MobileSpectralCCDataset -o paper.zarr --camera canon-r5"),
)
@click.argument("folder")
@options.output_store_option
@options.only_cameras_option
@options.illuminant_ids_option
@click.option("--skip-bad", is_flag=True, help="Leave out scenes that lack some of their images.")
@options.workers_option
@json_option
def command(as_json: bool, **arguments: Any) -> None:
    """Turn the authors' published FOLDER, or any part of it, into a store."""
    mscc_data.import_published(**arguments)
    print_store(arguments["output"], as_json)
