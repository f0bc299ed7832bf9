"""The plan of an experiment: the content of its TOML file.

The shipped plans are in `manifests/experiments/`. Each field below is a key of such a file.
"""

from pathlib import Path
from typing import Literal

import msgspec

from mscc_data import MsccError
from mscc_data.catalogue.shipped import find_toml_file, shipped_files
from mscc_data.formats.toml_files import read_toml

PAPER_METRICS = ("delta_e00", "reproduction")
"""The keys of the metrics that the paper reports, which are fields of `PaperFigures`."""


class Rendering(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The names of the illuminant set, recipe and camera with which to render a user's scenes."""

    illuminants: str
    recipe: str
    camera: str


class Condition(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One condition under which every method is scored. It is a column of the table.

    Attributes
    ----------
    title
        The heading of the column.
    lights
        Which illuminants to score under: those seen in training, those held out, or all.
    recipe
        The name of a recipe whose effects, such as noise, are added to the store for scoring.
        It is empty to score the store as it is.
    """

    title: str = ""
    lights: Literal["seen", "unseen", "all"] | None = None
    recipe: str = ""


class PaperFigures(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The mean scores that the paper gives for a method, a type of `cameras` and an exposure."""

    method: str
    cameras: str
    exposure: float = 1.0
    delta_e00: float | None = None
    reproduction: float | None = None


class Experiment(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What an experiment trains and scores.

    Attributes
    ----------
    title
        The words above the table.
    methods
        The names of the methods, unless the user names others.
    misaligned
        Whether methods are trained and scored on the misaligned MS images.
    exposures
        The factors by which the inputs are multiplied. Each method is scored at every one.
    protocol
        The name of the scoring protocol.
    conditions
        The table's columns. Without any, the table has a column for each metric.
    test_lights
        Which illuminants to hold out if the store holds out none, as `--test-lights` of
        `mscc-data split` takes them. It is empty if the experiment needs no hold-out.
    most_lights
        The most illuminants to score under.
    minutes
        The time limit of each training, unless the user gives minutes or epochs.
    render
        How to render a folder of scenes. Without this, the experiment takes only a store.
    paper_note
        A remark that is printed with the paper's figures.
    paper
        The paper's figures, which are shown beside the new ones on the paper's own store.
    """

    title: str
    methods: list[str]
    misaligned: bool = False
    exposures: list[float] = msgspec.field(default_factory=lambda: [1.0])
    protocol: str = "released"
    conditions: list[Condition] = []
    test_lights: str = ""
    most_lights: int | None = None
    minutes: float | None = None
    render: Rendering | None = None
    paper_note: str = ""
    paper: list[PaperFigures] = []


def read_plan(name_or_file: str | Path) -> Experiment:
    """Read the plan of a shipped experiment by its name, or a user's plan from a TOML file."""
    path = find_toml_file("experiment", name_or_file)
    try:
        return msgspec.convert(read_toml(path), Experiment)
    except msgspec.ValidationError as error:
        example = shipped_files("experiment")["aligned"]
        raise MsccError(
            f"{path}: {error}. See {example} for an example of a valid experiment."
        ) from error
