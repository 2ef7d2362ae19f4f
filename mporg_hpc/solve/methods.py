"""Solve one sample, by the method that is asked for."""

from typing import Any

from ..errors import InputError, suggest
from ..method import METHOD_DEFAULTS, Method
from ..models import Chain
from .clusters import ClusterState
from .free import FermionState
from .limits import check_method, is_free
from .renormalized import TreeState
from .state import State
from .swept import SweptState
from .vector import VectorState


def renormalize(
    chain: Chain, algorithm: int | str = 2, states: int = 8, *, gap: bool = True, **method: Any
) -> State:
    """The ground state of `chain`. The arguments are the keys of a job's `[method]` table.

    With sweeps, `gap=False` saves the work of sweeping the excited states too.
    """
    if not isinstance(chain, Chain):
        raise InputError("renormalize takes one sample of a model: pass model.sample(length, ...)")
    for key in method.keys() - METHOD_DEFAULTS.keys():
        raise InputError(f"'{key}' is not a setting of the method: {suggest(key, METHOD_DEFAULTS)}")
    return solve(chain, Method(algorithm, states, **method), gap)


def solve(chain: Chain, method: Method, gap: bool = True) -> State:
    """As `renormalize`. Every sample is checked: its couplings decide what can solve it."""
    check_method(chain, method)
    if method.algorithm == "sdrg":
        return ClusterState(chain)
    if method.algorithm == "exact" and is_free(chain):
        return FermionState(chain)
    if method.algorithm == "exact" or chain.length == 1:
        return VectorState(chain, method.sectors)
    return (SweptState if method.sweeps else TreeState)(chain, method, gap)
