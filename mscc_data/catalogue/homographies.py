"""Finding the homographies that misalign a store, in the catalogue or in a user's `.npy` files."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from mscc_data.catalogue.builtin import draw_homographies
from mscc_data.catalogue.download import fetch
from mscc_data.catalogue.entries import entries, find_entry, slug
from mscc_data.credit import Credit, Homographies
from mscc_data.formats.passed_over import report_passed_over
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

_MAX_MATRICES_PER_FILE = 100_000


def find_homographies(name_or_path: str | Path) -> Homographies:
    """Find a set of homographies.

    Parameters
    ----------
    name_or_path
        A name of the catalogue, a `.npy` file, or a folder of such files. Each file holds one 3x3
        matrix or a stack of them.

    Returns
    -------
    Homographies
        The matrices, with their names and their credit.

    Raises
    ------
    MsccError
        If the name is unknown, if a download fails, or if a file holds anything but invertible 3x3
        matrices.
    """
    path = Path(name_or_path)
    if str(name_or_path) not in entries("homographies") and path.exists():
        return _read_user_path(path)

    entry = find_entry("homographies", str(name_or_path))
    if not entry.model:
        return _read_files(list(fetch(entry).values()), entry.credit)
    matrices = draw_homographies(entry.model)
    names = tuple(str(index) for index in range(len(matrices)))
    return Homographies(matrices, names, entry.credit)


def _read_user_path(path: Path) -> Homographies:
    """Read one file, or all the `.npy` files of a folder that are not hidden."""
    files = sorted(path.glob("[!.]*.npy")) if path.is_dir() else [path]
    if not files:
        raise MsccError(f"{path} holds no .npy file. Save each 3x3 matrix with numpy.save.")
    title = path.resolve().name
    credit = Credit(slug(Path(title).stem), title, source=title)
    if path.is_dir():
        others = sorted(set(path.glob("[!.]*")) - set(files))
        report_passed_over(path, others, "Only the .npy files in the folder itself are read.")
    homographies = _read_files(files, credit)
    return replace(homographies, is_users_own=not _are_catalogue_files(files))


def _are_catalogue_files(files: list[Path]) -> bool:
    """Return whether all files are copies of the catalogue's, as in the paper's repository."""
    known = {sha for entry in entries("homographies").values() for sha in entry.files.values()}
    return all(hashlib.sha256(file.read_bytes()).hexdigest() in known for file in files)


def _read_files(paths: list[Path], credit: Credit) -> Homographies:
    """Join the matrices of several files, and name each matrix after its file."""
    stacks = [_read_matrices(path) for path in paths]
    names = tuple(
        path.stem if len(stack) == 1 else f"{path.stem}[{index}]"
        for path, stack in zip(paths, stacks, strict=True)
        for index in range(len(stack))
    )
    return Homographies(np.concatenate(stacks), names, credit)


def _read_matrices(path: Path) -> FloatArray:
    """Read and check the matrices of one file, shaped (homography, 3, 3)."""
    remedy = (
        f"Save one 3x3 matrix of real numbers, or a stack of up to {_MAX_MATRICES_PER_FILE:,} such "
        "matrices, with numpy.save."
    )
    try:
        # A memory map gives the shape before any value is read, so a huge file costs nothing.
        stored = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError) as error:
        raise MsccError(
            f"{path} is incomplete, or is not a .npy file of numbers. {remedy}"
        ) from error

    matrix_count = stored.size // (3 * 3)
    has_valid_shape = stored.shape[-2:] == (3, 3) and 0 < matrix_count <= _MAX_MATRICES_PER_FILE
    has_real_numbers = stored.dtype.kind in "fiu"
    if not (has_valid_shape and has_real_numbers):
        raise MsccError(f"{path} holds {stored.dtype} values of shape {stored.shape}. {remedy}")

    matrices = np.array(stored, np.float64).reshape(-1, 3, 3)
    if not np.isfinite(matrices).all() or (np.linalg.det(matrices) == 0).any():
        raise MsccError(
            f"{path} holds a matrix that is not finite or cannot be inverted. Estimate that "
            "homography again."
        )
    return matrices
