"""The rule that keeps a command from destroying a user's file.

A command replaces a file without asking if an option names that file, or if the command wrote the
file itself. Any other file is *foreign*, and is replaced only with `--overwrite`.
"""

from collections.abc import Sequence
from pathlib import Path

from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import format_count, format_names


def foreign_files_error(paths: Sequence[Path], command: str) -> MsccError:
    """Build the error for files that a command would replace, although it did not write them."""
    names = format_names([str(path) for path in paths])
    return MsccError(
        f"this would replace {format_count(len(paths), 'file')} that {command} did not write: "
        f"{names}. Choose another output, or add --overwrite."
    )
