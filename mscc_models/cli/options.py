"""What the model commands share."""

from collections.abc import Callable
from importlib.util import find_spec
from textwrap import TextWrapper
from typing import Any

import click

from mscc_data.runtime.extras import install_advice
from mscc_data.runtime.terminal import Command, examples
from mscc_models.cli.allocator import keep_freed_memory
from mscc_models.methods.method import Method
from mscc_models.methods.registry import EXAMPLES, METHODS

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def method_list() -> str:
    """The methods by their kind, for an epilog."""
    kinds: dict[str, list[str]] = {"image models": [], "estimators": [], "not trained": []}
    for name, method in METHODS.items():
        trained = "image models" if method.output == "xyz" else "estimators"
        kinds[trained if method.objective else "not trained"].append(name)
    kinds["for any camera"] = [name for name, method in METHODS.items() if method.uses_curves]
    return _section("Methods", kinds | {"your own": ["package.module:Class"]})


def own_defaults() -> str:
    """Where methods depart from the defaults of the options, for an epilog."""
    rows = {}
    for name, method in ((n, m) for n, m in METHODS.items() if not m.trained_as):
        rows[name] = [f"--{key.replace('_', '-')}={v}" for key, v in method.defaults.items()]
        rows[name] += [f"*--learning-rate={method.timed_rate}"] * (
            method.timed_rate != Method.timed_rate
        )
    return _section("Methods' own defaults", {name: row for name, row in rows.items() if row})


def _section(title: str, rows: dict[str, list[str]]) -> str:
    width = max(map(len, rows)) + 2
    wrapper = TextWrapper(76, subsequent_indent=" " * (width + 2), break_on_hyphens=False)
    lines = (wrapper.fill(f"  {label:{width}}{', '.join(items)}") for label, items in rows.items())
    return "\n".join(["\b", f"{title}:", *lines, "", ""])


def epilog(*lines: str, above: str = "") -> str:
    """A command's examples, in which `{best}` and the like stand for methods."""
    return above + examples(*(line.format(**EXAMPLES) for line in lines))


class ModelCommand(Command):
    """A command that needs the extra `models`, and says so if it is not installed."""

    packages: tuple[str, ...] = ("torch", "safetensors", "matplotlib")
    keeps_memory = True

    def invoke(self, ctx: click.Context) -> Any:
        if absent := [package for package in self.packages if find_spec(package) is None]:
            advice = install_advice(absent[0])
            raise click.ClickException(f"this command needs {absent[0]}. {advice}")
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
most_lights_option = count_option(
    "--most-lights", 1, "Score a seeded subset of so many lights, with each kind's share kept."
)
epochs_option = count_option("--epochs", 1, "The length of the schedule.  [default: 300]")
minutes_option = click.option(
    "--minutes",
    type=click.FloatRange(0, min_open=True),
    metavar="N",
    help="Fit the schedule into this time. It also changes the defaults marked *.",
)
crop_option = count_option(
    "--crop", 0, "Train on random squares of this side.  [default: 0, whole images; *128 on a CPU]"
)
_BACKBONES = "; ".join(sorted({method.backbone for method in METHODS.values()} - {""}))
backbone_option = click.option(
    "--backbone", metavar="FILE", help=f"For a method that has one: {_BACKBONES}."
)
split_option = click.option(
    "--split",
    default="test",
    type=click.Choice(["test", "val", "train", "all"]),
    help="The scenes to score.",
)
method_of_weights_option = click.option(
    "--method", metavar="NAME", help="Needed unless the weights are a run of a built-in method."
)
