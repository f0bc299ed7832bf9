"""Homographies, by name or from a user's `.npy` files."""

from pathlib import Path

import numpy as np

from mscc_data.catalogue.builtin import drawn_homographies
from mscc_data.catalogue.download import fetch
from mscc_data.catalogue.entries import entries, find_entry, slug
from mscc_data.credit import Credit, Homographies
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

_MOST_IN_A_FILE = 100_000


def find_homographies(name_or_path: str | Path) -> Homographies:
    """A catalogue's set, or the 3x3 matrices in a `.npy` file or a folder of them."""
    path = Path(name_or_path)
    if str(name_or_path) not in entries("homographies") and path.exists():
        files = sorted(path.glob("[!.]*.npy")) if path.is_dir() else [path]
        if not files:
            raise MsccError(f"{path} holds no .npy file. Save each 3x3 matrix with numpy.save.")
        name = path.resolve().name
        return _from_files(files, Credit(slug(Path(name).stem), name, source=name))
    entry = find_entry("homographies", str(name_or_path))
    if not entry.model:
        return _from_files(list(fetch(entry).values()), entry.credit)
    matrices = drawn_homographies(entry.model)
    return Homographies(matrices, tuple(map(str, range(len(matrices)))), entry.credit)


def _from_files(paths: list[Path], credit: Credit) -> Homographies:
    stacks = [_read(path) for path in paths]
    names = tuple(
        path.stem if len(stack) == 1 else f"{path.stem}[{index}]"
        for path, stack in zip(paths, stacks, strict=True)
        for index in range(len(stack))
    )
    return Homographies(np.concatenate(stacks), names, credit)


def _read(path: Path) -> FloatArray:
    remedy = f"Save one 3x3 matrix, or a stack of up to {_MOST_IN_A_FILE:,}, with numpy.save."
    try:
        # Mapped, so that the shape is known before anything is read.
        stored = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError) as error:
        raise MsccError(f"{path} is not a whole .npy file of numbers. {remedy}") from error
    fits = stored.shape[-2:] == (3, 3) and 0 < stored.size <= 9 * _MOST_IN_A_FILE
    if not fits or stored.dtype.kind not in "fiu":
        raise MsccError(f"{path} holds {stored.dtype} values of shape {stored.shape}. {remedy}")
    matrices = np.array(stored, np.float64).reshape(-1, 3, 3)
    if not np.isfinite(matrices).all() or (np.linalg.det(matrices) == 0).any():
        raise MsccError(f"{path} holds a matrix that cannot be inverted. Estimate it again.")
    return matrices
