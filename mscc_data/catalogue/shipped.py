"""Locating the TOML files that ship with mscc: the catalogue, the recipes and the experiments."""

from pathlib import Path
from typing import Literal

from mscc_data.runtime.errors import unknown_name_error


def shipped_folder(name: Literal["sensors", "illuminants", "manifests"]) -> Path:
    """Return a folder of shipped files: inside an installed package, or at a checkout's top."""
    package_folder = Path(__file__).parents[1]
    installed_folder = package_folder / "_shipped" / name
    return installed_folder if installed_folder.is_dir() else package_folder.parent / name


def shipped_files(kind: str) -> dict[str, Path]:
    """Return the shipped files of a kind, ``"recipe"`` or ``"experiment"``, by their names."""
    folder = shipped_folder("manifests") / f"{kind}s"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_toml_file(kind: str, name_or_file: str | Path) -> Path:
    """Find the TOML file of a recipe or an experiment.

    Parameters
    ----------
    kind
        ``"recipe"`` or ``"experiment"``.
    name_or_file
        The name of a shipped file, without its suffix, or the path of a user's file.

    Returns
    -------
    Path
        The path of an existing file.

    Raises
    ------
    MsccError
        If no shipped file has that name, and no file has that path.
    """
    shipped = shipped_files(kind)
    path = shipped.get(str(name_or_file), Path(name_or_file))
    if not path.is_file():
        remedy = f"give {', '.join(shipped)} or the path of a TOML file"
        raise unknown_name_error(kind, str(name_or_file), shipped, remedy)
    return path
