"""Where the catalogues, recipes and experiments lie."""

from pathlib import Path
from typing import Literal


def shipped_folder(name: Literal["sensors", "illuminants", "manifests"]) -> Path:
    """The folder inside an installed wheel or, in a checkout, at the top of the project."""
    package = Path(__file__).parents[1]
    in_wheel = package / "_shipped" / name
    return in_wheel if in_wheel.is_dir() else package.parent / name
