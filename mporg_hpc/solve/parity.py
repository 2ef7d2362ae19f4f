"""Fermions: the spin chains that stand for them, and the lowest of their states.

An open chain is one chain of spins. A ring is two, which differ in the sign of the last bond: one
holds the even states and one the odd, so each is solved in its own sector only.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..flags import Flag
from ..linalg.sectors import Charge
from ..method import Method
from ..models import Chain, fermions
from ..rg.truncation import RESOLUTION
from .limits import check_charge
from .network import NetworkState
from .state import State

Solve = Callable[[Chain, Method, bool], State]

_UNRESOLVED, _UNREFINED = 3, 50  # a gap, over the uncertainty of the two energies
_OF_ANY_SECTOR = Flag.UNCONVERGED | Flag.STATES_CAPPED | Flag.NEAR_POLE | Flag.MULTIPLET_CUT


def spin_chains(chain: Chain, method: Method) -> list[tuple[Chain, Method]]:
    """What to solve for `chain`. The parity is conserved even where `method` has no sectors."""
    operators, parity = replace(chain.operators, parity=None), chain.operators.parity
    assert parity is not None
    if charge := check_charge(chain, method):
        declared, moduli = chain.model.symmetry
        if operators.moduli != moduli or not np.array_equal(operators.charges, declared):
            raise InputError(
                f"charge = {method.charge!r}, but a term breaks that symmetry. Remove the key; or "
                "declare no charges, and fix the parity by charge = 0 or 1"
            )
        return [_in_sector(chain, method, charge)]
    if chain.periodic and method.algorithm == "sdrg":
        raise InputError('algorithm = "sdrg" cannot solve a ring of fermions: use algorithm 4')
    if method.sectors and not chain.periodic:
        return [(replace(chain, operators=operators), method)]
    operators = replace(chain.operators, charges=fermions.parity_charges(parity), moduli=(2,))
    chain, method = replace(chain, operators=operators), replace(method, sectors=True)
    if not chain.periodic:
        return spin_chains(chain, method)
    return [_in_sector(chain, method, (odd,)) for odd in (0, 1)]


def solve_fermions(chain: Chain, method: Method, gap: bool, solve: Solve) -> State:
    """The state of `chain`. `solve` sees spins only."""
    problems = spin_chains(chain, method)
    if len(problems) == 1:
        state = solve(*problems[0], gap)
    else:
        state = _lowest(chain, method, problems, gap, solve)
    if isinstance(state, NetworkState):
        state._solved_with = state.chain.operators
    state.chain = chain
    return state


def _in_sector(chain: Chain, method: Method, charge: Charge) -> tuple[Chain, Method]:
    operators, coefficients = chain.operators, chain.bond_coefficients
    if chain.periodic:
        charges, parity = operators.charges, operators.parity
        assert parity is not None
        total = fermions.parity_of(charge, chain.length, charges, operators.moduli, parity)
        coefficients = chain.signed_coefficients(-total)
    operators = replace(operators, parity=None)
    spins = replace(chain, operators=operators, bond_coefficients=coefficients)
    return spins, replace(method, charge=charge)


def _lowest(
    chain: Chain, method: Method, problems: list[tuple[Chain, Method]], gap: bool, solve: Solve
) -> State:
    """The lowest state of any of the problems, with the gap to the next of any."""
    later = gap and bool(method.sweeps)  # only the winner's excited states are worth sweeping
    states = [solve(*problem, gap and not later) for problem in problems]
    doubt = sum(_uncertainty(state, method) for state in states)
    lowest = min(state.energy for state in states)
    best = next(
        n for n, state in enumerate(states) if state.energy <= lowest + RESOLUTION * abs(lowest)
    )
    state, others = states.pop(best), states
    if later:
        state = solve(*problems[best], True)
    for other in others:
        state.flags |= other.flags & _OF_ANY_SECTOR
    across = min(other.energy for other in others) - state.energy
    if across < state.gap:  # never, if the gap is NaN
        state.gap = across if across > _UNRESOLVED * doubt else math.nan
        state.flags &= ~Flag.GAP_UNREFINED
        if math.isnan(state.gap):
            state.flags |= Flag.GAP_UNRESOLVED
        elif method.sweeps and across < _UNREFINED * doubt:
            state.flags |= Flag.GAP_UNREFINED
    return state


def _uncertainty(state: State, method: Method) -> float:
    """What rounding, and the sweeps if any, leave open of the energy."""
    relative = RESOLUTION + method.sweep_tolerance * bool(state.details.get("sweeps_made"))
    truncation = 4 * state.details.get("discarded_weight", 0.0)
    return relative * abs(state.energy) + (RESOLUTION + truncation) * state.chain.local_energy
