"""Reading a user's TOML file, such as a recipe or an experiment."""

import tomllib
from pathlib import Path
from typing import Any

from mscc_data.formats.text import read_text
from mscc_data.runtime.errors import MsccError

# The parser's time and memory grow with the square of a dotted key's length.
_MAX_TOML_BYTES = 10**6
_MAX_DOTS_PER_LINE = 1000


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file in any usual encoding. Raise an `MsccError` if the file is not valid."""
    text = read_text(path, _MAX_TOML_BYTES)
    too_deep = MsccError(
        f"{path}: its lists or tables are nested hundreds of levels deep, which no setting needs. "
        "Write one `key = value` on each line."
    )
    if any(line.partition("=")[0].count(".") > _MAX_DOTS_PER_LINE for line in text.splitlines()):
        raise too_deep
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:  # Besides bad syntax, this covers a number of thousands of digits.
        raise MsccError(
            f"{path}: this is not valid TOML: {error}. Write one `key = value` on each line, with "
            "straight quotes, decimal points and lower-case true or false."
        ) from error
