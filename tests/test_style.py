"""The rules of style that ruff cannot check: `help()` is enough, and a line does one step."""

import ast
import dataclasses
import importlib
import inspect
import re
from pathlib import Path

import mscc_data
import mscc_models
from tests.released.interface import MODULES

ROOT = Path(__file__).parents[1]
SOURCE_FILES = sorted([*ROOT.glob("mscc_data/**/*.py"), *ROOT.glob("mscc_models/**/*.py")])


def public_values():
    for package in (mscc_data, mscc_models):
        yield from (getattr(package, name) for name in package.__all__)
    for module in map(importlib.import_module, MODULES):
        for name, value in vars(module).items():
            if not name.startswith("_") and getattr(value, "__module__", "") == module.__name__:
                yield value


def public_functions():
    """Yield the public functions, and the public methods of the public classes."""
    for value in public_values():
        members = vars(value) if inspect.isclass(value) else {"": value}
        for name, member in members.items():
            function = getattr(member, "__func__", member)
            if inspect.isfunction(function) and not name.startswith("_"):
                yield function


def section(value, *titles):
    """Return the text under these numpydoc headings."""
    parts = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(value) or "")
    return "".join(
        text for title, text in zip(parts[1::2], parts[2::2], strict=True) if title in titles
    )


def described_names(value, *titles):
    """Return the names that have an entry, followed by an indented description."""
    entries = re.findall(r"(?m)^(\S.*)\n {4}\S", section(value, *titles))
    return {name.strip("* ") for entry in entries for name in entry.partition(":")[0].split(",")}


def test_every_public_function_describes_its_parameters_and_its_result():
    missing = []
    for function in public_functions():
        signature = inspect.signature(function)
        names = set(signature.parameters) - {"self", "cls"}
        for name in sorted(names - described_names(function, "Parameters")):
            missing.append(f"{function.__qualname__}: {name}")
        has_result = signature.return_annotation not in (None, "None")
        # One sentence can say all about a function without parameters.
        if names and has_result and not section(function, "Returns", "Yields"):
            missing.append(f"{function.__qualname__}: Returns")
    assert missing == []


def test_every_public_class_describes_its_fields_or_its_parameters():
    missing = []
    for kind in filter(inspect.isclass, public_values()):
        if dataclasses.is_dataclass(kind):
            names = [field.name for field in dataclasses.fields(kind)]
        elif issubclass(kind, Exception):
            names = []
        else:
            names = inspect.signature(kind).parameters
        described = described_names(kind, "Parameters", "Attributes")
        missing += [f"{kind.__name__}: {n}" for n in names if n not in described and n[0] != "_"]
    assert missing == []


def test_a_docstring_names_the_type_that_its_function_returns():
    stale = []
    for path in SOURCE_FILES:
        for node in ast.walk(ast.parse(path.read_text())):
            if not isinstance(node, ast.FunctionDef):
                continue
            stated = re.search(r"(?m)^(?:Returns|Yields)\n-+\n(.*)", ast.get_docstring(node) or "")
            type_names = re.findall(r"\b[A-Z]\w+", stated[1]) if stated else []
            annotation = ast.unparse(node.returns)
            # These stand for a type of an optional library, and for the method's own class.
            if "Any" not in annotation and "Self" not in annotation:
                stale += [f"{node.name}: {name}" for name in type_names if name not in annotation]
    assert stale == []


def test_assignment_expressions_stand_only_in_conditions():
    misplaced = []
    for path in SOURCE_FILES:
        nodes = list(ast.walk(ast.parse(path.read_text())))
        conditions = [node.test for node in nodes if isinstance(node, ast.If | ast.While)]
        conditions += [test for n in nodes if isinstance(n, ast.comprehension) for test in n.ifs]
        allowed = {node for condition in conditions for node in ast.walk(condition)}
        for node in nodes:
            if isinstance(node, ast.NamedExpr) and node not in allowed:
                misplaced.append(f"{path.relative_to(ROOT)}:{node.lineno}")
    assert misplaced == []
