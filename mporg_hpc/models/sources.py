"""A user's functions, written "file.py:function" or "package.module:function"."""

import contextlib
import hashlib
import importlib
import inspect
import sys
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError, located, suggest
from .reach import Module, Reach, locate

REACH = " and what it uses"  # after a function's name, among the digests
_added: list[str] = []  # the folders that were put on sys.path here
_seen: dict[str, tuple[Path, str]] = {}  # by module, its file and digest when it was last needed


class Sources:
    """Loads functions from files relative to `base`, running each file once.

    `digests` has the SHA-256 of each function's file, of the user's modules that it imports, and
    of the part of all those that the function can reach.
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
        try:
            reach, file = self._trace(source, function_name)
            if source not in self._modules:
                _forget_stale(reach)
                with _without_bytecode():
                    load = self._run_file if source.endswith(".py") else importlib.import_module
                    self._modules[source] = load(source)
        except (Exception, SystemExit) as error:
            raise InputError(f"{key} = {name!r}: cannot load {source}: {located(error)}") from error
        module = self._modules[source]
        function: Any = getattr(module, function_name, None)
        if not callable(function):
            defined = [n for n, f in vars(module).items() if isinstance(f, types.FunctionType)]
            hint = f": {suggest(function_name, defined)}" if defined else ""
            raise InputError(
                f"{key} = {name!r}: {source} defines no function '{function_name}'{hint}"
            )
        self.digests[name] = _digest(file.read_bytes() if file else source.encode())
        self.digests[name + REACH] = _digest(reach.text if file else _text_of(function))
        for other in reach.modules.values():
            if other.file and other.file != file and other.file.is_file():
                depth = other.name.count(".") + 1 + bool(other.folders)
                folder = Path(source).parent if source.endswith(".py") else Path()
                shown = folder.joinpath(*other.file.parts[-depth:]).as_posix()
                self.digests[shown] = _digest(other.file.read_bytes())
        return function  # type: ignore[no-any-return]

    def _trace(self, source: str, function: str) -> tuple[Reach, Path | None]:
        """What the function reaches, and its file, if it has one."""
        if source.endswith(".py"):
            path = self._base / source
            _put_on_path(path.parent.resolve())
            reach, modules = Reach(beside=path.parent.resolve()), [Module("", path)]
        else:
            importlib.invalidate_caches()
            reach, modules = Reach(source.partition(".")[0]), locate(source, named=True)
            if not modules and (script := getattr(sys.modules.get(source), "__file__", None)):
                modules = [Module("", Path(script))]
        reach.follow(modules, function)
        file = modules[-1].file if modules else None
        return reach, file if file and file.is_file() else None

    def _run_file(self, source: str) -> types.ModuleType:
        path = self._base / source
        code = compile(path.read_bytes(), str(path), "exec")
        module = types.ModuleType(f"_mporg_model_{path.stem}")
        module.__file__ = str(path)
        sys.modules[module.__name__] = module
        exec(code, module.__dict__)
        return module


def _put_on_path(folder: Path) -> None:
    """Last, so that it hides no installed package, but before the folders of earlier files."""
    if str(folder) in _added or str(folder) not in sys.path:
        _added[:] = [str(folder), *(other for other in _added if other != str(folder))]
        sys.path[:] = [entry for entry in sys.path if entry not in _added] + _added
    importlib.invalidate_caches()


def _forget_stale(reach: Reach) -> None:
    """The digests are of the files as they are now, so that is what must run. A notebook may hold
    an older version, or another folder's file of the same name."""
    now = {
        module.name: (module.file, _digest(module.file.read_bytes()))
        for module in reach.modules.values()
        if module.name and module.file and module.file.is_file()
    }
    edited = any(_seen.get(name, state) != state for name, state in now.items())
    for name, module in reach.modules.items():
        if name and "." not in name and (edited or module.lies_in(reach.beside)):
            _forget(name)
    _seen.update(now)


def _forget(package: str) -> None:
    for loaded in [name for name in sys.modules if name.partition(".")[0] == package]:
        del sys.modules[loaded]


@contextlib.contextmanager
def _without_bytecode() -> Iterator[None]:
    """Many ranks may import at once, and a cache can outlive an edit within the same second."""
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = before


def _text_of(function: Callable[..., Any]) -> bytes:
    """Of one that was typed into a notebook or a prompt."""
    try:
        return inspect.getsource(function).encode()
    except (OSError, TypeError):
        return _compiled(getattr(function, "__code__", None)).encode()


def _compiled(code: Any) -> str:
    if not isinstance(code, types.CodeType):
        return repr(sorted(map(repr, code)) if isinstance(code, frozenset) else code)
    return repr((code.co_code, code.co_names, list(map(_compiled, code.co_consts))))


def _digest(source: bytes) -> str:
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()
