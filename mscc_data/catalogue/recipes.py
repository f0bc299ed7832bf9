"""Recipes, by name or from a user's TOML file."""

import tomllib
from pathlib import Path

import msgspec

from mscc_data.catalogue.shipped import shipped_files, shipped_or_own
from mscc_data.formats.text import read_text
from mscc_data.recipe import Recipe
from mscc_data.runtime.errors import MsccError, unknown_name


def find_recipe(name_or_file: str | Path) -> Recipe:
    """A shipped recipe, or the one in a file, which is named after that file."""
    recipe, shipped = _read(shipped_or_own("recipe", name_or_file)), shipped_files("recipe")
    if recipe.name in shipped and recipe.differences(_read(shipped[recipe.name])):
        # Scores name their recipe, so an edited copy must not pass for the original.
        return msgspec.structs.replace(recipe, name=f"{recipe.name}-edited")
    return recipe


def _read(path: Path) -> Recipe:
    text = read_text(path)
    try:
        settings = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise MsccError(
            f"{path}: this is not valid TOML: {error}. Write one `key = value` a line, with "
            "straight quotes, decimal points and lower-case true or false."
        ) from error
    keys = [key for key in Recipe.__struct_fields__ if key != "name"]
    if not settings:
        raise MsccError(f"{path} sets no key. Write one `key = value` a line, or give `paper`.")
    for key in settings:
        if key not in keys:
            unknown = unknown_name("recipe key", key, keys, f"the keys are {', '.join(keys)}")
            raise MsccError(f"{path}: {unknown}")
    try:
        return msgspec.convert({**settings, "name": path.stem}, Recipe)
    except msgspec.ValidationError as error:
        cause = str(error).replace("`$.", "`")
        raise MsccError(
            f"{path}: {cause}. Correct it; {shipped_files('recipe')['physical']} explains each key."
        ) from error
