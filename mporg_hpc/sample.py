"""What a job stores for one sample: the names and shapes of its columns, and their values."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from .errors import InputError, NumericalError
from .flags import Flag
from .method import Method
from .models import Chain, Model
from .rg.leaves import leaf_count
from .solve import check_method, check_size, solve
from .state import distance_count

DEFAULT_OBSERVABLES = ("energy", "gap", "moments")
OBSERVABLES = (*DEFAULT_OBSERVABLES, "correlations", "entropy", "string_order", "energy_flow")


class Record(NamedTuple):
    """The columns of one sample, and its flags."""

    values: dict[str, float | np.ndarray]
    flags: int


def check(chain: Chain, method: Method, observables: Collection[str]) -> None:
    """Raise InputError if `evaluate` could not give what is asked. Nothing is solved."""
    check_method(chain, method)
    for name in observables:
        if name == "string_order" and chain.operators.string is None:
            raise InputError(
                'the observable "string_order" needs a model that defines it, such as xxz with '
                "integer spin: remove it from run.observables"
            )
        if (method.algorithm == "sdrg" and name not in DEFAULT_OBSERVABLES) or (
            method.algorithm == "exact" and name == "energy_flow"
        ):
            raise InputError(
                f'algorithm = "{method.algorithm}" does not give the observable "{name}": '
                "remove it from run.observables, or use algorithm 1, 2 or 3"
            )


def columns(
    model: Model, length: int, boundary: str, method: Method, observables: Collection[str]
) -> dict[str, tuple[int, ...]]:
    """The shape of each column of a sample, in the order in which they are stored.

    Raises InputError for a size that cannot be solved.
    """
    check_size(model, length, method)
    shapes: dict[str, tuple[int, ...]] = {n: () for n in ("energy", "gap") if n in observables}
    if "moments" in observables:
        shapes |= {f"{order}{power}": () for order in model._orders for power in (2, 4)}
    shapes |= dict.fromkeys(_details(method), ())
    distances = (distance_count(length, boundary == "periodic"),)
    if "correlations" in observables:
        for order in model._orders:
            shapes[f"correlation_{order}"] = shapes[f"log_correlation_{order}"] = distances
    if "string_order" in observables:
        shapes["string_order"] = distances
    if "entropy" in observables:
        shapes["entropy"] = (length - 1,)
    if "energy_flow" in observables:
        blocks = leaf_count(length, model.dimension, method.states)
        shapes["energy_flow"] = (max(1, blocks - method.stop_at + 1),)
    return shapes


def evaluate(chain: Chain, method: Method, observables: Collection[str]) -> Record:
    """Solve one sample and measure it. Raises NumericalError if a solver fails."""
    try:
        return _evaluate(chain, method, observables)
    except np.linalg.LinAlgError as error:
        raise NumericalError(f"LAPACK failed: {error}") from error


def _evaluate(chain: Chain, method: Method, observables: Collection[str]) -> Record:
    state = solve(chain, method, gap="gap" in observables)
    if not math.isfinite(state.energy):
        raise NumericalError(f"the energy came out as {state.energy}")
    values: dict[str, float | np.ndarray] = {
        name: getattr(state, name) for name in ("energy", "gap") if name in observables
    }
    if "moments" in observables:
        values |= state.moments()
    # One site needs no renormalization, and has no details but these.
    details = {"energy_rg": state.energy} | state.details
    values |= {name: float(details.get(name, 0)) for name in _details(method)}
    if "correlations" in observables:
        for order in chain.operators.orders:
            both = state.correlations(order)
            values[f"correlation_{order}"], values[f"log_correlation_{order}"] = both
    if "string_order" in observables:
        values["string_order"] = state.string_order()
    if "entropy" in observables:
        values["entropy"] = state.entropy()
    if "energy_flow" in observables:
        single = chain.length == 1
        values["energy_flow"] = np.array([state.energy]) if single else state.energy_flow()
    flags = state.flags if "gap" in observables else state.flags & ~Flag.GAP_UNRESOLVED
    return Record(values, int(flags))


def _details(method: Method) -> list[str]:
    if not method.renormalizes:
        return ["log_gap", "cluster_moment"] if method.algorithm == "sdrg" else []
    names = ["energy_rg", "sweeps_made", "sweep_change"] if method.sweeps else []
    if method.algorithm == 3 or method.solver == "petsc":
        names.append("petsc_merges")
    return names
