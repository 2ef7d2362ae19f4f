"""Random products of spins and of fermions, and all their measurements, against dense matrices.

The fermions here are operators on the whole Fock space, multiplied in the order written: nothing
is known of local forms, or of a sign on the last bond.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
import pytest
from marks import slow, slow_but

from mporg_hpc import Flag, Model, renormalize


class Kind(NamedTuple):
    dimension: int
    charges: list | None
    modulus: int
    parity: list | None
    lengths: tuple[int, ...]


KINDS = {
    "spins": Kind(2, None, 0, None, (5, 6, 7, 8)),
    "spins, U(1)": Kind(2, [1, -1], 0, None, (5, 6, 7, 8)),
    "clocks": Kind(3, [0, 1, 2], 3, None, (4, 5)),
    "fermions, paired": Kind(2, None, 0, [1, -1], (5, 6, 7, 8)),
    "fermions, U(1)": Kind(2, [0, 1], 0, [1, -1], (5, 6, 7, 8)),
    "fermions, filled first": Kind(2, [1, -1], 0, [-1, 1], (5, 6, 7)),
    "fermions, spinful": Kind(4, [(0, 0), (1, 0), (0, 1), (1, 1)], 0, [1, -1, -1, 1], (3, 4)),
    "fermions, one flavour counted": Kind(3, [0, 1, 0], 0, [1, -1, -1], (4, 5)),
}
BOUNDARIES = ["open", "periodic"]
QUICK = [
    ("spins, U(1)", "open"),
    ("clocks", "periodic"),
    ("fermions, U(1)", "periodic"),
    ("fermions, spinful", "open"),
]
METHODS = [{"algorithm": "exact"}, {"states": 256}, {"states": 32, "sweeps": 10, "cutoff": 0}]


class Dense:
    """A random model, one sample of it, and its solution."""

    def __init__(self, kind, seed, boundary):
        self.kind, self.rng = kind, np.random.default_rng(seed)
        self.d, self.length = kind.dimension, int(self.rng.choice(kind.lengths))
        self.parity = np.array(kind.parity or [1] * self.d)
        self.phase = 1j * (seed % 2)
        model = Model(self.d, charges=kind.charges, modulus=kind.modulus, parity=kind.parity)
        widest = min(5 if self.d == 2 else 3, self.length)
        terms = [[0], [0, 1], list(range(self.rng.integers(3, widest + 1)))]
        terms.append([0, int(self.rng.integers(2, widest))])
        couplings, self.bonds, self.matrix = {}, [0] * self.length, 0
        for name, offsets in zip("abcd", terms, strict=True):
            products = [p for _ in range(3) for p in self.product_and_conjugate(len(offsets))]
            coefficient = eval(f"lambda {name}: {name}")
            if len(offsets) == 2:
                model.bond_term(name, products, coefficient, distance=offsets[1])
            else:
                model.product_term(name, products, coefficient)
            couplings[name] = self.rng.normal(size=model.count(name, self.length, boundary))
            for i, value in enumerate(couplings[name]):
                sites = [(i + offset) % self.length for offset in offsets]
                term = value * sum(self.product(zip(p, sites, strict=True)) for p in products)
                self.matrix = self.matrix + term
                self.bonds[i] = self.bonds[i] + term * (len(offsets) > 1)
        self.chain = model.sample(self.length, boundary=boundary, **couplings)
        self.levels, vectors = np.linalg.eigh(self.matrix)
        self.vector = vectors[:, 0]

    def random(self):
        matrix = np.tensordot([1, self.phase], self.rng.normal(size=(2, self.d, self.d)), 1)
        return matrix / self.d

    def product_and_conjugate(self, width):
        """Factors of definite charge and parity, which add up to none."""
        charges = np.reshape(self.kind.charges or [0] * self.d, (self.d, -1))
        table = np.column_stack([charges, self.parity < 0])
        periods = [self.kind.modulus or 1000] * charges.shape[1] + [2]
        added = (table[:, None] - table) % periods
        while True:
            chosen = added[tuple(self.rng.integers(self.d, size=(2, width)))]
            if not (chosen.sum(axis=0) % periods).any():
                break
        factors = [2 * self.random() * (added == q).all(axis=2) for q in chosen]
        first, *rest = (factor.conj().T for factor in factors)
        reversal = (-1) ** (chosen[:, -1].sum() // 2)
        return factors, [reversal * first, *rest]

    def product(self, factors):
        return self.applied(list(factors), np.eye(self.d**self.length))

    def applied(self, factors, image):
        """The product of (matrix, site) factors, times a vector or a matrix."""
        for matrix, site in reversed(factors):
            odd = matrix * (self.parity[:, None] != self.parity)
            string = functools.reduce(np.kron, [self.parity] * site, np.ones(1))
            signed = matrix - odd + string[:, None, None] * odd
            image = (signed @ image.reshape(len(string), self.d, -1)).reshape(image.shape)
        return image

    def mean(self, *factors):
        return np.vdot(self.vector, self.applied(factors, self.vector))

    def density(self, sites):
        """Neighbouring modes are swapped until `sites` come first."""
        tensor, order = self.vector.reshape([self.d] * self.length), list(range(self.length))
        swap = 1 - 2 * np.outer(self.parity < 0, self.parity < 0)
        for goal, site in enumerate(sites):
            for n in range(order.index(site), goal, -1):
                signs = swap.reshape(swap.shape + (1,) * (self.length - n - 1))
                tensor = (tensor * signs).swapaxes(n - 1, n)
                order[n - 1], order[n] = order[n], order[n - 1]
        rows = tensor.reshape(self.d ** len(sites), -1)
        return rows @ rows.conj().T

    def weights(self, sites):
        weights = np.linalg.eigvalsh(self.density(sites))[::-1]
        return weights[weights > 1e-14]


def renyi(weights, order):
    if order in (1, np.inf):
        return -weights @ np.log(weights) if order == 1 else -np.log(weights[0])
    return np.log(np.sum(weights**order)) / (1 - order)


def check_operators(dense, state, near):
    length, periodic, mean = dense.length, dense.chain.periodic, dense.mean
    energies = [np.vdot(dense.vector, np.dot(bond, dense.vector)).real for bond in dense.bonds]
    assert state.bond_energies() == near(energies[: length if periodic else -1])
    a, b = dense.random(), dense.random()
    for i, j in (0, length - 1), (length - 1, 1), (1, 1), (2, 1):
        assert state.correlation(a, i, b, j) == near(mean((a, i), (b, j)))
    for i in 0, length - 2 + periodic:
        assert state.expectation(np.kron(a, b), i) == near(mean((a, i), (b, (i + 1) % length)))
    changes = dense.parity[:, None] != dense.parity
    for part in [a * ~changes, a * changes][: 1 + changes.any()]:
        images = [dense.applied([(part, i)], dense.vector) for i in range(length)]
        pairs = [
            [
                np.vdot(images[i], images[(i + r) % length])
                for i in range(length - r * (not periodic))
            ]
            for r in range(length // 2 + 1 if periodic else length)
        ]
        found = state.correlations(part)
        assert found.mean == near([np.mean(values).real for values in pairs])
        if min(abs(value) for values in pairs for value in values) > 1e-3:
            logs = [np.log(np.abs(values)).mean() for values in pairs]
            assert found.mean_log / 1e3 == near(np.array(logs) / 1e3)


def check_entanglement(dense, state, near):
    length, rng = dense.length, dense.rng
    cuts = [dense.weights(range(cut)) for cut in range(1, length)]
    for order in 1, 2, 1.5, np.inf:
        assert state.entropy(order) == near([renyi(weights, order) for weights in cuts])
    assert state.entropy(0.5) == pytest.approx([renyi(w, 0.5) for w in cuts], abs=1e-4)
    found = state.schmidt_values(length // 2)
    assert found[:2] == near(cuts[length // 2 - 1][:2])
    assert found.sum() == pytest.approx(1)
    for start, size in itertools.product(range(length), (1, 2, length - 2)):
        if dense.chain.periodic or start + size <= length:
            weights = dense.weights([(start + n) % length for n in range(size)])
            order = 1 + start % 2
            assert state.interval_entropy(start, start + size, order) == near(renyi(weights, order))
    for count in range(1, 6 if dense.d == 2 else 4):
        sites = rng.permutation(length)[:count].tolist()
        assert abs(state.density_matrix(sites) - dense.density(sites)).max() == near(0)


def check(kind, seed, boundary, methods=METHODS):
    dense = Dense(KINDS[kind], seed, boundary)
    gap = dense.levels[1] - dense.levels[0]
    for method in methods:
        state = renormalize(dense.chain, **method)
        near = functools.partial(pytest.approx, abs=1e-3 if "sweeps" in method else 1e-8)
        assert state.energy == pytest.approx(dense.levels[0], abs=1e-7)
        if gap < 1e-10:
            assert Flag.GAP_UNRESOLVED in state.flags
            continue
        assert state.gap == pytest.approx(gap, rel=1e-2 if "sweeps" in method else 1e-6)
        check_operators(dense, state, near)
        check_entanglement(dense, state, near)
    return gap > 1e-10


@pytest.mark.parametrize(
    ("kind", "boundary"), slow_but(QUICK, itertools.product(KINDS, BOUNDARIES))
)
def test_random_terms_match_dense_matrices(kind, boundary):
    assert any([check(kind, seed, boundary) for seed in range(2)])  # noqa: C419


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("kind", ["fermions, paired", slow("fermions, filled first")])
def test_each_sector_of_fermions_has_its_own_signs(kind, boundary):
    dense = Dense(KINDS[kind], 3, boundary)
    of_site = dense.kind.charges or [0, 1]
    totals = np.sum(list(itertools.product(of_site, repeat=dense.length)), axis=1)
    totals = totals if dense.kind.charges else totals % 2
    for charge in np.unique(totals).tolist():
        rows = np.flatnonzero(totals == charge)
        levels, vectors = np.linalg.eigh(dense.matrix[np.ix_(rows, rows)])
        dense.vector = np.zeros(len(totals), complex)
        dense.vector[rows] = vectors[:, 0]
        for method in METHODS[:2]:
            state = renormalize(dense.chain, charge=charge, **method)
            assert state.energy == pytest.approx(levels[0])
            check_operators(dense, state, functools.partial(pytest.approx, abs=1e-8))
