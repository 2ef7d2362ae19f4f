import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from chains import KINDS, STRONG, WEAK, chain_of_kind
from marks import slow
from reference import values_of

from mporg_hpc import Flag, InputError, ashkin_teller, ising, renormalize, xxz
from mporg_hpc.linalg import kernels, solvers
from mporg_hpc.linalg.digits import fixed
from mporg_hpc.linalg.solvers.lapack import FullSpectrum
from mporg_hpc.linalg.solvers.window import WindowSpectrum, up_to
from mporg_hpc.method import Method
from mporg_hpc.rg import escalation, low
from mporg_hpc.rg.block import pair_hamiltonian
from mporg_hpc.rg.leaves import leaves
from mporg_hpc.rg.loop import merge_all
from mporg_hpc.rg.precise import Precise
from mporg_hpc.rg.recipe import Recipe, is_regular

MODELS = Path(__file__).parents[2] / "jobs"
potts = runpy.run_path(str(MODELS / "potts.py"))["potts"]
LENGTHS = {"two colors": 6, "three colors": 4, "spin 1": 8}


def one_color(chain):
    return ising().sample(chain.length, J=chain.couplings["J"], h=chain.couplings["h"])


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_model_is_variational_and_near_the_exact_state(kind, boundary):
    chain = chain_of_kind(kind, LENGTHS.get(kind, 12), boundary=boundary)
    exact, state = renormalize(chain, "exact"), renormalize(chain, 4)
    assert not state.flags
    assert -1e-12 < state.energy - exact.energy < 1e-3 * abs(exact.energy)
    assert state.gap == pytest.approx(exact.gap, rel=0.05)
    assert state.moments() == pytest.approx(exact.moments(), rel=0.015)
    assert state.entropy() == pytest.approx(exact.entropy(), abs=0.02)
    assert state.correlations().mean == pytest.approx(exact.correlations().mean, abs=0.005)
    fields = [state.profile(term).real for term in chain.operators.site]
    on_sites = np.sum(np.transpose(fields) * chain.site_coefficients) if fields else 0
    assert on_sites + state.bond_energies().sum() == pytest.approx(state.energy, rel=1e-11)


@pytest.mark.parametrize(
    ("colors", "length", "error"), [(1, 160, 0.01), (2, 96, 0.015), (3, 32, 0.015)]
)
def test_long_critical_chains_have_the_order_and_the_gap_of_free_fermions(colors, length, error):
    for index in range(3):
        couplings = {"J": STRONG, "seed": 8, "index": index}
        chain = ising().sample(length, h=STRONG, **couplings)
        if colors > 1:
            chain = ashkin_teller(colors).sample(length, h=0.37, epsilon=0, **couplings)
        exact, state = renormalize(one_color(chain), "exact"), renormalize(chain, 4)
        assert not state.flags
        assert state.moments()["m2"] == pytest.approx(exact.moments()["m2"], rel=error)
        assert state.gap == pytest.approx(exact.gap, rel=0.25, abs=0)


def test_more_states_buy_accuracy():
    chain = ising().sample(64, J=WEAK, h=WEAK)
    exact, states = renormalize(chain, "exact"), [renormalize(chain, 4, n) for n in (4, 8, 16, 32)]
    errors = np.array([state.energy - exact.energy for state in states])
    assert (errors[1:] > 0).all() and (errors[1:] < errors[:-1] / 1.5).all()
    assert (np.diff([state.details["dropped_amplitude"] for state in states]) < 0).all()


@pytest.mark.parametrize(
    ("chain", "charge"),
    [
        (ising().sample(48, J=STRONG, h=STRONG), 1),
        (xxz().sample(48, J=STRONG, delta=0), 12),
        (ashkin_teller(2).sample(7, J=STRONG, h=0.37, epsilon=0.5), "0,1"),
    ],
)
def test_a_fixed_charge(chain, charge):
    found, exact = (values_of(renormalize(chain, way, charge=charge)) for way in (4, "exact"))
    for key, error in ("energy", 3e-4), ("m2", 0.01), ("gap", 0.1):
        assert found[key] == pytest.approx(exact[key], rel=error)


def test_a_charge_that_no_potential_favours_is_flagged():
    chain = xxz().sample(14, J=1, delta=-2, h={"uniform": [-1, 1]}, seed=3, index=3)
    assert Flag.STATE_UNRESOLVED in renormalize(chain, 4, charge=-6).flags


