"""block2's DMRG on our open chains, with all their symmetry. Needs the `bench` extra.

Sites are grouped, and each group is given in its own eigenbasis, which suits block2's diagonal
preconditioner. The start is the product of the groups' lowest states: a random one is far slower.
"""

import itertools
import math
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from pyblock2.driver.core import DMRGDriver, SymmetryTypes

from mporg_hpc.models import Chain
from mporg_hpc.rg.leaves import embedded, leaves

from .groups import order_sum

Term = tuple[str, list[int], float]


class Sites(NamedTuple):
    """A chain in block2's terms. Operators have one letter as their name."""

    vacuum: Any
    bases: list[list[tuple[Any, int]]]
    operators: list[dict[str, Any]]
    terms: list[Term]


def with_parities(driver: DMRGDriver, chain: Chain, group: int) -> Sites:
    """The Ising chain or two colors. The operator "m" is the sum of the order parameter."""
    driver.set_symmetry_groups("Z2", "Z2")
    sites = Sites(driver.bw.SX(0, 0), [], [], [])
    for i, block in enumerate(leaves(chain, chain.model.dimension**group)):
        charges = [(*charge, 0)[:2] for charge in block.leg.sectors.charges]
        ranked = sorted(range(len(charges)), key=charges.__getitem__)
        states = np.lexsort(block.leg.labels().T[::-1])
        total = order_sum(chain, block)
        named = {"": np.eye(len(states)), "H": np.diag(block.ground + block.levels)}
        named |= {"m": total, "M": total @ total}
        named |= dict(zip("abc", block.left, strict=False))
        named |= dict(zip("ABC", block.right, strict=False))
        sites.bases.append([(driver.bw.SX(*charges[s]), block.leg.sizes[s]) for s in ranked])
        sites.operators.append({name: a[np.ix_(states, states)] for name, a in named.items()})
        sites.terms.append(("H", [i], 1.0))
        sites.terms.extend(
            (bond, [i - 1, i], 1.0) for bond in ("Aa", "Bb", "Cc")[: len(block.left)]
        )
    return sites


def with_spin(driver: DMRGDriver, chain: Chain, group: int) -> Sites:
    """The spin-1/2 Heisenberg chain, by multiplets of SU(2) and reduced matrix elements.

    The `group` must be even, and divide the length.
    """
    driver.set_symmetry_groups("SU2", "SU2")
    spin = chain.model.operators

    def on(name: str, k: int) -> np.ndarray:
        return embedded(spin[name].real, 2**k, 2 ** (group - k - 1))

    raising, sz = (sum(on(name, k) for k in range(group)) for name in ("S+", "Sz"))
    tops = {}  # by twice the spin: the states of highest weight
    for twice in range(group % 2, group + 1, 2):
        columns = np.eye(2**group)[:, 2 * np.diag(sz) == twice]
        _, values, rows = np.linalg.svd(raising @ columns)
        tops[twice] = columns @ rows[np.count_nonzero(values > 1e-9) :].T
    basis = [(driver.bw.SX(twice, twice), top.shape[1]) for twice, top in tops.items()]
    s = np.repeat(np.array(list(tops)) / 2, [size for _, size in basis])
    vectors = {name: (on("Sz", k), on("S+", k)) for name, k in (("a", 0), ("A", group - 1))}
    vectors["m"] = tuple(
        sum((-1) ** k * on(name, k) for k in range(group)) for name in ("Sz", "S+")
    )
    sites, J = Sites(driver.bw.SX(0, 0), [], [], []), chain.couplings["J"]
    for i, start in enumerate(range(0, chain.length, group)):
        inner = 0 * sz
        for k, (a, b, weight) in itertools.product(
            range(group - 1), [("Sz", "Sz", 1), ("S+", "S-", 0.5), ("S-", "S+", 0.5)]
        ):
            inner = inner + J[start + k] * weight * on(a, k) @ on(b, k + 1)
        levels, turns = zip(*(np.linalg.eigh(t.T @ inner @ t) for t in tops.values()), strict=True)
        u = np.hstack([top @ turn for top, turn in zip(tops.values(), turns, strict=True)])
        named = {"": np.eye(len(s)), "H": (sites.vacuum, np.diag(np.concatenate(levels)))}
        for name, (z, plus) in vectors.items():
            named[name] = driver.bw.SX(2, 2), _reduced(s, u.T @ z @ u, u.T @ plus @ u)
        z, plus = vectors["m"]
        square = u.T @ (z @ z + (plus @ plus.T + plus.T @ plus) / 2) @ u
        named["M"] = sites.vacuum, square * (s[:, None] == s) / 3
        sites.bases.append(basis)
        sites.operators.append(named)
        sites.terms.append(("H", [i], 1.0))
        if i:
            sites.terms.append(("(A+a)0", [i - 1, i], -math.sqrt(3) * J[start - 1]))
    return sites


