"""`mscc-data`. Each command parses its options, calls one job and prints the result."""

from importlib import import_module

import click

from mscc_data.runtime.terminal import examples

# Command -> its module here, in the order of a dataset's life.
_COMMANDS = {
    "list": "listing",
    "synth": "synth",
    "inspect": "inspect",
    "render": "render",
    "misalign": "misalign",
    "split": "split",
    "info": "info",
    "report": "report",
    "verify": "verify",
    "pull": "pull",
    "import": "importing",
    "export": "export",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = import_module(f"{__name__}.{_COMMANDS[cmd_name]}").command
        return command


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=examples(
        "mscc-data synth scenes",
        "mscc-data render scenes -o data.zarr --builtin",
        "mscc-data split data.zarr",
    ),
)
@click.version_option(package_name="mscc")
def main() -> None:
    """Render hyperspectral scenes into datasets for colour correction, and distribute them."""