def test_further_neighbours():
    model = xxz()
    spins = [(model.operators[name],) * 2 for name in ("Sx", "Sy", "Sz")]
    model.bond_term("frustration", spins, lambda J2: J2, distance=2)
    chain = model.sample(14, J=WEAK, J2=0.3)
    found, exact = (values_of(renormalize(chain, way)) for way in (4, "exact"))
    for key, error in ("energy", 3e-4), ("m2", 0.01), ("gap", 0.05):
        assert found[key] == pytest.approx(exact[key], rel=error)


def test_slow_spins_that_do_not_fit_are_flagged(monkeypatch):
    weak_links = ashkin_teller(2).sample(128, J=STRONG, h=0.37, epsilon=0, seed=5, index=8)
    assert not renormalize(weak_links, 4).flags
    of = low.Accuracy.of
    monkeypatch.setattr(low.Accuracy, "of", lambda *given: of(*given)._replace(most_low=4, most=8))
    state = renormalize(weak_links, 4)
    assert Flag.STATES_CAPPED in state.flags
    assert state.details["dropped_amplitude"] > 0.5


@pytest.mark.parametrize("factor", [1e-90, 1e90])
def test_the_unit_of_energy_does_not_matter(factor):
    J, h = np.random.default_rng(0).uniform(0, 1, (2, 24))
    plain, scaled = (
        renormalize(ashkin_teller(2).sample(24, J=x * J[1:], h=x * h, epsilon=0.5), 4)
        for x in (1, factor)
    )
    assert scaled.energy / factor == pytest.approx(plain.energy, rel=1e-9)
    assert scaled.moments() == pytest.approx(plain.moments(), rel=1e-6)


@pytest.mark.parametrize("couplings", [{"J": 0, "h": 0}, {"J": 1, "h": 0}, {"J": 0, "h": 1}])
def test_classical_chains(couplings):
    chain = ising().sample(20, **couplings)
    assert renormalize(chain, 4).energy == pytest.approx(-19 * couplings["J"] - 20 * couplings["h"])


@pytest.mark.parametrize(
    "back_end", ["numpy", "digits", pytest.param("petsc", marks=pytest.mark.petsc)]
)
@pytest.mark.parametrize("kind", ["ising", "two colors", "xxz"])
def test_all_back_ends_keep_the_same_states(kind, back_end, monkeypatch):
    chain = chain_of_kind(kind, 12, seed=2)
    recipe = Recipe.of(Method(4), chain)
    expected = merge_all(leaves(chain, 1), False, recipe)
    if back_end == "digits":
        digits = Precise(3, expected.scale)
        found = merge_all(digits.leaves(chain, 1, True), False, recipe, None, digits)
    else:
        monkeypatch.setattr(kernels, "compiled", kernels.compiled if back_end == "petsc" else None)
        found = merge_all(leaves(chain, 1), False, recipe._replace(solver=back_end))
        assert all(step.by_petsc for step in found.steps) == (back_end == "petsc")
    assert expected.truncated
    assert found.root.ground == pytest.approx(expected.root.ground, rel=1e-10)
    assert [s.block.leg.sizes for s in found.steps[:-1]] == [
        s.block.leg.sizes for s in expected.steps[:-1]
    ]


@pytest.mark.compiled
@pytest.mark.parametrize("epsilon", [0, 0.8])
def test_the_matrix_free_solver_misses_no_level(epsilon):
    chain = ashkin_teller(2).sample(96, J=STRONG, h=0.37, epsilon=epsilon, seed=5, index=1)
    flow = merge_all(leaves(chain, 1), False, Recipe.of(Method(4), chain))
    pairs = [pair_hamiltonian(*step.block.children) for step in flow.steps]
    large = [pair for pair in pairs if solvers.WINDOW_FROM <= max(pair.dims) < 400][-6:]
    assert len(large) > 2
    for pair in large:

        def top(levels):
            return levels[0] + 0.3

        found = up_to(WindowSpectrum(pair, top, {3: 2}), top, {3: 2})
        right = up_to(FullSpectrum(pair), top, {3: 2})
        assert found.levels == pytest.approx(right.levels, abs=1e-11)


def test_scaled_digits_equal_those_of_integers():
    random = np.random.default_rng(0)
    for factor in 0.0, 1e-40, 3e-5, 0.7, 5.0, 1e17, 1e30:
        x = fixed.from_float(random.normal(size=(2, 3)) / max(1, factor), 4)
        factors = np.array([factor, -0.37 * factor])
        found = fixed.kernels.scaled(factors, x)
        assert abs(fixed.to_float(found - fixed.scaled(factors, x))).max() < fixed.floor(4)
        assert fixed.to_float(found) == pytest.approx(
            factors[:, None] * fixed.to_float(x), rel=1e-14
        )


