"""Lazy imports of a package's public names, so that `--help` and worker processes start fast."""

import importlib
from collections.abc import Callable
from typing import Any

from mscc_data.runtime.extras import install_advice


def lazy_names(package: str, module_by_name: dict[str, str]) -> Callable[[str], Any]:
    """Build a module-level `__getattr__` that imports each public name when the name is used.

    Parameters
    ----------
    package
        The package's `__name__`.
    module_by_name
        For each public name, the module that defines the name, relative to the package.

    Returns
    -------
    Callable
        The function to assign to the package's `__getattr__`. If an import fails for lack of an
        optional package, the function adds a note to the error on how to install that package.
    """

    def import_name(name: str) -> Any:
        if name not in module_by_name:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        try:
            module = importlib.import_module(f"{package}.{module_by_name[name]}")
            return getattr(module, name)
        except ModuleNotFoundError as error:
            missing_package = str(error.name).partition(".")[0]
            if advice := install_advice(missing_package):
                error.add_note(advice)
            raise

    return import_name
