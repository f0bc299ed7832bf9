"""What an experiment's TOML file asks for."""

import tomllib
from pathlib import Path
from typing import Literal

import msgspec

from mscc_data import MsccError
from mscc_data.catalogue.shipped import shipped_files, shipped_or_own
from mscc_data.formats.text import read_text
from mscc_models.experiments.stores import Rendering


class Condition(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A column of the table: which `lights` are scored, and by which other `recipe`."""

    title: str = ""
    lights: Literal["seen", "unseen", "all"] | None = None
    recipe: str = ""


PAPER_METRICS = ("delta_e00", "reproduction")
"""The keys of the metrics that the paper reports, which are fields of `PaperFigures`."""


class PaperFigures(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The means that the paper gives for a method on a type of camera."""

    method: str
    cameras: str
    exposure: float = 1.0
    delta_e00: float | None = None
    reproduction: float | None = None


class Experiment(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A file of `manifests/experiments/`."""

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
    """A shipped experiment, or the one in a file."""
    path, shipped = shipped_or_own("experiment", name_or_file), shipped_files("experiment")
    try:
        return msgspec.convert(tomllib.loads(read_text(path)), Experiment)
    except (tomllib.TOMLDecodeError, msgspec.ValidationError) as error:
        raise MsccError(f"{path}: {error}. Write it like {shipped['aligned']}.") from error
