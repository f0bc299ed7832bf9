"""The command `mscc-data import`, which converts the paper's published dataset to a store."""

from typing import Any

import click

import mscc_data
from mscc_data.cli import options
from mscc_data.cli.info import print_store_summary
from mscc_data.runtime.terminal import Command, format_examples, json_option


@click.command(
    "import",
    cls=Command,
    epilog=format_examples(
        "mscc-data import MobileSpectralCCDataset -o paper.zarr --camera canon-r5"
    ),
)
@click.argument("folder")
@options.output_store_option
@options.only_cameras_option
@options.illuminant_ids_option
@click.option(
    "--skip-bad",
    is_flag=True,
    help="Skip scenes that lack some of their images, instead of stopping with an error.",
)
@options.workers_option
@json_option
def command(as_json: bool, **arguments: Any) -> None:
    """Convert the published dataset of Cogo et al. to a store.

    A store is a dataset of rendered images in mscc's format. FOLDER holds the dataset that Cogo et
    al. (CVPR 2026) published, or a part of it: the folder GT, and folders of sensors such as
    CANON_R5. FOLDER may also be the output of `mscc-data export`.

    Run the command again to finish an interrupted import, or to add scenes or cameras.
    """
    mscc_data.import_published(**arguments)
    print_store_summary(arguments["output"], as_json)
