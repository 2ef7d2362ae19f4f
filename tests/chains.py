"""Small chains of every kind, and a dense solution of them that uses no symmetry."""

import functools

import numpy as np

from mporg_hpc import Model, ashkin_teller, ising, xxz

WEAK = {"uniform": [0.5, 2]}
STRONG = {"uniform": [0, 1]}

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])


@functools.cache
def twisted():
    """A complex model: XXZ with a Dzyaloshinskii-Moriya term, in a field."""
    model = Model(2, charges=[1, -1], operators={"x": X, "y": Y, "z": Z})
    model.bond_term("exchange", [(X, X), (Y, Y), (0.7 * Z, Z)], lambda J: J)
    model.bond_term("twist", [(X, Y), (-Y, X)], lambda D: D)
    model.site_term("field", Z, lambda h: -h)
    model.order_parameter("m", Z + 0.5 * X, staggered=True)
    model.string_order(Z, np.diag([1, -0.5]))
    return model


# name: (model, couplings, a length that dense algebra can take)
KINDS = {
    "ising": (ising(), {"J": WEAK, "h": WEAK}, 9),
    "ising in a field": (ising(), {"J": WEAK, "h": WEAK, "B": 0.05}, 9),
    "two colors": (ashkin_teller(2), {"J": STRONG, "h": 0.37, "epsilon": 0.7}, 5),
    "three colors": (ashkin_teller(3), {"J": STRONG, "h": 0.45, "epsilon": 2.0}, 3),
    "xxz": (xxz(0.5), {"J": WEAK, "delta": 0.6, "h": {"uniform": [-1, 2]}}, 9),
    "spin 1": (xxz(1), {"J": WEAK, "dimerization": 0.2}, 6),
    "complex": (twisted(), {"J": WEAK, "D": STRONG, "h": STRONG}, 8),
}


def chain_of_kind(kind, length=None, **more):
    model, couplings, small = KINDS[kind]
    return model.sample(length or small, **(couplings | more))


def on_sites(chain, factors):
    """The dense product of site operators, given by site."""
    identity = np.eye(chain.model.dimension)
    return functools.reduce(np.kron, [factors.get(i, identity) for i in range(chain.length)])


def dense_hamiltonian(chain):
    operators, total = chain.operators, 0 * on_sites(chain, {})
    for i, row in enumerate(chain.site_coefficients):
        total = total + on_sites(chain, {i: np.tensordot(row, operators.site, 1)})
    for i, row in enumerate(chain.bond_coefficients):
        j = (i + 1) % chain.length
        for J, a, b in zip(row, operators.first, operators.second, strict=True):
            total = total + J * on_sites(chain, {i: a @ b} if i == j else {i: a, j: b})
    return (total + total.conj().T) / 2


def xx_energy(chain):
    """The open XX chain as free fermions: all negative modes are filled."""
    hopping = np.diag(chain.couplings["J"] / 2, 1)
    return -abs(np.linalg.eigvalsh(hopping + hopping.T)).sum() / 2
