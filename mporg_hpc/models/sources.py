"""A user's functions, written "file.py:function" or "package.module:function"."""

import ast
import hashlib
import importlib
import importlib.machinery
import os
import sys
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError, located, suggest

_PACKAGE = __name__.partition(".")[0]
_added: list[str] = []  # the folders that were put on sys.path here


class Sources:
    """Loads functions from files relative to `base`, running each file once.

    `digests` has the SHA-256 of each function's file, and of the files beside it that it imports.
    """

    def __init__(self, base: Path) -> None:
        self.digests: dict[str, str] = {}
        self._base = base
        self._modules: dict[str, types.ModuleType] = {}

    def function(self, key: str, name: str) -> Callable[..., Any]:
        """The function `name`, which the job gives under `key`."""
        source, _, function_name = name.rpartition(":")
        if not source:
            raise InputError(f'{key} = {name!r}: give your function as "file.py:function"')
        if source not in self._modules:
            try:
                is_file = source.endswith(".py")
                load = self._run_file if is_file else importlib.import_module
                self._modules[source] = load(source)
            except (Exception, SystemExit) as error:
                cause = located(error)
                raise InputError(f"{key} = {name!r}: cannot load {source}: {cause}") from error
        module = self._modules[source]
        function: Any = getattr(module, function_name, None)
        if not callable(function):
            defined = [n for n, f in vars(module).items() if isinstance(f, types.FunctionType)]
            hint = f": {suggest(function_name, defined)}" if defined else ""
            raise InputError(
                f"{key} = {name!r}: {source} defines no function '{function_name}'{hint}"
            )
        path = getattr(module, "__file__", None)
        self.digests[name] = _digest(Path(path).read_bytes() if path else source.encode())
        return function  # type: ignore[no-any-return]

    def _run_file(self, source: str) -> types.ModuleType:
        path = self._base / source
        code = compile(path.read_bytes(), str(path), "exec")
        folder = path.parent.resolve()
        _put_on_path(str(folder))
        for name, files in _neighbours(path, folder).items():
            # A notebook may hold an older version, or another folder's file of that name.
            for loaded in [n for n in sys.modules if n.partition(".")[0] == name]:
                del sys.modules[loaded]
            for file in files:
                shown = Path(source).parent / file.relative_to(folder)
                self.digests[shown.as_posix()] = _digest(file.read_bytes())
        module = types.ModuleType(f"_mporg_model_{path.stem}")
        module.__file__ = str(path)
        sys.modules[module.__name__] = module
        # No bytecode is written: many ranks may do this at once.
        before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        try:
            exec(code, module.__dict__)
        finally:
            sys.dont_write_bytecode = before
        return module


def _put_on_path(folder: str) -> None:
    """Last, so that it hides no installed package, but before the folders of earlier files."""
    if folder in _added or folder not in sys.path:
        _added[:] = [folder, *(other for other in _added if other != folder)]
        sys.path[:] = [entry for entry in sys.path if entry not in _added] + _added
    importlib.invalidate_caches()


def _neighbours(path: Path, folder: Path) -> dict[str, list[Path]]:
    """The modules in `folder` that `path` imports, directly or not, with the files of each."""
    found: dict[str, list[Path]] = {}
    pending = [path]
    while pending:
        for name in sorted(set(_imports(pending.pop())) - {_PACKAGE, *found}):
            if name in sys.stdlib_module_names:
                continue
            spec = importlib.machinery.PathFinder.find_spec(name)
            places = [*(spec.submodule_search_locations or [spec.origin or ""])] if spec else []
            for place in places:
                if place and Path(os.path.dirname(place)).resolve() == folder:
                    home = folder / os.path.basename(place)
                    found[name] = sorted(home.rglob("*.py")) if home.is_dir() else [home]
                    pending += [file for file in found[name] if file.suffix == ".py"]
    return found


def _imports(path: Path) -> Iterator[str]:
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):
        return  # importing it will say so
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _digest(source: bytes) -> str:
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()
