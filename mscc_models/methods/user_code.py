"""The source files of a user's method, and their fingerprint.

A user names a method as `package.module:name`. The method's source files are the file of that
module, and every file of the user's that it imports, directly or through other files. The
standard library, mscc and other installed packages do not count as the user's.

The fingerprint covers these files whole, so it also changes after an edit to code that the method
never runs. It leaves out only comments, docstrings and layout. The files are found by parsing
them, and none of the user's code is run here. A notebook has no file, so its compiled functions
and classes are taken instead.

Source text cannot show what a method reads from a data file or from the environment.
`training/method_values.py` looks for those values.
"""

import ast
import functools
import importlib
import importlib.util
import re
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from mscc_models.methods.loaded_code import describe_code, list_used_modules

# Earlier releases saved a fingerprint of single statements, which has no prefix.
_FINGERPRINT_PREFIX = "files:"
_LIBRARY_PACKAGES = ("mscc_data", "mscc_models", "torch")  # Even if they are in a checkout.
_INSTALLATION_FOLDERS = {"site-packages", "dist-packages"}
# A string `package.module:name`, by which a `Method` may name a class or a function.
_PART_NAME = re.compile(r"(?P<module>\w[\w.]*):\w+")
# The functions that import a module whose name is known only at run time.
_DYNAMIC_IMPORT = re.compile(r"\b(import_module|__import__)\b")

_imported_code: dict[str, str] = {}
"""For each of the user's modules, the normalised code that this process has imported."""


class _Source(NamedTuple):
    """A parsed source file."""

    code: str
    """The normalised code: without comments and docstrings, and in a standard layout."""
    imports: tuple[str, ...]
    """The absolute names of what the file imports. Some may name a function, not a module."""


def code_fingerprint(name: str) -> str:
    """Compute the fingerprint of the source files of a user's method.

    Parameters
    ----------
    name
        The method, as `package.module:name`.

    Returns
    -------
    str
        A fingerprint that depends neither on where the files are nor on their line endings. It
        is empty if the module cannot be found.
    """
    # Imported here because the module needs numpy, and `--help` does not.
    from mscc_data.numerics.fingerprints import fingerprint

    sources = find_user_sources(name)
    if "__main__" in sources:
        # A script cannot be imported again, so edits made while it runs have no effect.
        sources["__main__"] = _imported_code.get("__main__", sources["__main__"])
    if notebook := _find_module_without_file(name):
        sources[notebook.__name__] = describe_code(notebook)
    if not sources:
        return ""
    attribute = name.partition(":")[2]
    return _FINGERPRINT_PREFIX + fingerprint([attribute, sorted(set(sources.values()))])


def is_same_code(recorded: str | None, current: str | None) -> bool | None:
    """Compare two fingerprints of a method's code.

    Returns
    -------
    bool or None
        None if they cannot be compared: one is missing, or is of an earlier release's kind.
    """
    if all(value and value.startswith(_FINGERPRINT_PREFIX) for value in (recorded, current)):
        return recorded == current
    return None


def unload_if_edited(name: str) -> None:
    """Make Python import a method's modules again if any was edited since this process used it.

    Without this, a long-lived process would run the old code and record the new fingerprint.
    """
    sources = find_user_sources(name)
    if "__main__" in sources:  # A script cannot be imported again.
        _imported_code.setdefault("__main__", sources.pop("__main__"))
    if any(_imported_code.get(module, code) != code for module, code in sources.items()):
        for module in sources:
            _unload(module)
        importlib.invalidate_caches()
    _imported_code.update(sources)


