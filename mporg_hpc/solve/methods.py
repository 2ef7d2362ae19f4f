"""Solve one sample, by the method that is asked for."""

from dataclasses import replace
from typing import Any

from ..errors import InputError, suggest
from ..method import METHOD_DEFAULTS, Method
from ..models import Chain
from .clusters import ClusterState
from .free import FermionState
from .grouped import needs_recasting, solve_recast
from .limits import check_charge, check_method, classical_spins, free_spins
from .renormalized import TreeState
from .state import State
from .swept import SweptState
from .vector import VectorState


def renormalize(
    chain: Chain,
    algorithm: int | str | Method = 2,
    states: int | None = None,
    *,
    gap: bool = True,
    **method: Any,
) -> State:
    """The ground state of `chain`. The arguments are the keys of a job's `[method]` table.

    In place of `algorithm`, a whole Method may be given; further keys then override its own.
    With sweeps, `gap=False` saves the work of sweeping the excited states too.
    """
    if not isinstance(chain, Chain):
        raise InputError("renormalize takes one sample of a model: pass model.sample(length, ...)")
    for key in method.keys() - METHOD_DEFAULTS.keys():
        raise InputError(f"'{key}' is not a setting of the method: {suggest(key, METHOD_DEFAULTS)}")
    if states is not None:
        method["states"] = states
    if isinstance(algorithm, Method):
        return solve(chain, replace(algorithm, **method), gap)
    return solve(chain, Method(algorithm, **method), gap)


def solve(chain: Chain, method: Method, gap: bool = True) -> State:
    """As `renormalize`. Every sample is checked: its couplings decide what can solve it."""
    state = _solve(chain, method, gap)
    state._asked = method
    return state


def _solve(chain: Chain, method: Method, gap: bool) -> State:
    if needs_recasting(chain, method):
        return solve_recast(chain, method, gap, solve)
    check_method(chain, method)
    if method.algorithm == "sdrg":
        return ClusterState(chain, classical_spins(chain))
    if method.algorithm == "exact" and (spins := free_spins(chain)):
        return FermionState(chain, spins, check_charge(chain, method))
    if method.algorithm == "exact" or chain.length == 1:
        return VectorState(chain, method.sectors, check_charge(chain, method))
    return (SweptState if method.sweeps else TreeState)(chain, method, gap)
