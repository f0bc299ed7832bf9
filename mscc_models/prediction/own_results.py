"""Telling the earlier results of `mscc-predict` from a user's files of the same names."""

from collections.abc import Iterable
from pathlib import Path

from mscc_data.formats import pictures
from mscc_data.runtime.overwriting import foreign_files_error
from mscc_models.prediction import array_files


def require_no_foreign_files(paths: Iterable[Path]) -> None:
    """Raise an `MsccError` if any of these files exists, and lacks the mark of a result."""
    if foreign := [path for path in paths if path.is_file() and not _is_own_result(path)]:
        raise foreign_files_error(foreign, "mscc-predict")


def _is_own_result(path: Path) -> bool:
    if path.suffix.lower() in pictures.SUFFIXES:
        return pictures.is_written_by_mscc(path)
    return array_files.is_written_by_mscc(path)
