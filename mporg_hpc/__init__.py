"""Disorder averages of random quantum spin chains by MPO renormalization.

The names in `__all__` are the public interface. They and the subpackages load on first use, so that
the command line can set the number of BLAS threads before NumPy starts.
"""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from .analysis import crossings, exponents, plot, summary
    from .campaign import run
    from .errors import InputError, NumericalError
    from .flags import Flag
    from .models import Model, ashkin_teller, ising, xxz
    from .solve import renormalize
    from .store import load

_HOMES = {
    "analysis": ("crossings", "exponents", "plot", "summary"),
    "campaign": ("run",),
    "errors": ("InputError", "NumericalError"),
    "flags": ("Flag",),
    "models": ("Model", "ashkin_teller", "ising", "xxz"),
    "solve": ("renormalize",),
    "store": ("load",),
}

__all__ = [
    "Flag",
    "InputError",
    "Model",
    "NumericalError",
    "ashkin_teller",
    "crossings",
    "exponents",
    "ising",
    "load",
    "plot",
    "renormalize",
    "run",
    "summary",
    "xxz",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f".{module}", __name__), name)
    if name.isidentifier() and name[0] != "_" and importlib.util.find_spec(f"{__name__}.{name}"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
