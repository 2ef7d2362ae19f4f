"""From the model name in a job file to the function that builds it."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError, located, suggest
from .builtin import ashkin_teller, ising, xxz
from .model import Model
from .sources import Sources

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
            except (Exception, SystemExit) as error:
                if isinstance(error, InputError) and self.name in BUILT_IN:
                    raise
                given = f" at {options}" if options else ""
                raise InputError(
                    f"model '{self.name}'{given} failed with {located(error)}"
                ) from error
            if not isinstance(model, Model):
                raise InputError(f"model '{self.name}' returned {model!r}: return a Model")
            self._built[key] = model
        return self._built[key]


def find_model(name: str, base: Path | Sources) -> ModelFactory:
    """A built-in model, "file.py:function" relative to `base`, or "package.module:function"."""
    spelled = str(name).strip().lower().replace("_", "-").replace(" ", "-")
    if spelled in BUILT_IN:
        return ModelFactory(spelled, BUILT_IN[spelled])
    if ":" not in str(name):
        raise InputError(
            f"name = {name!r} is not a model: {suggest(name, BUILT_IN)} "
            '(your own is written "file.py:function")'
        )
    sources = base if isinstance(base, Sources) else Sources(base)
    return ModelFactory(name, sources.function("name", name))
