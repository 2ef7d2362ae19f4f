"""The observables of a job. One entry in `TABLE` adds one: its columns, and their values."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .. import validate
from ..errors import suggest
from ..method import Method
from ..models import Chain
from ..models.cells import cell_shape
from ..models.definition import Definition
from ..rg.leaves import leaf_count
from .bonds import dimer_count
from .correlations import distance_count

PROFILE = "profile_"  # and then the name of any of the model's operators

Shapes = dict[str, tuple[int, ...]]


class Setting(NamedTuple):
    """What the shape of a column can depend on."""

    model: Definition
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
    model = setting.model
    cells = cell_shape(model.dimension, model.reach, setting.length, setting.periodic)
    blocks = leaf_count(*cells, setting.method.leaf_states)
    return {"energy_flow": (max(1, blocks - setting.method.stop_at + 1),)}


def _flow(state: Any) -> list[np.ndarray]:
    return [np.array([state.energy]) if state.chain.length == 1 else state.energy_flow()]


def _lacks_operator(name: str) -> Callable[[Chain], str]:
    def lacking(chain: Chain) -> str:
        operators = chain.model.operators
        if name not in operators:
            hint = f" ({suggest(name, operators)})" if operators else ""
            return f"a model with an operator '{name}'{hint}"
        hermitian = np.allclose(operators[name], operators[name].conj().T, rtol=0, atol=1e-12)
        return "" if hermitian else f"'{name}' to be Hermitian, as columns are real"

    return lacking


def _profile(operator: str) -> Observable:
    return Observable(
        lambda at: {PROFILE + operator: (at.length,)},
        lambda state: [state.profile(operator).real],
        ("sdrg",),
        _lacks_operator(operator),
    )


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
    "end_to_end": Observable(
        lambda at: {f"end_to_end_{order}": () for order in at.model.orders},
        lambda state: map(state.end_to_end, state.chain.operators.orders),
        ("sdrg",),
    ),
    "bond_energies": Observable(
        lambda at: {"bond_energies": (at.length if at.periodic else at.length - 1,)},
        lambda state: [state.bond_energies()],
        ("sdrg",),
    ),
    "dimer_correlations": Observable(
        lambda at: {"dimer_correlations": (dimer_count(at.length, at.periodic),)},
        lambda state: [state.dimer_correlations()],
        ("sdrg",),
    ),
    "twist": Observable(
        lambda _: {"twist": ()}, lambda state: [state.twist()], ("sdrg",), _lacks_operator("Sz")
    ),
}
OBSERVABLES = tuple(TABLE)
DEFAULT_OBSERVABLES = ("energy", "gap", "moments")


def observable(name: str) -> Observable:
    """An entry of the table, or a profile."""
    return _profile(name.removeprefix(PROFILE)) if name.startswith(PROFILE) else TABLE[name]


def spelled(name: Any) -> str:
    """The name under which an observable is stored. Raises InputError for an unknown one."""
    text = name.strip() if isinstance(name, str) else ""
    if text.lower().startswith(PROFILE) and "/" not in text:
        return PROFILE + text[len(PROFILE) :]
    return validate.choice("observables", name, (*OBSERVABLES, f"{PROFILE}<operator>"))


def in_order(names: Iterable[str]) -> list[str]:
    """Each name once: as in the table, and then the others by the alphabet."""
    chosen = set(names)
    return [name for name in TABLE if name in chosen] + sorted(chosen - TABLE.keys())