def find_user_sources(name: str) -> dict[str, str]:
    """Return the normalised code of each module that the method `package.module:name` can use."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # An installed command does not look there by itself.
    method_module = name.partition(":")[0]
    method_package = method_module.partition(".")[0]
    sources: dict[str, str] = {}
    visited: set[str] = set()
    pending = [method_module]
    if notebook := _find_module_without_file(name):
        pending += list_used_modules(notebook)
    while pending:
        module = pending.pop()
        if not module or module in visited:
            continue
        visited.add(module)
        parent = module.rpartition(".")[0]
        pending.append(parent)  # Importing a module first runs its package's `__init__.py`.
        file = _find_user_file(module, method_package)
        if file is None:
            continue
        package = module if file.name == "__init__.py" else parent
        if module == "__main__":
            package = sys.modules[module].__package__ or ""  # Set by `python -m package.script`.
        source = _parse(file.read_bytes(), package)
        sources[module] = source.code
        pending += source.imports
        if _DYNAMIC_IMPORT.search(source.code):
            pending += _list_neighbouring_modules(file, package)
    return sources


def _find_module_without_file(name: str) -> ModuleType | None:
    """Return the module of the method `package.module:name`, if it is loaded but has no file."""
    module = sys.modules.get(name.partition(":")[0])
    file = getattr(module, "__file__", None)
    return None if file and Path(file).is_file() else module


def _find_user_file(module: str, method_package: str) -> Path | None:
    """Return a module's source file, or None if it has none or belongs to a library."""
    package = module.partition(".")[0]
    if package in _LIBRARY_PACKAGES:
        return None
    for file in _list_possible_files(module):
        if file.suffix == ".py" and file.is_file():
            is_installed = not _INSTALLATION_FOLDERS.isdisjoint(file.parts)
            is_library = is_installed or file.is_relative_to(sysconfig.get_path("stdlib"))
            # The method's own package is the user's even if it is installed.
            return file if package == method_package or not is_library else None
    return None


def _list_possible_files(module: str) -> Iterator[Path]:
    """Yield the paths that Python would try for a module, without importing its package."""
    if module in sys.modules:
        if file := getattr(sys.modules[module], "__dict__", {}).get("__file__"):
            yield Path(file)
        return
    package, *submodules = module.split(".")
    try:
        spec = importlib.util.find_spec(package)
    except ValueError:  # The package was not loaded by the import system, as a script is not.
        return
    if spec is None:
        return
    if submodules:
        for folder in spec.submodule_search_locations or ():
            path = Path(folder, *submodules)
            yield path / "__init__.py"
            yield path.with_suffix(".py")
    elif spec.origin:
        yield Path(spec.origin)


def _list_neighbouring_modules(file: Path, package: str) -> Iterator[str]:
    """Yield every module of a file's top-level package or, without a package, of its folder."""
    if not package:
        yield from (path.stem for path in file.parent.glob("*.py"))
        return
    top_folder = file.parents[package.count(".")]
    top_package = package.partition(".")[0]
    for path in top_folder.rglob("*.py"):
        parts = path.relative_to(top_folder).with_suffix("").parts
        yield ".".join([top_package, *parts]).removesuffix(".__init__")


@functools.cache
def _parse(content: bytes, package: str) -> _Source:
    """Parse a source file whose relative imports start from `package`."""
    try:
        tree = ast.parse(content)
    except (SyntaxError, ValueError):
        # If the method needs this file, importing the method reports the error.
        return _Source(str(content.splitlines()), ())
    imports: list[str] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imports += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # A relative import outside any package imports nothing.
                origin = importlib.util.resolve_name(
                    "." * node.level + (node.module or ""), package
                )
                imports += [f"{origin}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            if part := _PART_NAME.fullmatch(node.value):
                imports.append(part["module"])
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
            node.body = [statement for statement in node.body if not _is_docstring(statement)]
    return _Source(ast.unparse(tree), tuple(imports))


def _is_docstring(statement: ast.stmt) -> bool:
    """Tell whether a statement is only a string, which has no effect when it runs."""
    return (
        isinstance(statement, ast.Expr)
        and isinstance(statement.value, ast.Constant)
        and isinstance(statement.value.value, str)
    )


def _unload(module: str) -> None:
    """Remove an imported module, so that the next import reads its source file again."""
    loaded = sys.modules.pop(module, None)
    # Python trusts a bytecode file if the source has the same size and the same time to the
    # second. A quick edit may change neither.
    if bytecode_file := getattr(loaded, "__cached__", None):
        Path(bytecode_file).unlink(missing_ok=True)
    # `from package import module` would still find the module as an attribute of its package.
    package, _, attribute = module.rpartition(".")
    if package in sys.modules:
        vars(sys.modules[package]).pop(attribute, None)