@pytest.mark.parametrize("algorithm", [2, 4])
def test_only_the_merges_that_need_them_get_digits(algorithm):
    chain = ising().sample(128, J={"power": 4}, h={"power": 4}, seed=1)
    recipe = Recipe.of(Method(algorithm, group_sites=False), chain)
    double, counted = merge_all(leaves(chain, 1), False, recipe), []
    digits = Precise(6, double.scale)
    merged = digits._merged
    digits._merged = lambda *given: counted.append(1) or merged(*given)
    local = escalation._mended(chain, recipe, double, digits)
    everywhere = escalation._repeated(chain, recipe, double, Precise(6, double.scale))
    assert 0 < len(counted) < 45 and len(local.merges) == 127
    assert escalation._gap(local) < 1e-15
    assert escalation._gap(local) == pytest.approx(escalation._gap(everywhere), rel=0.01, abs=0)


@pytest.mark.parametrize("boundary", ["open", slow("periodic")])
@pytest.mark.parametrize(
    "method", [{}, slow({"charge": 1}), slow({"algorithm": 2, "precision": "high"})]
)
def test_sites_with_digits_join_blocks_without(method, boundary):
    for seed in range(2, 5):
        chain = ising().sample(40, seed=seed, J={"power": 10}, h={"power": 10}, boundary=boundary)
        exact = renormalize(chain, "exact", charge=method.get("charge"))
        state = renormalize(chain, **{"algorithm": 4} | method)
        double = renormalize(chain, **{"algorithm": 4} | method | {"precision": "double"})
        assert state.energy == pytest.approx(double.energy, rel=1e-4)
        assert state.gap == pytest.approx(exact.gap, rel=0.1, abs=0)
        if "algorithm" not in method:
            assert state.moments()["m2"] == pytest.approx(exact.moments()["m2"], rel=0.01)


def test_a_spin_flip_needs_digits_in_every_merge():
    chain = xxz().sample(48, J={"power": 12}, delta=0, seed=1)
    exact = renormalize(chain, "exact")
    assert exact.gap < 1e-25 and not is_regular(chain.operators)
    assert renormalize(chain, 4, precision="high").gap == pytest.approx(exact.gap, rel=0.25, abs=0)


def test_the_gap_does_not_change_the_state():
    chain = ising().sample(80, J=STRONG, h=0.1)
    alone, both = (renormalize(chain, 4, gap=gap) for gap in (False, True))
    assert (alone.energy, alone.moments()) == (both.energy, both.moments())
    assert both.gap == pytest.approx(renormalize(chain, "exact").gap, rel=0.25, abs=0)
    assert both.gap < 1e-30
    assert math.isnan(renormalize(chain, 4, precision="double").gap)


@pytest.mark.parametrize("precision", ["auto", "double", "high"])
def test_a_gap_that_truncation_loses_is_not_called_rounding(precision):
    chain = potts().sample(8, seed=1, index=154, J=STRONG, h=STRONG)
    state = renormalize(chain, states=9, group_sites=False, precision=precision)
    assert not state.flags
    assert state.gap == pytest.approx(5.493e-4, rel=0.05)


def test_high_precision_gives_the_gap_of_interacting_colors():
    chain = ashkin_teller(2).sample(16, seed=1, index=29, J=STRONG, h=STRONG, epsilon=0.5)
    assert renormalize(chain, precision="high").gap == pytest.approx(3.2e-6, rel=0.1)


def test_the_widest_cut_is_a_better_cheap_level():
    chain = ashkin_teller(2).sample(128, J=STRONG, h=0.37, epsilon=0)
    right = renormalize(one_color(chain), "exact").moments()["m2"]
    paper, widest = (
        renormalize(chain, 2, 16, group_sites=False, truncation=cut).moments()["m2"] / right - 1
        for cut in ("lowest", "widest")
    )
    assert abs(widest) < 0.06 < abs(paper)
    with pytest.raises(InputError, match="truncation"):
        renormalize(chain, truncation="wide")


def test_sizes_that_cannot_fit_are_refused():
    with pytest.raises(InputError, match="stop_at can be at most"):
        renormalize(ising().sample(64, J=1, h=1), 4, stop_at=5)
