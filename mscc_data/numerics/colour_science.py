"""The one way in to colour-science, which is slow to import and changes global settings."""

import functools
import importlib.metadata
import os
import sys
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

_Arguments = ParamSpec("_Arguments")
_MOST_FILES = 400


@functools.cache
def import_colour() -> Any:
    """The `colour` module, imported without its warnings or its change to numpy's printing."""
    with warnings.catch_warnings(), np.printoptions():
        warnings.simplefilter("ignore")
        import colour
    return colour


def remembered(derive: Callable[_Arguments, FloatArray]) -> Callable[_Arguments, FloatArray]:
    """Keep what a function derives from colour-science in the cache, to spare the import.

    It is kept by the arguments, the library's version and the text of the function's module.
    """

    @functools.wraps(derive)
    def recall(*arguments: _Arguments.args, **named: _Arguments.kwargs) -> FloatArray:
        asked = [_origin(derive.__module__), derive.__name__, arguments, named]
        key = xxhash.xxh3_128_hexdigest(msgspec.msgpack.encode(asked, enc_hook=_plain))
        if (values := _load(path := cache_folder() / ".colour-science" / key)) is None:
            _save(path, values := np.ascontiguousarray(derive(*arguments, **named), np.float64))
        return values

    return recall


@functools.cache
def _origin(module: str) -> tuple[str, str]:
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    return _version(), xxhash.xxh3_128_hexdigest(source)


@functools.cache
def _version() -> str:
    return importlib.metadata.version("colour-science")


def _plain(values: FloatArray) -> tuple[tuple[int, ...], bytes]:
    return values.shape, values.astype("<f8").tobytes()


def _load(path: Path) -> FloatArray | None:
    with suppress(OSError):
        content = path.read_bytes()
        if xxhash.xxh3_128_digest(content[16:]) == content[:16]:
            shape, data = msgspec.msgpack.decode(content[16:])
            return np.frombuffer(data, "<f8").reshape(shape).astype(np.float64)
    return None


def _save(path: Path, values: FloatArray) -> None:
    """In place, since the checksum tells a file that is not whole. The cache may be read-only."""
    content = msgspec.msgpack.encode(_plain(values))
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        for old in sorted(path.parent.iterdir(), key=os.path.getmtime)[:-_MOST_FILES]:
            old.unlink()
        path.write_bytes(xxhash.xxh3_128_digest(content) + content)
