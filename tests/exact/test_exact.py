import itertools
import math

import numpy as np
import pytest
from chains import STRONG, WEAK, X, Z, dense_hamiltonian

from benchmarks import trust
from mporg_hpc import Flag, InputError, Model, ising, renormalize, xxz
from mporg_hpc.solve.free import FermionState
from mporg_hpc.solve.vector import VectorState


@pytest.mark.parametrize("length", [1, 2, 5, 11])
@pytest.mark.parametrize("couplings", [WEAK, STRONG, {"uniform": [-1, 1]}], ids=str)
def test_free_fermions_equal_diagonalization(length, couplings):
    chain = ising().sample(length, J=couplings, h=couplings)
    free, full = renormalize(chain, "exact"), VectorState(chain)
    assert (free.energy, free.gap) == pytest.approx((full.energy, full.gap), abs=1e-12)
    assert free.moments() == pytest.approx(full.moments(), abs=1e-10)
    assert free.entropy() == pytest.approx(full.entropy(), abs=1e-9)
    assert free.correlations().mean == pytest.approx(full.correlations().mean, abs=1e-10)


def test_a_cut_chain_has_no_correlations_across_the_cut():
    chain = ising().sample(6, J=[1, 0.5, 0, 2, 1], h=0.8)
    free = renormalize(chain, "exact")
    assert free.moments() == pytest.approx(VectorState(chain).moments())
    assert free.correlations().mean[3:] == pytest.approx(0)


def test_free_fermions_resolve_an_exponentially_small_gap():
    # Deep in the ordered phase the gap is 2 J (h / J)^L (1 - h^2 / J^2).
    gap = renormalize(ising().sample(100, J=1, h=0.1), "exact").gap
    assert math.log(gap) == pytest.approx(math.log(2 * 0.99) + 100 * math.log(0.1), abs=1e-9)


def clean_and_random_chains():
    signed = {"uniform": [-1, 1]}
    for length, boundary in itertools.product([3, 4, 5, 6, 8], ["open", "periodic"]):
        at = {"length": length, "boundary": boundary}
        for J, h in (signed, signed), (0.3, 0.3), (WEAK, 0), (-0.7, 0.2):
            yield ising().sample(J=J, h=h, **at)
        for J, h in (signed, signed), (signed, 0), (0.3, 0), (STRONG, 0.2), (1, 1), (0, signed):
            yield xxz().sample(J=J, h=h, delta=0, **at)


@pytest.mark.slow
def test_rings_and_xx_chains_equal_diagonalization():
    first, second = np.random.default_rng(0).standard_normal((2, 2, 2, 2)) @ [1, 1j]
    for chain in clean_and_random_chains():
        free, full = renormalize(chain, "exact"), VectorState(chain)
        assert isinstance(free, FermionState)
        assert free.flags == full.flags
        assert (free.energy, free.gap) == pytest.approx((full.energy, full.gap), nan_ok=True)
        if Flag.STATE_UNRESOLVED in free.flags:
            continue
        assert free.moments() == pytest.approx(full.moments(), abs=1e-10)
        assert free.entropy() == pytest.approx(full.entropy(), abs=1e-9)
        assert free.correlations().mean == pytest.approx(full.correlations().mean, abs=1e-10)
        for i, j in (0, 0), (0, 1), (2, 0), (1, chain.length - 1):
            expected = full.correlation(first, i, second, j)
            assert free.correlation(first, i, second, j) == pytest.approx(expected, abs=1e-10)
        factors = dict.fromkeys(range(chain.length), np.diag(first[0])) | {0: first, 2: second}
        assert free._product(factors) == pytest.approx(full._product(factors), abs=1e-10)


def test_the_gap_of_an_ordered_ring_is_resolved():
    # To leading order in h, the two states are joined by flipping the L spins in any order.
    length, h = 30, 1e-3
    gap = renormalize(ising().sample(length, J=1, h=h, boundary="periodic"), "exact").gap
    paths = math.comb(2 * length - 2, length - 1) / 4 ** (length - 1)
    assert gap == pytest.approx(2 * paths * h**length, rel=1e-5, abs=0)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_singlets_far_under_double_precision_are_found(boundary):
    # A rainbow: site i pairs with site 11 - i, each singlet 1e-12 weaker than the one inside it.
    J = [1e-54, 1e-42, 1e-30, 1e-18, 1e-6, 1, 1e-6, 1e-18, 1e-30, 1e-42, 1e-54, 1e-80]
    chain = xxz().sample(12, J=J[: 11 + (boundary == "periodic")], delta=0, boundary=boundary)
    state = renormalize(chain, "exact")
    assert state.gap == pytest.approx(0.5e-60, rel=1e-9, abs=0)
    assert [state.correlation("Sz", i, "Sz", 11 - i) for i in range(6)] == pytest.approx(
        [-0.25] * 6
    )


def test_a_cluster_is_seen_across_sites_that_are_frozen():
    chain = ising().sample(5, J=[1e-20, 1, 1, 1e-20], h=[1e-70, 1e3, 1e3, 1e3, 1e-70])
    state = renormalize(chain, "exact")
    assert state.correlations().mean[4] == pytest.approx(1)


def test_all_flip_correlations_equal_their_determinants():
    state = renormalize(ising().sample(75, J={"power": 4}, h={"power": 4}), "exact")
    pairs = [[state.correlation("z", i, "z", i + r) for i in range(75 - r)] for r in range(75)]
    assert state.correlations().mean == pytest.approx(list(map(np.mean, pairs)), abs=1e-12)


def own_ising(extra):
    model = Model(2, charges=[0, 1], modulus=2)
    model.bond_term("exchange", [(X, X)], lambda K: -K)
    model.site_term("field", Z + np.eye(2), lambda g: -g)
    if extra:
        model.bond_term("extra", [(Z, Z)], lambda K: 0.3 * K)
    model.order_parameter("s", X / 2)
    return model


def test_special_solvers_go_by_the_hamiltonian():
    plain, extended = (own_ising(extra).sample(8, K=WEAK, g=WEAK) for extra in (False, True))
    for chain in plain, extended:
        state = renormalize(chain, "exact")
        assert isinstance(state, FermionState) == (chain is plain)
        assert state.energy == pytest.approx(np.linalg.eigvalsh(dense_hamiltonian(chain))[0])
        assert state.moments() == pytest.approx(VectorState(chain).moments())
    built_in = ising().sample(8, J=plain.couplings["K"], h=plain.couplings["g"])
    own, expected = renormalize(plain, "sdrg"), renormalize(built_in, "sdrg")
    assert own.energy == pytest.approx(expected.energy - plain.couplings["g"].sum())
    assert own.moments()["s2"] == pytest.approx(expected.moments()["m2"] / 4)
    with pytest.raises(InputError, match="no other term"):
        renormalize(extended, "sdrg")


@pytest.mark.slow
def test_diagonalization_finds_the_gap_under_a_crowd_of_close_levels():
    chain = trust.draw(11300)[1]  # Potts, in a field that dwarfs the bonds
    exact, swept = renormalize(chain, "exact"), renormalize(chain, sweeps=10)
    assert (exact.energy, exact.gap) == pytest.approx((swept.energy, swept.gap), rel=1e-8)
