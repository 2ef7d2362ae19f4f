"""What a job stores for one sample: the names and shapes of its columns, and their values."""

import functools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .errors import InputError, NumericalError, defined_at, located
from .measure.observables import (
    DEFAULT_OBSERVABLES,
    OBSERVABLES,
    Setting,
    Shapes,
    in_order,
    observable,
)
from .method import Method
from .models import Chain, Model
from .solve import State, solve
from .solve.grouped import check_chain, check_model
from .solve.thermal import check_thermodynamics

__all__ = ["DEFAULT_OBSERVABLES", "OBSERVABLES", "Record", "check", "columns", "evaluate"]

Own = Mapping[str, Callable[[State], Any]]  # a user's observables, by column


class Record(NamedTuple):
    """The columns of one sample, and its flags."""

    values: dict[str, float | np.ndarray]
    flags: int


def check(chain: Chain, method: Method, observables: Collection[str]) -> None:
    """Raise InputError if `evaluate` could not give what is asked. Nothing is solved."""
    check_chain(chain, method)
    for name in observables:
        if observable(name).thermal:
            check_thermodynamics(chain, method)
        if needed := observable(name).lacking(chain):
            raise InputError(
                f'the observable "{name}" needs {needed}: remove it from run.observables'
            )
        if method.algorithm in observable(name).not_from:
            raise InputError(
                f'algorithm = "{method.algorithm}" does not give the observable "{name}": '
                "remove it from run.observables, or use algorithm 1, 2, 3 or 4"
            )


def columns(
    model: Model,
    length: int,
    boundary: str,
    method: Method,
    observables: Collection[str],
    temperatures: Sequence[float] = (),
) -> Shapes:
    """The shape of each column of a sample, in the order in which they are stored.

    Raises InputError for a size that cannot be solved.
    """
    check_model(model, length, boundary == "periodic", method)
    setting = Setting(model, length, boundary == "periodic", method, temperatures)
    shapes: Shapes = {}
    for name in in_order(observables):
        shapes |= observable(name).columns(setting)
    scalars = {name: shape for name, shape in shapes.items() if not shape}
    return scalars | dict.fromkeys(_details(method, observables), ()) | shapes


def evaluate(
    chain: Chain,
    method: Method,
    observables: Collection[str],
    own: Own | None = None,
    temperatures: Sequence[float] = (),
) -> Record:
    """Solve one sample and measure it. Raises NumericalError if a solver fails."""
    try:
        return _evaluate(chain, method, observables, own or {}, temperatures)
    except np.linalg.LinAlgError as error:
        raise NumericalError(f"LAPACK failed: {error}") from error


def _evaluate(
    chain: Chain,
    method: Method,
    observables: Collection[str],
    own: Own,
    temperatures: Sequence[float],
) -> Record:
    state = solve(chain, method, gap="gap" in observables)
    if not math.isfinite(state.energy):
        raise NumericalError(f"the energy came out as {state.energy}")
    setting = Setting(chain.model, chain.length, chain.periodic, method, temperatures)
    values: dict[str, float | np.ndarray] = {}
    for name in observables:
        entry = observable(name)
        found = entry.values(state, temperatures) if entry.thermal else entry.values(state)
        values |= zip(entry.columns(setting), found, strict=True)
    # One site needs no renormalization, and has no details but these.
    details = {"energy_rg": state.energy, "correlation_floor": 1e-16} | state.details
    values |= {name: float(details.get(name, 0)) for name in _details(method, observables)}
    if "gap" not in observables:
        state._defer_gap(functools.partial(solve, chain, method))
    for name, function in own.items():
        values[name] = _measure_own(name, function, state)
    return Record(values, int(state.flags))


def _measure_own(name: str, function: Callable[[State], Any], state: State) -> float | np.ndarray:
    try:
        returned = function(state)
    except (NumericalError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"the observable '{name}' failed with {located(error)}") from error
    try:
        value = np.array(returned)
    except ValueError:
        value = np.array(None)
    if value.dtype.kind == "c" and (abs(value.imag) <= 1e-12 * np.maximum(1, abs(value))).all():
        value = value.real
    if value.dtype.kind not in "fiub":
        raise InputError(
            f"the observable '{name}'{defined_at(function)} returned {repr(returned)[:60]}: "
            "return a real number, or an array of them"
        )
    return value.astype(float) if value.ndim else float(value)


def _details(method: Method, observables: Collection[str]) -> list[str]:
    if method.algorithm == "sdrg":
        return ["log_gap", "cluster_moment"]
    if method.algorithm == "exact":
        correlated = any(name.startswith(("correlations", "end_to_end")) for name in observables)
        return ["correlation_floor"] * correlated
    names = []
    if method.sweeps:
        names += ["energy_rg", "sweeps_made", "sweep_change", "discarded_weight", "largest_bond"]
        names.append("correlation_floor")
    if method.algorithm == 4:
        names.append("dropped_amplitude")
    if method.algorithm == 3 or method.solver == "petsc":
        names.append("petsc_merges")
    return names
