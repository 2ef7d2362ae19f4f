"""The functions that a job names: its model, and a user's disorder and observables."""

import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..models import ModelFactory, find_model
from ..models.sources import Sources


@dataclasses.dataclass(frozen=True)
class Code:
    """`observables` are the user's, by column. `digests` are of all the user's source files."""

    factory: ModelFactory
    disorder: Callable[..., Any] | None
    observables: dict[str, Callable[..., Any]]
    digests: dict[str, str]


def load_code(tables: Mapping[str, Any], base: Path) -> Code:
    """The code of a job whose tables are in canonical form. It runs the user's files."""
    sources = Sources(base)
    return gathered(tables, find_model(tables["model"]["name"], sources), sources)


def gathered(tables: Mapping[str, Any], factory: ModelFactory, sources: Sources) -> Code:
    """As `load_code`, once the model has been loaded from `sources`."""
    name = tables["model"].get("disorder")
    is_function = isinstance(name, str) and "disorder" not in factory.options
    disorder = sources.function("disorder", name) if is_function else None
    observables = {
        column_of(name): sources.function("observables", name)
        for name in tables["run"]["observables"]
        if is_own(name)
    }
    return Code(factory, disorder, observables, sources.digests)


def is_own(observable: str) -> bool:
    return ":" in observable


def column_of(observable: str) -> str:
    return observable.rpartition(":")[2]
