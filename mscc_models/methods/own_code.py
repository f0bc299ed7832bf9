"""A user's method by its content: the statements, in their own files, that it is made of.

Nothing is run to find them. Comments, docstrings, and code that the method does not name are no
part of it, so that editing those costs no run.
"""

import ast
import importlib
import importlib.util
import re
import symtable
import sys
import sysconfig
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_PART = re.compile(r"(\w[\w.]*):(\w+)")
_NEVER_OWN = ("mscc_data", "mscc_models", "torch")

_as_imported: dict[str, bytes] = {}


def code_fingerprint(name: str) -> str:
    """Of `package.module:name`; empty if it has no file, as in a notebook."""
    from mscc_data.numerics.fingerprints import fingerprint  # It needs numpy; `--help` does not.

    statements = _Reach(name).statements
    return fingerprint(sorted(statements.values())) if any(statements.values()) else ""


def follow_edits(name: str) -> None:
    """Have a method's edited modules imported again, so that its fingerprint is of what runs."""
    sources = _Reach(name).sources
    if any(_as_imported.get(module, source) != source for module, source in sources.items()):
        for module in (m for m in sources if m in sys.modules and m != "__main__"):
            # Python knows its bytecode by the second and the size, which a quick edit leaves.
            if cached := getattr(sys.modules[module], "__cached__", None):
                Path(cached).unlink(missing_ok=True)
            del sys.modules[module]
            package, _, leaf = module.rpartition(".")
            getattr(sys.modules.get(package), "__dict__", {}).pop(leaf, None)
        importlib.invalidate_caches()
    _as_imported.update(sources)


class _Reach:
    """What a name leads to, by module, through names and imports."""

    def __init__(self, name: str) -> None:
        if str(Path.cwd()) not in sys.path:
            sys.path.append(str(Path.cwd()))  # A command, unlike `python`, does not look there.
        module, _, wanted = name.partition(":")
        self.sources: dict[str, bytes] = {}
        self._package = module.partition(".")[0]
        self._bodies: dict[str, list[tuple[set[str], ast.stmt]]] = {}
        self._kept: dict[str, dict[int, str]] = {}
        self._packages: dict[str, str] = {}
        self._visit(module, wanted)

    @property
    def statements(self) -> dict[str, list[str]]:
        """Each module's, in its order."""
        return {m: [kept[place] for place in sorted(kept)] for m, kept in self._kept.items()}

    def _visit(self, module: str, name: str) -> None:
        """Keep what defines or changes a name; for `*`, any name."""
        for place, (bound, statement) in enumerate(self._body(module)):
            is_wanted = bound and (name == "*" or bound & {name, "*"})
            if is_wanted and place not in self._kept.setdefault(module, {}):
                self._kept[module][place] = text = ast.unparse(statement)
                for used in _global_names(symtable.symtable(text, module, "exec")):
                    self._visit(module, used)
                for other, imported in self._imports(module, statement):
                    self._visit(other, imported)

    def _imports(self, module: str, statement: ast.stmt) -> Iterator[tuple[str, str]]:
        for node in ast.walk(statement):
            if isinstance(node, ast.Import):
                yield from ((alias.name, "*") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                origin = importlib.util.resolve_name(relative, self._packages[module])
                for alias in node.names:
                    yield from ((origin, alias.name), (f"{origin}.{alias.name}", "*"))
            elif isinstance(node, ast.Constant) and (part := _PART.fullmatch(str(node.value))):
                yield part[1], part[2]

    def _body(self, module: str) -> list[tuple[set[str], ast.stmt]]:
        if module not in self._bodies:
            self._bodies[module] = []
            if (file := _file_of(module)) and self._is_own(module, file):
                source = file.read_bytes()
                if module == "__main__":  # A script cannot be imported again.
                    source = _as_imported.get(module, source)
                self.sources[module] = source
                is_package = file.name == "__init__.py"
                self._packages[module] = module if is_package else module.rpartition(".")[0]
                self._bodies[module] = [(set(_bound(s)), s) for s in _statements(source, file)]
        return self._bodies[module]

    def _is_own(self, module: str, file: Path) -> bool:
        package = module.partition(".")[0]
        is_library = file.is_relative_to(sysconfig.get_path("stdlib")) or any(
            part in ("site-packages", "dist-packages") for part in file.parts
        )
        return package not in _NEVER_OWN and (package == self._package or not is_library)


def _file_of(module: str) -> Path | None:
    top, *parts = module.split(".")
    if module in sys.modules or top == "__main__" or not top:
        origin = getattr(sys.modules.get(module), "__dict__", {}).get("__file__")
    else:
        spec = importlib.util.find_spec(top)
        for part in parts:
            folders = list(spec.submodule_search_locations or ()) if spec else []
            spec = PathFinder.find_spec(part, folders)
        origin = spec.origin if spec else None
    return Path(origin) if origin and origin.endswith(".py") and Path(origin).is_file() else None


def _statements(source: bytes, file: Path) -> Iterator[ast.stmt]:
    """Those at the top, without docstrings and the script's own part; one for each import."""
    tree = ast.parse(source, file)
    for node in ast.walk(tree):
        if isinstance(node, _DEFINITIONS) and ast.get_docstring(node) is not None:
            node.body = node.body[1:] or [ast.Pass()]
    for statement in tree.body:
        if isinstance(statement, ast.Import):
            yield from (ast.Import([alias]) for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            yield from (
                ast.ImportFrom(statement.module, [a], statement.level) for a in statement.names
            )
        elif not (isinstance(statement, ast.If) and "__main__" in ast.unparse(statement.test)):
            yield statement


def _bound(node: ast.AST) -> Iterator[str]:
    """The names that a statement defines or changes, as `a = 1`, `a.b[0] = 1` and `a.add(1)` do."""
    if isinstance(node, _DEFINITIONS):
        yield node.name
    elif isinstance(node, ast.alias):
        yield node.asname or node.name.partition(".")[0]
    elif isinstance(getattr(node, "ctx", None), ast.Store) and not hasattr(node, "elts"):
        yield from re.findall(r"^\*?(\w+)", ast.unparse(node))
    elif isinstance(node, ast.Expr):
        yield from re.findall(r"^(?!mscc_|torch\b)(\w+)[\w.]*\.\w+\(", ast.unparse(node))
    else:
        for child in ast.iter_child_nodes(node):
            yield from _bound(child)


def _global_names(table: symtable.SymbolTable) -> Iterator[str]:
    for symbol in table.get_symbols():
        if symbol.is_referenced() and (symbol.is_global() or table.get_type() != "function"):
            yield symbol.get_name()
    for child in table.get_children():
        yield from _global_names(child)