def _reduced(s: np.ndarray, sz: np.ndarray, raising: np.ndarray) -> np.ndarray:
    """The reduced elements of a spin, from its elements between states of highest weight."""
    result = np.zeros_like(sz)
    for (i, bra), (j, ket) in itertools.product(enumerate(s), repeat=2):
        if bra == ket > 0:
            result[i, j] = sz[i, j] * math.sqrt(1 + 1 / ket)
        elif bra == ket + 1:
            result[i, j] = -raising[i, j] / math.sqrt(2)
            result[j, i] = -result[i, j] * math.sqrt((2 * bra + 1) / (2 * ket + 1))
    return result


def _mpo(driver: DMRGDriver, terms: list[Term]) -> Any:
    builder = driver.expr_builder()
    for term in terms:
        builder.add_term(*term)
    return driver.get_mpo(builder.finalize(adjust_order=False))


def _start(driver: DMRGDriver, dimension: int, sites_updated: int) -> Any:
    """The first state of every site, with orthogonal random ones beside it."""
    state = driver.get_random_mps("KET", bond_dim=dimension if sites_updated == 1 else 2, dot=1)
    state.load_mutable()
    for place, tensor in enumerate(state.tensors):
        for sector in range(tensor.info.n):
            rows = np.array(tensor[sector])
            if place:
                rows[0], rows[0, 0] = 0, 1
                rows = np.linalg.qr(rows.T)[0].T
            else:
                rows /= 1000
                rows[0, 0] += not sector
            tensor[sector] = np.ascontiguousarray(rows)
    state.save_mutable()
    return state if sites_updated == 1 else driver.adjust_mps(state, dot=2)[0]


def passes(
    chain: Chain, group: int, dimension: int, sites_updated: int, residual: float, most: int = 40
) -> Iterator[tuple[float, float, Callable[[], float]]]:
    """After each pass: the time so far, the energy, and a function that measures m2.

    Building the Hamiltonian and measuring are not timed. One such run may be open at a time.
    """
    spinful = chain.operators.moduli == (0,)
    with tempfile.TemporaryDirectory() as scratch:
        symmetry = SymmetryTypes.SAnySU2 if spinful else SymmetryTypes.SAny
        driver = DMRGDriver(scratch=scratch, symm_type=symmetry, n_threads=1, stack_mem=2**29)
        driver.bw.b.Random.rand_seed(1)
        sites = (with_spin if spinful else with_parities)(driver, chain, group)
        count = len(sites.bases)
        driver.initialize_system(count, vacuum=sites.vacuum, target=sites.vacuum, hamil_init=False)
        driver.ghamil = driver.get_custom_hamiltonian(sites.bases, sites.operators, "")
        hamiltonian = _mpo(driver, sites.terms)

        def m2() -> float:
            terms = [("M", [i], 1.0) for i in range(count)]
            product = ("(m+m)0", -2 / math.sqrt(3)) if spinful else ("mm", 2.0)
            terms += [
                (product[0], list(pair), product[1])
                for pair in itertools.combinations(range(count), 2)
            ]
            copy = driver.copy_mps(state, "COPY")
            return driver.expectation(copy, _mpo(driver, terms), copy) / chain.length**2

        begun = time.process_time()
        state = _start(driver, dimension, sites_updated)
        driver.dmrg(
            hamiltonian, state, n_sweeps=-1, bond_dims=[dimension], noises=[0],
            thrds=[residual] * most, dav_max_iter=20, store_wfn_spectra=False,
        )  # fmt: skip
        solver, spent = driver._dmrg, 0.0  # n_sweeps = -1 only sets it up
        solver.me.init_environments(False)
        for done in range(most):
            energy = float(solver.solve(done + 1, done % 2 == 0, 0, done))
            spent += time.process_time() - begun
            yield spent, energy, m2
            begun = time.process_time()
