"""The observables of a job. One entry in `TABLE` adds one: its columns, and their values."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..method import Method
from ..models import Chain, Model
from ..rg.leaves import leaf_count
from .correlations import distance_count

Shapes = dict[str, tuple[int, ...]]


class Setting(NamedTuple):
    """What the shape of a column can depend on."""

    model: Model
    length: int
    periodic: bool
    method: Method

    @property
    def distances(self) -> tuple[int]:
        return (distance_count(self.length, self.periodic),)


class Observable(NamedTuple):
    """`values` takes a solved state, and gives one value for each of the `columns`, in order."""

    columns: Callable[[Setting], Shapes]
    values: Callable[[Any], Iterable[float | np.ndarray]]
    not_from: tuple[str, ...] = ()  # the algorithms that cannot give it
    lacking: Callable[[Chain], str] = lambda chain: ""  # what it needs and this chain has not


def _moment_columns(setting: Setting) -> Shapes:
    return {f"{order}{power}": () for order in setting.model.orders for power in (2, 4)}


def _correlation_columns(setting: Setting) -> Shapes:
    names = [f"{log}correlation_{order}" for order in setting.model.orders for log in ("", "log_")]
    return dict.fromkeys(names, setting.distances)


def _correlations(state: Any) -> list[np.ndarray]:
    return [part for order in state.chain.operators.orders for part in state.correlations(order)]


def _lacks_string(chain: Chain) -> str:
    defined = chain.operators.string is not None
    return "" if defined else "a model that defines it, such as xxz with integer spin"


def _flow_columns(setting: Setting) -> Shapes:
    blocks = leaf_count(setting.length, setting.model.dimension, setting.method.states)
    return {"energy_flow": (max(1, blocks - setting.method.stop_at + 1),)}


def _flow(state: Any) -> list[np.ndarray]:
    return [np.array([state.energy]) if state.chain.length == 1 else state.energy_flow()]


TABLE = {
    "energy": Observable(lambda _: {"energy": ()}, lambda state: [state.energy]),
    "gap": Observable(lambda _: {"gap": ()}, lambda state: [state.gap]),
    "moments": Observable(_moment_columns, lambda state: state.moments().values()),
    "correlations": Observable(_correlation_columns, _correlations, ("sdrg",)),
    "string_order": Observable(
        lambda at: {"string_order": at.distances},
        lambda state: [state.string_order()],
        ("sdrg",),
        _lacks_string,
    ),
    "entropy": Observable(
        lambda at: {"entropy": (at.length - 1,)}, lambda state: [state.entropy()], ("sdrg",)
    ),
    "energy_flow": Observable(_flow_columns, _flow, ("sdrg", "exact")),
}
OBSERVABLES = tuple(TABLE)
DEFAULT_OBSERVABLES = ("energy", "gap", "moments")
