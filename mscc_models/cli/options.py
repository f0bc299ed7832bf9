"""What the model commands share."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import click

from mscc_data.runtime.terminal import Command
from mscc_models.cli.allocator import keep_freed_memory

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

METHOD_NAMES = """\b
Methods:
  image models  ms-matrix, cmkan-light, lpienet, lpienet-small; the last three also with -no-ms
  estimators    convmean, spectral-convmean, fc4, spectral-fc4, qu, qu-finetuned
  not trained   grey-world, white-patch, shades-of-grey, general-grey-world, grey-edge-1,
                grey-edge-2, true-illuminant
  your own      package.module:Class

"""


class ModelCommand(Command):
    """A command that needs the extra `models`, and says so if it is not installed."""

    extra = "models"
    packages: tuple[str, ...] = ("torch", "safetensors", "matplotlib")
    keeps_memory = True

    def invoke(self, ctx: click.Context) -> Any:
        if absent := [package for package in self.packages if find_spec(package) is None]:
            raise click.ClickException(
                f'this command needs {absent[0]}. Install it with: pip install "mscc[{self.extra}]"'
            )
        if self.keeps_memory:
            keep_freed_memory()
        return super().invoke(ctx)


def count_option(name: str, least: int, help: str) -> Decorator:
    """An option that takes a whole number."""
    return click.option(name, type=click.IntRange(min=least), metavar="N", help=help)


device_option = click.option(
    "--device", metavar="NAME", help="Such as cpu or cuda:1.  [default: a GPU, if there is one]"
)
workers_option = count_option(
    "--workers", 0, "Processes that load samples.  [default: 0 on a CPU, up to 8 beside a GPU]"
)
epochs_option = count_option(
    "--epochs", 1, "The length of the schedule.  [default: 300; ms-matrix: 60]"
)
minutes_option = click.option(
    "--minutes",
    type=click.FloatRange(0, min_open=True),
    metavar="N",
    help="Fit the schedule into this time. It also changes the defaults marked *.",
)
crop_option = count_option(
    "--crop", 0, "Train on random squares of this side.  [default: 0, whole images; *128 on a CPU]"
)
method_of_weights_option = click.option(
    "--method", metavar="NAME", help="Needed unless the weights are a run of a built-in method."
)
