"""The command line `mscc-data`, with one module for each subcommand.

A subcommand parses its options, calls one function of `mscc_data.jobs`, and prints the result. Its
options have the names of that function's parameters, so they are passed on as `**arguments`. Jobs
are imported only when a subcommand runs, which keeps `--help` fast. A subcommand's docstring is its
help text.
"""

from importlib import import_module

import click

from mscc_data.runtime.terminal import format_examples

# Each subcommand's module in this package. `--help` keeps this order, which is the order of use.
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


class _LazyGroup(click.Group):
    """A click group that imports a subcommand's module only when the subcommand is needed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = import_module(f"{__name__}.{_COMMANDS[cmd_name]}")
        command: click.Command = module.command
        return command


@click.group(
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=format_examples(
        "mscc-data synth scenes",
        "mscc-data render scenes -o data.zarr --builtin",
        "mscc-data split data.zarr",
    ),
)
@click.version_option(package_name="mscc")
def main() -> None:
    """Render hyperspectral scenes into datasets for colour correction, and distribute them.

    A dataset in mscc's format is called a store. It is a Zarr folder that holds, for each scene and
    illuminant, the raw images of RGB cameras, the image of a multispectral (MS) sensor, and the
    true colours in CIE XYZ.

    Run `mscc-data COMMAND --help` for the options of a command.
    """
