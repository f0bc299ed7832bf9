"""Access to the library colour-science, and a disk cache that avoids importing the library.

Importing colour-science takes longer than a small render, and changes global settings. So mscc
imports the library only through `import_colour`, and caches on disk the few arrays that mscc
computes with the library.

Each cached array is one file in the subfolder `.colour-science` of mscc's cache folder. The file's
name is the cache key. The file holds a checksum, followed by the array's shape and float64 values
in MessagePack format.
"""

import functools
import importlib.metadata
import os
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, ParamSpec

import msgspec
import numpy as np
import xxhash

from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.saving import cache_folder

_Parameters = ParamSpec("_Parameters")

_MAX_CACHE_FILES = 400
_CHECKSUM_BYTES = 16

_colour_was_imported_by_mscc = threading.Event()
"""Set if mscc was the first to import colour-science in this process."""


@functools.cache
def import_colour() -> Any:
    """Import and return `colour`, without its warnings or its change to numpy's print options."""
    if "colour" not in sys.modules:
        _colour_was_imported_by_mscc.set()
    with warnings.catch_warnings(), np.printoptions():
        warnings.simplefilter("ignore")
        import colour
    return colour


def cached_on_disk(
    function: Callable[_Parameters, FloatArray],
) -> Callable[_Parameters, FloatArray]:
    """Cache on disk the array that a function computes with colour-science.

    A cached array is used only if all of these are unchanged: every source file of `mscc_data`,
    the versions of colour-science, numpy and scipy, the function's name, and the arguments. In any
    doubt, and if the cache is damaged or cannot be read, the function is called again.

    Parameters
    ----------
    function
        A function at the top level of a module of `mscc_data`. Its result must depend only on its
        arguments, on the source code and on the three libraries: not on a data file, an
        environment variable or colour-science's domain-range scale. A call is cached only if each
        argument is None, a bool, int, float or str, a numeric array, or a list or tuple of these.

    Returns
    -------
    Callable
        The function with a cache. Its result is always a C-contiguous float64 array.

    Raises
    ------
    TypeError
        If the function is defined elsewhere, so that the cache could miss a change to it.
    """
    name = f"{function.__module__}.{function.__qualname__}"
    # The qualified name of a lambda contains "<lambda>", and of a nested function "<locals>".
    if not name.startswith("mscc_data.") or "<" in name:
        raise TypeError(f"{name} cannot be cached: it is not a top-level function of mscc_data")

    @functools.wraps(function)
    def cached_function(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> FloatArray:
        path = _cache_path(name, args, kwargs)
        values = _load_array(path) if path else None
        if values is None:
            values = np.ascontiguousarray(function(*args, **kwargs), np.float64)
            if path and _colour_seems_unmodified():
                _save_array(path, values)
        return values

    return cached_function


class _NoExactKeyError(Exception):
    """Something that decides a function's result cannot be identified exactly."""


def _cache_path(function_name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Path | None:
    """Return the cache file of one call, or None if the call must bypass the cache."""
    if _SOURCE_DIGEST is None:
        return None
    try:
        arguments = _describe_argument([args, list(kwargs.items())])
        key_parts = [_SOURCE_DIGEST, _library_versions(), function_name, arguments]
    except (_NoExactKeyError, importlib.metadata.PackageNotFoundError):
        return None
    key = xxhash.xxh3_128_hexdigest(msgspec.msgpack.encode(key_parts))
    return cache_folder() / ".colour-science" / key


def _describe_argument(value: Any) -> list[Any]:
    """Describe a value's type and content exactly, in a form that MessagePack can encode."""
    # Types are compared exactly, because a subclass, such as a masked array, can hold more state.
    value_type = type(value)
    if value_type in (type(None), bool, int, float, str):
        return [value_type.__name__, repr(value)]
    if value_type in (list, tuple):
        return [value_type.__name__, [_describe_argument(item) for item in value]]
    if value_type is np.ndarray and np.issubdtype(value.dtype, np.number):
        return ["ndarray", value.dtype.str, value.shape, value.tobytes()]
    raise _NoExactKeyError


@functools.cache
def _library_versions() -> tuple[str, str, str]:
    """Return the versions of colour-science, scipy and numpy, without importing the first two."""
    version = importlib.metadata.version
    return version("colour-science"), version("scipy"), np.__version__


def _digest_source_files() -> str | None:
    """Hash the names and contents of mscc_data's source files; return None if that fails."""
    package_folder = str(Path(__file__).parents[1])
    # Paths stay strings here, because `Path.rglob` would double the time of a few milliseconds.
    paths = []
    for folder, _, names in os.walk(package_folder):
        paths += [f"{folder}/{name}" for name in names if name.endswith(".py")]
    if not paths:  # The package is in a zip file, or was installed without its source.
        return None

    digest = xxhash.xxh3_128()
    for path in sorted(paths):
        try:
            with open(path, "rb") as file:  # noqa: PTH123
                content = file.read()
        except OSError:
            return None
        digest.update(os.fsencode(path.removeprefix(package_folder)))
        digest.update(xxhash.xxh3_128_digest(content))
    return digest.hexdigest()


# Computed on import, not on first use: by then the files may differ from the code that is running.
_SOURCE_DIGEST = _digest_source_files()


def _colour_seems_unmodified() -> bool:
    """Return whether results computed with colour-science here are fit for other processes."""
    # A program that imported colour-science before mscc did may have changed the library's tables:
    # `align` and `normalise` work in place. Such a program has no import left to avoid, either.
    if not _colour_was_imported_by_mscc.is_set():
        return False
    # An environment variable or a call can lower the precision of the whole library.
    return import_colour().constants.DTYPE_FLOAT_DEFAULT is np.float64


def _load_array(path: Path) -> FloatArray | None:
    """Read a cached array; return None if its file is missing, unreadable or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum = content[:_CHECKSUM_BYTES]
    payload = content[_CHECKSUM_BYTES:]
    if xxhash.xxh3_128_digest(payload) != checksum:
        return None
    shape, data = msgspec.msgpack.decode(payload)
    return np.frombuffer(data, "<f8").reshape(shape).astype(np.float64)


def _save_array(path: Path, values: FloatArray) -> None:
    """Add an array to the cache and delete the oldest files, unless the cache is read-only."""
    payload = msgspec.msgpack.encode((values.shape, values.astype("<f8").tobytes()))
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        oldest_first = sorted(path.parent.iterdir(), key=os.path.getmtime)
        for old_file in oldest_first[:-_MAX_CACHE_FILES]:
            old_file.unlink()
        # No temporary file is needed, because the checksum reveals a half-written file.
        path.write_bytes(xxhash.xxh3_128_digest(payload) + payload)
