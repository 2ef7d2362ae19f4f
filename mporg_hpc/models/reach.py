"""The part of a user's code that one function can depend on, found without running any of it.

Each top-level statement of a file either only defines names, or may do anything. The function
reaches all of the second kind, and the definitions that it or those mention, through imports too.
So a new function beside it, or a mended one that it never calls, does not change it.
"""

import ast
import importlib.machinery
import importlib.util
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_PACKAGE = __name__.partition(".")[0]
_EVERY = "*"
_BY_TEXT = {"globals", "locals", "vars", "eval", "exec", "modules", "__dict__", "__globals__"}
_IMPORTS_BY_TEXT = {"import_module", "__import__", "spec_from_file_location", "run_path"}
_INSTALLED = re.compile(r"(site|dist)-packages")


class Module(NamedTuple):
    name: str
    file: Path | None  # None for a namespace package
    folders: tuple[str, ...] = ()  # of a package

    def lies_in(self, folder: Path | None) -> bool:
        places = self.folders or ([self.file] if self.file else [])
        return any(Path(place).parent.resolve() == folder for place in places)


class _Statement(NamedTuple):
    node: ast.AST
    text: str
    defines: frozenset[str] | None  # None if it may do more than that


def locate(name: str, named: bool = False, beside: Path | None = None) -> list[Module]:
    """The module, after the packages around it, as far as they exist. Nothing for the standard
    library and for what is installed, unless the job has `named` it or a file `beside` it."""
    top, *inner = name.split(".")
    if top in sys.stdlib_module_names or top in (_PACKAGE, "__main__", ""):
        return []
    try:
        # An imported module may be another folder's, and is then about to be replaced.
        spec = None if named else importlib.machinery.PathFinder.find_spec(top)
        spec = spec or importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return []
    found: list[Module] = []
    for depth in range(len(inner) + 1):
        if spec is None:
            break
        folders = tuple(spec.submodule_search_locations or ())
        file = Path(spec.origin) if spec.has_location and spec.origin else None
        found.append(Module(".".join([top, *inner[:depth]]), file, folders))
        place = str(file or folders)
        if not named and _INSTALLED.search(place) and not found[0].lies_in(beside):
            return []
        if depth < len(inner):
            spec = importlib.machinery.PathFinder.find_spec(inner[depth], list(folders))
            if spec and spec.origin is None:  # whose own list would look for a top-level package
                inside = [str(Path(folder, inner[depth])) for folder in folders]
                spec.submodule_search_locations = inside
    return found


class Reach:
    """`text` is all the code that was reached, and `modules` are those that were looked at."""

    def __init__(self, package: str = "", beside: Path | None = None) -> None:
        self.beside = beside
        self.modules: dict[str, Module] = {}
        self._package = package
        self._statements: dict[str, list[_Statement]] = {}
        self._kept: dict[str, set[int]] = {}
        self._wanted: set[tuple[str, str]] = set()
        self._pending: list[tuple[Module, str]] = []

    @property
    def text(self) -> bytes:
        parts = (
            self._statements[name][number].text
            for name in sorted(self._kept)
            for number in sorted(self._kept[name])
        )
        return "\n".join(parts).encode()

    def follow(self, modules: list[Module], name: str) -> None:
        """From a name in the last of the `modules`. The others are the packages around it."""
        self._enter(modules, name)
        while self._pending:
            module, name = self._pending.pop()
            for number, statement in enumerate(self._statements[module.name]):
                defines = statement.defines
                if defines is None or name in defines or name == _EVERY:
                    self._keep(module, number)
                elif not name:  # an import is run even if its names are never used
                    for imported, _ in self._imports(module, statement.node, top_only=True):
                        self._enter(imported, "")

    def _enter(self, modules: list[Module], name: str) -> None:
        for module in modules:
            if module.name not in self.modules:
                self.modules[module.name] = module
                self._statements[module.name] = list(_statements(module.file))
            self._want(module, "")
        if modules:
            self._want(modules[-1], name)
            self._want(modules[-1], "__getattr__")

    def _want(self, module: Module, name: str) -> None:
        if (module.name, name) not in self._wanted:
            self._wanted.add((module.name, name))
            self._pending.append((module, name))

    def _keep(self, module: Module, number: int) -> None:
        if number in self._kept.setdefault(module.name, set()):
            return
        self._kept[module.name].add(number)
        node = self._statements[module.name][number].node
        words = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        attributes = {part.attr for part in ast.walk(node) if isinstance(part, ast.Attribute)}
        for word in {_EVERY} if (words | attributes) & _BY_TEXT else words:
            self._want(module, word)
        for imported, name in self._imports(module, node):
            self._enter(imported, name)
        if (words | attributes) & _IMPORTS_BY_TEXT and module.file:
            # It could be any module nearby.
            package = module.name if module.folders else module.name.rpartition(".")[0]
            for file in sorted(module.file.parent.glob("*.py")):
                self._enter(self._locate(f"{package}.{file.stem}".lstrip(".")), _EVERY)

    def _imports(
        self, module: Module, node: ast.AST, top_only: bool = False
    ) -> Iterator[tuple[list[Module], str]]:
        for part in [node] if top_only else ast.walk(node):
            if isinstance(part, ast.Import):
                for alias in part.names:
                    found = self._locate(alias.name)
                    yield from ((found[: depth + 1], _EVERY) for depth in range(len(found)))
            elif isinstance(part, ast.ImportFrom):
                around = module.name.split(".") + ["__init__"] * bool(module.folders)
                base = around[: -part.level] if part.level else []
                source = ".".join([*base, *filter(None, [part.module])])
                for alias in part.names:
                    yield self._locate(source), alias.name
                    inner = self._locate(f"{source}.{alias.name}")
                    if inner and inner[-1].name == f"{source}.{alias.name}":
                        yield inner, _EVERY

    def _locate(self, name: str) -> list[Module]:
        return locate(name, name.partition(".")[0] == self._package, self.beside)


def _statements(file: Path | None) -> Iterator[_Statement]:
    try:
        source = file.read_bytes() if file else b""
    except OSError:  # as in a zip file
        return
    try:
        lines = importlib.util.decode_source(source).split("\n")
        body = ast.parse(source).body
    except (SyntaxError, ValueError):  # compiled code counts as a whole
        yield _Statement(ast.Pass(), source.hex(), None)
        return
    for node in body:
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            continue
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                one = ast.Import([alias])
                single = one if isinstance(node, ast.Import) else _only(node, alias)
                name = alias.asname or alias.name.partition(".")[0]
                acts = name == _EVERY or getattr(node, "module", "") == "__future__"
                yield _Statement(single, ast.unparse(single), None if acts else frozenset([name]))
            continue
        first = min(part.lineno for part in [node, *getattr(node, "decorator_list", ())])
        yield _Statement(node, "\n".join(lines[first - 1 : node.end_lineno]), _defines(node))


def _only(node: ast.ImportFrom, alias: ast.alias) -> ast.ImportFrom:
    return ast.ImportFrom(node.module, [alias], node.level)


def _defines(node: ast.stmt) -> frozenset[str] | None:
    def calls(part: ast.AST) -> bool:
        return any(isinstance(each, ast.Call | ast.NamedExpr) for each in ast.walk(part))

    if isinstance(node, ast.FunctionDef) and not node.decorator_list and not calls(node.args):
        return frozenset([node.name])
    if isinstance(node, ast.Assign) and (isinstance(node.value, ast.Lambda) or not calls(node)):
        names = [target.id for target in node.targets if isinstance(target, ast.Name)]
        return frozenset(names) if len(names) == len(node.targets) else None
    return None
