import math
from fractions import Fraction

import numpy as np
import pytest
from chains import KINDS, STRONG, WEAK, chain_of_kind, twisted
from marks import slow
from reference import values_of

from mporg_hpc import Flag, InputError, ashkin_teller, ising, renormalize, xxz
from mporg_hpc.linalg.digits import fixed, refinement
from mporg_hpc.method import Method
from mporg_hpc.rg import escalation
from mporg_hpc.rg.leaves import leaves
from mporg_hpc.rg.loop import merge_all, renormalize_blocks
from mporg_hpc.rg.precise import Precise
from mporg_hpc.rg.recipe import Recipe

EXTREME = {"power": 8}
BOUNDARIES = ["open", "periodic"]


@pytest.fixture(params=["python", pytest.param("compiled", marks=pytest.mark.compiled)])
def kernels(request, monkeypatch):
    if request.param == "python":
        monkeypatch.setattr(fixed, "kernels", fixed)
    else:
        assert fixed.kernels is not fixed
    return fixed.kernels


def fractions(x):
    weights = [Fraction(1, 2 ** (52 * (k + 1))) for k in range(x.shape[-1])]
    return x.astype(object) @ np.array(weights)


@pytest.mark.parametrize("n", escalation.LADDER)
def test_products_equal_those_of_fractions(kernels, n):
    random = np.random.default_rng(n)
    a, b = (random.integers(-(2**53), 2**53, (*shape, n)) for shape in ((3, 4), (2, 4, 5)))
    a[0], a[1, :, :2], b[:, 1], b[0, 2, :, 1:] = 0, 0, 0, 0
    exact = fractions(a) @ fractions(b)
    assert abs(fractions(kernels.product(a, b)) - exact).max() < fixed.floor(n) / 8
    values = random.standard_normal(20) * 10.0 ** -random.integers(0, 8 * n, 20)
    assert (kernels.to_float(kernels.from_float(values, n)) == values).all()


def test_jacobi_splits_levels_that_doubles_cannot(kernels):
    matrix = kernels.from_float(np.array([[0.5, 1e-40, 0], [1e-40, 0.5, 0], [0, 0, 0.75]]), 4)
    ground, levels, vectors = refinement.diagonalize(matrix, [3])
    assert [ground, *kernels.to_float(levels)] == pytest.approx([0.5, 0, 2e-40, 0.25], abs=1e-58)
    assert abs(fractions(vectors).T @ fractions(vectors) - np.eye(3, dtype=int)).max() < 1e-58


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "complex"])
@pytest.mark.parametrize(
    "method", [Method(2, 6), Method(1, 4, gap_rule="cut", stop_at=3)], ids=["2", "1"]
)
def test_more_digits_change_nothing_that_doubles_resolve(kind, boundary, method):
    chain = chain_of_kind(kind, 11, boundary=boundary)
    double = renormalize_blocks(leaves(chain, method.states), chain.periodic, Recipe.of(method))
    arithmetic = Precise(4, double.scale)
    blocks = arithmetic.leaves(chain, method.states, True)
    precise = merge_all(blocks, chain.periodic, Recipe.of(method), None, arithmetic)
    assert np.array(precise.merges) == pytest.approx(np.array(double.merges), abs=1e-10)
    assert precise.root.ground == pytest.approx(double.root.ground, rel=1e-12)
    assert np.sort(precise.root.levels)[1] == pytest.approx(np.sort(double.root.levels)[1])


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("charge", [slow(None), 0, 2])
@pytest.mark.parametrize("model", ["ising", "xx"])
def test_untruncated_tiny_gaps_equal_those_of_free_fermions(model, boundary, charge):
    couplings = {"J": {"power": 60}, "boundary": boundary, "seed": 1}
    if model == "ising":
        chain = ising().sample(8, h={"power": 60}, **couplings)
    else:
        chain = xxz().sample(8, delta=0, **couplings)
    exact = values_of(renormalize(chain, "exact", charge=charge))
    found = values_of(renormalize(chain, states=16, precision="high", charge=charge))
    assert exact["gap"] < 1e-16
    for key in "energy", "gap", "m2":
        assert found[key] == pytest.approx(exact[key], rel=1e-6, abs=0)


@pytest.mark.parametrize("algorithm", [slow(1), 2])
def test_clusters_under_double_precision_are_found_or_flagged(algorithm):
    wrong = 0
    for index in range(6):
        chain = ising().sample(64, J=EXTREME, h=EXTREME, index=index)
        m2 = renormalize(chain, "exact").moments()["m2"]
        auto, double = (
            renormalize(chain, algorithm, precision=precision, gap_rule="cut", group_sites=False)
            for precision in ("auto", "double")
        )
        assert Flag.STATE_UNRESOLVED not in auto.flags
        assert auto.moments()["m2"] == pytest.approx(m2, rel=0.1)
        if double.moments()["m2"] != pytest.approx(auto.moments()["m2"], rel=0.02):
            wrong += 1
            assert Flag.STATE_UNRESOLVED in double.flags
    assert wrong


def test_an_ordered_chain_escalates_only_for_its_gap():
    # Here the band of domain walls, cut at 8 states, would make the gap 1e-54.
    chain = ising().sample(100, J=1, h=0.1)
    auto, high = (renormalize(chain, precision=precision) for precision in ("auto", "high"))
    assert auto.flags == Flag.GAP_UNRESOLVED
    assert (high.energy, high.moments()) == (auto.energy, auto.moments())
    assert auto.details["resolution"] > 1e-14
    assert math.log(high.gap / 1.98e-100) == pytest.approx(0, abs=0.1)


def test_two_free_colors_have_the_gap_of_one():
    couplings = {"J": STRONG, "h": 0.1}
    gap = renormalize(ashkin_teller(2).sample(40, epsilon=0, **couplings), precision="high").gap
    expected = renormalize(ising().sample(40, **couplings), "exact").gap
    assert expected < 1e-18
    assert math.log(gap / expected) == pytest.approx(0, abs=0.7)


def test_a_true_degeneracy_is_flagged_after_one_more_pass(monkeypatch):
    passes = []
    monkeypatch.setattr(
        escalation, "Precise", lambda n, scale: passes.append(n) or Precise(n, scale)
    )
    state = renormalize(xxz().sample(10, J=[1, 0.7, 0, 0.9, 0.6, 0, 1, 0.8, 0.5]))
    assert state.flags == Flag.STATE_UNRESOLVED | Flag.GAP_UNRESOLVED
    assert passes == [4]


def test_what_lies_past_the_cap_is_flagged():
    state = renormalize(ising().sample(14, J=WEAK, h=1e-20), 2, 2, sectors=False)
    assert state.flags == Flag.STATE_UNRESOLVED | Flag.GAP_UNRESOLVED
    assert state.details["resolution"] < 1e-240


def test_rounded_matrices_do_not_split_a_triplet():
    state = renormalize(xxz(1).sample(5, J=WEAK), states=27, precision="high")
    assert state.flags == Flag.GAP_UNRESOLVED
    assert sum(state.expectation("Sz", i) for i in range(5)) == pytest.approx(0, abs=1e-9)


def test_methods_without_more_digits_flag_the_sample():
    real = ising().sample(64, J=EXTREME, h=EXTREME)
    assert Flag.STATE_UNRESOLVED in renormalize(real, 3).flags
    complex_ = twisted().sample(64, J={"power": 20}, D=1e-40, h=0)
    assert Flag.STATE_UNRESOLVED in renormalize(complex_).flags
    with pytest.raises(InputError, match="precision"):
        renormalize(real, precision="quad")
