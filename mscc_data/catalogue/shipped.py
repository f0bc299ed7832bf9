"""Where the catalogues, recipes and experiments lie."""

from pathlib import Path
from typing import Literal

from mscc_data.runtime.errors import unknown_name


def shipped_folder(name: Literal["sensors", "illuminants", "manifests"]) -> Path:
    """The folder inside an installed wheel or, in a checkout, at the top of the project."""
    package = Path(__file__).parents[1]
    in_wheel = package / "_shipped" / name
    return in_wheel if in_wheel.is_dir() else package.parent / name


def shipped_files(kind: str) -> dict[str, Path]:
    """The files of each `recipe` or `experiment` that has a name."""
    return {p.stem: p for p in sorted((shipped_folder("manifests") / f"{kind}s").glob("*.toml"))}


def shipped_or_own(kind: str, name_or_file: str | Path) -> Path:
    """The file of a `recipe` or an `experiment`, by its name or its path."""
    shipped = shipped_files(kind)
    if not (path := shipped.get(str(name_or_file), Path(name_or_file))).is_file():
        remedy = f"give {', '.join(shipped)} or the path of a TOML file"
        raise unknown_name(kind, str(name_or_file), shipped, remedy)
    return path
