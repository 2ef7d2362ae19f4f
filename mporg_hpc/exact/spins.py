"""Reads a Hamiltonian of spins 1/2 off a chain's operators, whichever model made them.

With D = diag(1, -1), F the flip and Y = i F D, the chains that are free fermions are

    H = constant + sum field D + sum flip F F + sum twist Y Y

with twist = 0 (Ising), or twist = flip (XX).
"""

from typing import NamedTuple

import numpy as np

from ..models import Chain

_PAULIS = np.array([np.eye(2), np.diag([1, -1]), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
_ONE, _D, _F, _Y = range(4)
_ROUNDING = 1e-14  # of terms that cancel


class Spins(NamedTuple):
    """An Ising or XX chain. A ring has as many `flips` as `fields`."""

    constant: float
    fields: np.ndarray
    flips: np.ndarray
    conserving: bool  # XX, which conserves the number of fermions


def read_spins(chain: Chain) -> Spins | None:
    """None unless this is an Ising chain with order parameters along F, or an XX chain with
    diagonal ones."""
    operators = chain.operators
    if chain.model.dimension != 2 or chain.reach > 1 or operators.string is not None:
        return None
    on_sites = _totals(chain.site_coefficients, components(operators.site))
    pairs = components(operators.first)[:, :, None] * components(operators.second)[:, None]
    on_bonds = _totals(chain.bond_coefficients, pairs.reshape(-1, 16))
    nothing = np.zeros(len(chain.bond_coefficients))
    flips, twists = (on_bonds.pop(5 * axis, nothing) for axis in (_F, _Y))
    fields = on_sites.pop(_D, np.zeros(chain.length))
    constant = sum(float(np.sum(terms.pop(_ONE, 0.0))) for terms in (on_sites, on_bonds))
    if on_sites or on_bonds:
        return None
    orders = np.array([order.matrix for order in operators.orders.values()]).reshape(-1, 2, 2)
    axes = set(np.flatnonzero(components(orders).any(axis=0)))
    if axes <= {_F} and not twists.any():
        return Spins(constant, fields, flips, False)
    if axes <= {_ONE, _D} and (abs(flips - twists) <= _ROUNDING * abs(flips)).all():
        return Spins(constant, fields, flips, True)
    return None


def components(matrices: np.ndarray) -> np.ndarray:
    """Of each matrix, along 1, D, F and Y."""
    return np.einsum("pji,tij->tp", _PAULIS, matrices) / 2


def _totals(coefficients: np.ndarray, parts: np.ndarray) -> dict[int, np.ndarray]:
    """Along the chain, the coefficient of each product of Pauli matrices that is present."""
    totals = {}
    for index, column in enumerate(parts.real.T):  # Hermiticity cancels the imaginary parts
        if column.any():
            total = coefficients @ column
            if (abs(total) > _ROUNDING * (abs(coefficients) @ abs(column))).any():
                totals[index] = total
    return totals
