"""The base class, the options and the help sections that the model commands share."""

from collections.abc import Callable
from importlib.util import find_spec
from textwrap import TextWrapper
from typing import Any

import click

from mscc_data.runtime.extras import install_advice
from mscc_data.runtime.terminal import Command, format_examples
from mscc_models.cli.allocator import keep_freed_memory
from mscc_models.methods.method import Method
from mscc_models.methods.registry import EXAMPLES, METHODS

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_HELP_WIDTH = 76
# The labels of the kinds of method in the help.
_OUTPUTS_XYZ = "output an XYZ image"
_ESTIMATES = "estimate the illuminant"
_UNTRAINED = "need no training"


def method_list() -> str:
    """Format the help section that lists the methods by their kind."""
    names_by_kind: dict[str, list[str]] = {_OUTPUTS_XYZ: [], _ESTIMATES: [], _UNTRAINED: []}
    for name, method in METHODS.items():
        if not method.objective:
            kind = _UNTRAINED
        elif method.output == "xyz":
            kind = _OUTPUTS_XYZ
        else:
            kind = _ESTIMATES
        names_by_kind[kind].append(name)
    # A method that is given the camera's curves serves any camera. Such a method is listed twice.
    any_camera_names = [name for name, method in METHODS.items() if method.uses_curves]
    names_by_kind["serve any camera"] = any_camera_names
    names_by_kind["your own method"] = ["package.module:Class"]
    return _format_help_section("Methods", names_by_kind)


def format_method_defaults() -> str:
    """Format the help section that lists the options for which a method has its own default."""
    defaults_by_method = {}
    for name, method in METHODS.items():
        if method.trained_as:  # The method shares another method's runs.
            continue
        defaults = [f"--{key.replace('_', '-')}={value}" for key, value in method.defaults.items()]
        if method.timed_rate != Method.timed_rate:
            defaults.append(f"--learning-rate={method.timed_rate} (with --minutes)")
        if defaults:
            defaults_by_method[name] = defaults
    return _format_help_section("Methods with their own defaults", defaults_by_method)


def _format_help_section(title: str, items_by_label: dict[str, list[str]]) -> str:
    """Format a help section with labels on the left, and wrapped lists of items on the right."""
    indent = "  "
    label_width = max(len(label) for label in items_by_label) + 2
    wrapper = TextWrapper(
        _HELP_WIDTH, subsequent_indent=indent + " " * label_width, break_on_hyphens=False
    )
    lines = ["\b", f"{title}:"]  # click does not re-wrap a paragraph that starts with "\b".
    for label, items in items_by_label.items():
        lines.append(wrapper.fill(f"{indent}{label:{label_width}}{', '.join(items)}"))
    return "\n".join(lines) + "\n\n"


def format_epilog(*command_lines: str, preamble: str = "") -> str:
    """Format the end of a command's help.

    Parameters
    ----------
    *command_lines
        Examples of the command. A placeholder such as `{best}` is replaced by a method's name from
        the registry's `EXAMPLES`, because no code outside `methods/` may name a method.
    preamble
        Help sections to show above the examples.

    Returns
    -------
    str
        The epilog for `click.command`.
    """
    examples = [line.format(**EXAMPLES) for line in command_lines]
    return preamble + format_examples(*examples)


class ModelCommand(Command):
    """A command that needs optional packages, and says how to install them if they are missing.

    Attributes
    ----------
    required_packages
        The packages to look for before the command runs. By default, those of `mscc[models]`.
    keeps_freed_memory
        Whether the process keeps freed memory for reuse, which is faster but raises its peak.
    """

    required_packages: tuple[str, ...] = ("torch", "safetensors", "matplotlib")
    keeps_freed_memory = True

    def invoke(self, ctx: click.Context) -> Any:
        """Check for the required packages, configure the memory allocator, and run the command."""
        for package in self.required_packages:
            if find_spec(package) is None:
                advice = install_advice(package)
                raise click.ClickException(f"this command needs {package}. {advice}")
        if self.keeps_freed_memory:
            keep_freed_memory()
        return super().invoke(ctx)


def integer_option(name: str, *, minimum: int, help: str) -> Decorator:
    """Declare an option that takes a whole number of at least `minimum`."""
    return click.option(name, type=click.IntRange(min=minimum), metavar="N", help=help)


device_option = click.option(
    "--device",
    metavar="NAME",
    help='PyTorch device to compute on, such as "cpu" or "cuda:1".  '
    "[default: a GPU if there is one, otherwise the CPU]",
)
workers_option = integer_option(
    "--workers",
    minimum=0,
    help="Number of extra processes that load samples.  [default: 0 on a CPU, up to 8 with a GPU]",
)
max_illuminants_option = integer_option(
    "--most-lights",
    minimum=1,
    help="Score under at most N illuminants. The random subset is the same every time, and keeps "
    "the proportion of each kind of illuminant.",
)
epochs_option = integer_option(
    "--epochs",
    minimum=1,
    help="Number of epochs to train for.  "
    "[default: 300, or the method's own default; no limit with --minutes]",
)
minutes_option = click.option(
    "--minutes",
    type=click.FloatRange(0, min_open=True),
    metavar="N",
    help="Train each model for N minutes, and fit the learning rate's schedule into that time. "
    "This changes the defaults of some other options.",
)
crop_option = integer_option(
    "--crop",
    minimum=0,
    help="Train on random crops of N by N pixels. Give 0 for whole images.  [default: 0; with "
    "--minutes on a CPU, 128 for most methods that output XYZ]",
)
_BACKBONES = sorted({method.backbone for method in METHODS.values() if method.backbone})
backbone_option = click.option(
    "--backbone",
    metavar="FILE",
    help="File of pretrained weights for the feature extractor, for a method that has one. The "
    f"file must hold {' or '.join(_BACKBONES)}.",
)
assume_same_code_option = click.option(
    "--assume-same-code",
    is_flag=True,
    help="Resume the training of your own method although its source code has changed. Use this "
    "only if the method still computes the same results.",
)
split_option = click.option(
    "--split",
    default="test",
    type=click.Choice(["test", "val", "train", "all"]),
    help="Which of the store's sets of scenes to score.",
)
method_of_weights_option = click.option(
    "--method",
    metavar="NAME",
    help="Method that the weights belong to. It is needed unless mscc-train saved the weights "
    "for a built-in method.",
)
