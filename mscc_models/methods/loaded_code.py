"""The code of a module that has no source file, such as a notebook.

Such a module is known only by what Python has compiled: its functions, and its classes' methods.
"""

import inspect
from collections.abc import Iterator
from types import CodeType, ModuleType


def describe_code(module: ModuleType) -> str:
    """Return a text that changes if any function or class that the module defines is changed."""
    lines = []
    for name, value in sorted(vars(module).items()):
        # IPython keeps the results of earlier cells under names such as `_` and `_7`.
        is_cell_result = not name.strip("_0123456789")
        if _module_name_of(value) == module.__name__ and not is_cell_result:
            lines += [f"{name}: {line}" for line in _describe(value)]
    return "\n".join(lines)


def list_used_modules(module: ModuleType) -> list[str]:
    """Return the names of the modules that a module has imported, or has imported from."""
    return [_module_name_of(value) for value in vars(module).values()]


def _module_name_of(value: object) -> str:
    """Return the name of a module, or of the module that defines a function or a class."""
    if inspect.ismodule(value):
        return value.__name__
    if inspect.isclass(value) or inspect.isfunction(value):
        return value.__module__ or ""
    return ""


def _describe(value: object) -> Iterator[str]:
    """Describe a function's instructions and defaults, or a class's bases and methods."""
    if inspect.isclass(value):
        yield str([base.__qualname__ for base in value.__bases__])
        for name, member in sorted(vars(value).items()):
            # A nested class may refer back to this class, so only functions are followed.
            function = member.fget if isinstance(member, property) else member
            if not inspect.isclass(function):
                yield from (f"{name}: {line}" for line in _describe(function))
    elif callable(value) or isinstance(value, classmethod):
        function = inspect.unwrap(value)  # type: ignore[arg-type]
        if inspect.isfunction(function):
            defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
            yield str([item for item in defaults if isinstance(item, int | float | str)])
            yield from _describe_instructions(function.__code__)


def _describe_instructions(code: CodeType) -> Iterator[str]:
    """Describe compiled code without its line numbers and its cell, which change at every run."""
    yield f"{code.co_code.hex()} {code.co_names}"
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _describe_instructions(constant)
        elif isinstance(constant, frozenset):  # The order of a set differs between processes.
            yield str(sorted(map(repr, constant)))
        else:
            yield repr(constant)
