"""From a job file to a results file, on one process or many.

The names load on first use: the command line imports the light modules here before NumPy.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .plan import rebuild_sample
    from .runner import run

__all__ = ["rebuild_sample", "run"]

_HOMES = {"rebuild_sample": "plan", "run": "runner"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
