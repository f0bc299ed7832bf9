"""Finding a recipe, which holds the settings of a render, by its name or in a user's TOML file."""

from pathlib import Path
from typing import Any

import msgspec

from mscc_data.catalogue.shipped import find_toml_file, shipped_files
from mscc_data.formats.toml_files import read_toml
from mscc_data.recipe import Recipe
from mscc_data.runtime.errors import MsccError, unknown_name_error


def find_recipe(name_or_file: str | Path) -> Recipe:
    """Read a recipe that ships with mscc, or a user's recipe.

    Parameters
    ----------
    name_or_file
        The name of a shipped recipe, such as ``"paper"``, or the path of a TOML file.

    Returns
    -------
    Recipe
        The recipe, named after its file. If it has the name of a shipped recipe but other settings,
        its name ends in ``-edited``.

    Raises
    ------
    MsccError
        If there is no such recipe or file, or if the file is not a valid recipe.
    """
    recipe = _read_recipe(find_toml_file("recipe", name_or_file))
    original_file = shipped_files("recipe").get(recipe.name)
    if original_file and recipe.differences(_read_recipe(original_file)):
        # Scores name their recipe, so an edited copy must not be mistaken for the original.
        return msgspec.structs.replace(recipe, name=f"{recipe.name}-edited")
    return recipe


def _read_recipe(path: Path) -> Recipe:
    settings = read_toml(path)
    _check_keys(path, settings)
    try:
        return msgspec.convert({**settings, "name": path.stem}, Recipe)
    except msgspec.ValidationError as error:
        cause = str(error).replace("`$.", "`")  # msgspec writes a key as `$.key`.
        example_file = shipped_files("recipe")["physical"]
        raise MsccError(
            f"{path}: {cause}. Correct the recipe; {example_file} explains each key."
        ) from error


def _check_keys(path: Path, settings: dict[str, Any]) -> None:
    """Refuse a file that sets no key, or a key that recipes do not have."""
    if not settings:
        raise MsccError(
            f"{path} sets no key. Write one `key = value` on each line, or use the recipe `paper`."
        )
    valid_keys = [key for key in Recipe.__struct_fields__ if key != "name"]
    for key in settings:
        if key not in valid_keys:
            remedy = f"the keys are {', '.join(valid_keys)}"
            error = unknown_name_error("recipe key", key, valid_keys, remedy)
            raise MsccError(f"{path}: {error}")
