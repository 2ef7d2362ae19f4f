"""What a job stores for one sample: the names and shapes of its columns, and their values."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from .errors import InputError, NumericalError
from .flags import Flag
from .measure.observables import DEFAULT_OBSERVABLES, OBSERVABLES, TABLE, Setting, Shapes
from .method import Method
from .models import Chain, Model
from .solve import check_method, check_size, solve

__all__ = ["DEFAULT_OBSERVABLES", "OBSERVABLES", "Record", "check", "columns", "evaluate"]


class Record(NamedTuple):
    """The columns of one sample, and its flags."""

    values: dict[str, float | np.ndarray]
    flags: int


def check(chain: Chain, method: Method, observables: Collection[str]) -> None:
    """Raise InputError if `evaluate` could not give what is asked. Nothing is solved."""
    check_method(chain, method)
    for name in observables:
        if needed := TABLE[name].lacking(chain):
            raise InputError(
                f'the observable "{name}" needs {needed}: remove it from run.observables'
            )
        if method.algorithm in TABLE[name].not_from:
            raise InputError(
                f'algorithm = "{method.algorithm}" does not give the observable "{name}": '
                "remove it from run.observables, or use algorithm 1, 2 or 3"
            )


def columns(
    model: Model, length: int, boundary: str, method: Method, observables: Collection[str]
) -> Shapes:
    """The shape of each column of a sample, in the order in which they are stored.

    Raises InputError for a size that cannot be solved.
    """
    check_size(model, length, method)
    setting = Setting(model, length, boundary == "periodic", method)
    shapes: Shapes = {}
    for name in TABLE:
        if name in observables:
            shapes |= TABLE[name].columns(setting)
    scalars = {name: shape for name, shape in shapes.items() if not shape}
    return scalars | dict.fromkeys(_details(method), ()) | shapes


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
    setting = Setting(chain.model, chain.length, chain.periodic, method)
    values: dict[str, float | np.ndarray] = {}
    for name in observables:
        values |= zip(TABLE[name].columns(setting), TABLE[name].values(state), strict=True)
    # One site needs no renormalization, and has no details but these.
    details = {"energy_rg": state.energy} | state.details
    values |= {name: float(details.get(name, 0)) for name in _details(method)}
    flags = state.flags if "gap" in observables else state.flags & ~Flag.GAP_UNRESOLVED
    return Record(values, int(flags))


def _details(method: Method) -> list[str]:
    if not method.renormalizes:
        return ["log_gap", "cluster_moment"] if method.algorithm == "sdrg" else []
    names = (
        ["energy_rg", "sweeps_made", "sweep_change", "discarded_weight", "largest_bond"]
        if method.sweeps
        else []
    )
    if method.algorithm == 3 or method.solver == "petsc":
        names.append("petsc_merges")
    return names
