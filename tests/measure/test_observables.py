"""End-to-end correlations, profiles, bond energies, dimers and the twist, against dense algebra."""

import numpy as np
import pytest
import scipy.linalg
from chains import KINDS, STRONG, WEAK, chain_of_kind, dense_hamiltonian, on_sites
from marks import slow

from mporg_hpc import ising, renormalize, xxz
from mporg_hpc.measure import entropy
from mporg_hpc.method import Method
from mporg_hpc.sample import columns, evaluate

LENGTHS = {2: 6, 3: 4, 4: 3, 8: 3}


@pytest.mark.parametrize("method", [Method("exact"), Method(states=64)], ids=["exact", "tree"])
@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "three colors"])
def test_each_matches_a_dense_solution(kind, boundary, method):
    model = KINDS[kind][0]
    chain = chain_of_kind(kind, length := LENGTHS[model.dimension], boundary=boundary)
    psi = np.linalg.eigh(dense_hamiltonian(chain))[1][:, 0]

    def mean(matrix):
        return np.vdot(psi, matrix @ psi).real

    def bond(i, pairs):
        return sum(on_sites(chain, {i: a, (i + 1) % length: b}) for a, b in pairs)

    name = "Sz" if "Sz" in model.operators else next(iter(model.operators))
    operators, operator = chain.operators, model.operators[name]
    expected = {
        f"profile_{name}": [mean(on_sites(chain, {i: operator})) for i in range(length)],
        "bond_energies": [
            mean(bond(i, zip(row[:, None, None] * operators.first, operators.second, strict=True)))
            for i, row in enumerate(chain.bond_coefficients)
        ],
    }
    dimers = [bond(i, model.dimer) for i in range(len(chain.bond_coefficients))]
    expected["dimer_correlations"] = [
        np.mean([
            mean(a @ b) - mean(a) * mean(b)
            for a, b in zip(dimers, dimers[r:] + dimers[: r * chain.periodic], strict=False)
        ])
        for r in range(length // 2 + 1 if chain.periodic else length - 1)
    ]  # fmt: skip
    if name == "Sz":
        moment = sum((i + 1) * on_sites(chain, {i: operator}) for i in range(length))
        expected["twist"] = mean(scipy.linalg.expm(2j * np.pi * moment / length))
    names = [*expected, "end_to_end"]
    for order, (matrix, staggered) in model.orders.items():
        ends = mean(on_sites(chain, {0: matrix, length - 1: matrix}))
        expected[f"end_to_end_{order}"] = ends * (-1) ** (length - 1) if staggered else ends

    values = evaluate(chain, method, names).values
    assert {k: np.shape(v) for k, v in values.items()} == columns(
        model, length, boundary, method, names
    )
    for column, value in expected.items():
        assert values[column] == pytest.approx(value, abs=1e-9), column


def test_isolated_singlets():
    state = renormalize(xxz().sample(8, J=1, dimerization=1))
    assert state.bond_energies() == pytest.approx([-1.5, 0] * 3 + [-1.5])
    # S.S is sharp on a singlet, and has the variance 3/16 between two of them.
    assert state.dimer_correlations()[0] == pytest.approx(3 / 7 * 3 / 16)
    assert state.twist() == pytest.approx(np.cos(np.pi / 8) ** 4)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_bond_energies_add_up_on_a_truncated_tree(boundary):
    state = renormalize(xxz().sample(40, boundary=boundary, J=STRONG), states=10)
    assert state.bond_energies().sum() == pytest.approx(state.energy)
    assert state.profile("Sz")[7] == pytest.approx(state.expectation("Sz", 7), abs=1e-12)


@pytest.mark.parametrize("kind", ["xxz", slow("complex")])
def test_the_entropy_of_a_swept_ring_is_the_same_one_site_at_a_time(kind, monkeypatch):
    monkeypatch.setattr(entropy, "_LARGE", 0)
    for index in range(3):
        chain = chain_of_kind(kind, 12, index=index, boundary="periodic")
        state = renormalize(chain, sweeps=10, gap=False)
        assert state.entropy() == pytest.approx(renormalize(chain, "exact").entropy(), abs=1e-5)


def test_the_entropy_of_a_wide_comb_is_not_truncated():
    chain = xxz().sample(48, J=1, delta=0)
    state = renormalize(chain, sweeps=10, gap=False)
    assert state.details["largest_bond"] > 64
    assert state.entropy() == pytest.approx(renormalize(chain, "exact").entropy(), abs=1e-6)
    assert not state.flags


@pytest.mark.slow
def test_the_mean_end_to_end_correlation_of_the_critical_chain_falls_as_one_over_the_length():
    def mean(length):
        chains = (ising().sample(length, index=i, J=WEAK, h=WEAK) for i in range(400))
        return np.mean([renormalize(chain, "exact").end_to_end() for chain in chains])

    assert np.log(mean(64) / mean(16)) / np.log(4) == pytest.approx(-1, abs=0.15)
