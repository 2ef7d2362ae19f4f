"""From the model name in a job file to the function that builds it."""

import hashlib
import importlib
import inspect
import sys
import types
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError, suggest
from .builtin import ashkin_teller, ising, xxz
from .model import Model

REQUIRED = inspect.Parameter.empty
BUILT_IN: dict[str, Callable[..., Model]] = {
    "ising": ising,
    "ashkin-teller": ashkin_teller,
    "xxz": xxz,
}


@dataclass(frozen=True)
class ModelFactory:
    """A function that returns a Model. Its arguments, such as `colors`, are keys of the job."""

    name: str
    function: Callable[..., Model]
    digest: str = ""  # of a user's source file; empty for a built-in model
    _built: dict[str, Model] = field(default_factory=dict, repr=False, compare=False)

    @property
    def options(self) -> dict[str, Any]:
        """Each argument's default, or REQUIRED."""
        parameters = inspect.signature(self.function).parameters
        return {name: parameter.default for name, parameter in parameters.items()}

    def build(self, **options: Any) -> Model:
        """The model with these options, built once."""
        key = repr(sorted(options.items()))
        if key not in self._built:
            try:
                model = self.function(**options)
            except InputError:
                raise
            except Exception as error:
                raise InputError(f"model '{self.name}' failed with {options}: {error!r}") from error
            if not isinstance(model, Model):
                raise InputError(f"model '{self.name}' returned {model!r}: return a Model")
            self._built[key] = model
        return self._built[key]


def find_model(name: str, base: Path) -> ModelFactory:
    """A built-in model, "file.py:function" relative to `base`, or "package.module:function"."""
    spelled = str(name).strip().lower().replace("_", "-").replace(" ", "-")
    if spelled in BUILT_IN:
        return ModelFactory(spelled, BUILT_IN[spelled])
    source, colon, function_name = str(name).rpartition(":")
    if not colon:
        raise InputError(
            f"name = {name!r} is not a model: {suggest(name, BUILT_IN)} "
            '(your own is written "file.py:function")'
        )
    try:
        is_file = source.endswith(".py")
        module = _run_file(base / source) if is_file else importlib.import_module(source)
    except Exception as error:
        raise InputError(f"name = {name!r}: cannot load {source}: {error}") from error
    function = getattr(module, function_name, None)
    if not callable(function):
        raise InputError(f"name = {name!r}: {source} defines no function '{function_name}'")
    return ModelFactory(name, function, _digest(module))


def _run_file(path: Path) -> types.ModuleType:
    """Run a file as a module, writing no bytecode: many ranks may do this at once."""
    module = types.ModuleType(f"_mporg_model_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    exec(compile(path.read_bytes(), str(path), "exec"), module.__dict__)
    return module


def _digest(module: types.ModuleType) -> str:
    path = getattr(module, "__file__", None)
    source = Path(path).read_bytes() if path else module.__name__.encode()
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()
