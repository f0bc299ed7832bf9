"""Public names that load on first use, so that `--help` and workers import only what they need."""

import importlib
from collections.abc import Callable
from typing import Any

from mscc_data.runtime.extras import install_advice


def lazy_names(package: str, homes: dict[str, str]) -> Callable[[str], Any]:
    """A package's `__getattr__`, given the module below it in which each name lives."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        try:
            return getattr(importlib.import_module(f"{package}.{homes[name]}"), name)
        except ModuleNotFoundError as error:
            if advice := install_advice(str(error.name).partition(".")[0]):
                error.add_note(advice)
            raise

    return find
