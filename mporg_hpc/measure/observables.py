"""The observables of a job. One entry in `TABLE` adds one: its columns, and their values."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import validate
from ..errors import InputError, suggest
from ..method import Method
from ..models import Chain
from ..models.cells import cell_shape
from ..models.definition import Definition
from ..models.fermions import parts
from ..rg.leaves import leaf_count
from ..thermal import probes
from .bonds import dimer_count
from .correlations import distance_count

Shapes = dict[str, tuple[int, ...]]


class Setting(NamedTuple):
    """What the shape of a column can depend on."""

    model: Definition
    length: int
    periodic: bool
    method: Method
    temperatures: Sequence[float] = ()

    @property
    def distances(self) -> tuple[int]:
        return (distance_count(self.length, self.periodic),)


class Observable(NamedTuple):
    """`values` takes a solved state, and gives one value for each of the `columns`, in order.

    If it is `thermal`, it takes the temperatures too.
    """

    columns: Callable[[Setting], Shapes]
    values: Callable[..., Iterable[float | np.ndarray]]
    not_from: tuple[str, ...] = ()  # the algorithms that cannot give it
    lacking: Callable[[Chain], str] = lambda chain: ""  # what it needs and this chain has not
    thermal: bool = False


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


def _lacks_flow(chain: Chain) -> str:
    fermion_ring = chain.periodic and chain.operators.parity is not None
    return "an open chain, if the sites are fermions" if fermion_ring else ""


def _missing(name: str, known: Collection[str]) -> str:
    return f"a model with an operator '{name}'" + (f" ({suggest(name, known)})" if known else "")


def _lacks_operator(name: str) -> Callable[[Chain], str]:
    def lacking(chain: Chain) -> str:
        operators = chain.model.operators
        if name not in operators:
            return _missing(name, operators)
        hermitian = np.allclose(operators[name], operators[name].conj().T, rtol=0, atol=1e-12)
        return "" if hermitian else f"'{name}' to be Hermitian, as columns are real"

    return lacking


def _profile(operator: str) -> Observable:
    return Observable(
        lambda at: {f"profile_{operator}": (at.length,)},
        lambda state: [state.profile(operator).real],
        ("sdrg",),
        _lacks_operator(operator),
    )


def _correlations_of(name: str) -> Observable:
    def lacking(chain: Chain) -> str:
        model = chain.model
        if name in model.orders:
            return ""
        if name not in model.operators:
            return _missing(name, [*model.operators, *model.orders])
        mixed = model.parity is not None and len(parts(model.operators[name], model.parity)) > 1
        return f"'{name}' to be even or odd" if mixed else ""

    return Observable(
        lambda at: {f"{log}correlation_{name}": at.distances for log in ("", "log_")},
        lambda state: state.correlations(name),
        ("sdrg",),
        lacking,
    )


def _renyi(order: str) -> Observable:
    return Observable(
        lambda at: {f"renyi_{order}": (at.length - 1,)},
        lambda state: [state.entropy(float(order))],
        ("sdrg",),
    )


def _spelled_order(text: str) -> str:
    try:
        order = float(text)
    except ValueError:
        order = math.nan
    if not order > 0:
        raise InputError(
            f"observables = 'renyi_{text}': give an order above 0, as in \"renyi_2\", "
            '"renyi_0.5" or "renyi_inf"'
        )
    return repr(order).removesuffix(".0")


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
    "energy_flow": Observable(_flow_columns, _flow, ("sdrg", "exact"), _lacks_flow),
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
    "thermodynamics": Observable(
        lambda at: dict.fromkeys(probes.columns(at.model), (len(at.temperatures),)),
        lambda state, temperatures: state.thermodynamics(temperatures).values(),
        thermal=True,
    ),
}
# Names such as "profile_x": by the word before the underscore, what follows it and what it makes.
FAMILIES = {
    "profile": ("<operator>", _profile),
    "correlations": ("<operator>", _correlations_of),
    "renyi": ("<order>", _renyi),
}
OBSERVABLES = tuple(name for name in TABLE if not TABLE[name].thermal)  # these need no further key
DEFAULT_OBSERVABLES = ("energy", "gap", "moments")


def observable(name: str) -> Observable:
    """An entry of the table, or a member of a family."""
    family, _, member = name.partition("_")
    return TABLE[name] if name in TABLE else FAMILIES[family][1](member)


def spelled(name: Any) -> str:
    """The name under which an observable is stored. Raises InputError for an unknown one."""
    family, joined, member = (name.strip() if isinstance(name, str) else "").partition("_")
    family = family.lower()
    if joined and family in FAMILIES and "/" not in member:
        return f"{family}_{_spelled_order(member) if family == 'renyi' else member}"
    patterns = [f"{family}_{member}" for family, (member, _) in FAMILIES.items()]
    return validate.choice("observables", name, (*TABLE, *patterns))


def in_order(names: Iterable[str]) -> list[str]:
    """Each name once: as in the table, and then the others by the alphabet."""
    chosen = set(names)
    return [name for name in TABLE if name in chosen] + sorted(chosen - TABLE.keys())
