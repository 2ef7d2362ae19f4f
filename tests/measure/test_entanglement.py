"""Renyi entropies, intervals, density matrices, and the correlations of any operator."""

import math

import numpy as np
import pytest
from chains import STRONG, WEAK, chain_of_kind

from mporg_hpc import Flag, InputError, ising, renormalize, xxz
from mporg_hpc.measure import intervals
from mporg_hpc.measure.observables import spelled
from mporg_hpc.method import Method
from mporg_hpc.sample import check, columns, evaluate
from mporg_hpc.solve.free import FermionState
from mporg_hpc.solve.vector import VectorState


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize(
    ("model", "couplings"),
    [(ising(), {"h": WEAK}), (xxz(), {"delta": 0}), (xxz(), {"delta": 0, "h": STRONG})],
    ids=["ising", "xx", "xx in a field"],
)
def test_free_fermions_equal_diagonalization(model, couplings, boundary):
    chain = model.sample(8, boundary=boundary, J=WEAK, **couplings)
    free, full = renormalize(chain, "exact"), VectorState(chain)
    assert isinstance(free, FermionState)
    for order in 0.7, 1 + 1e-9, 2, 300, math.inf:
        assert free.entropy(order) == pytest.approx(full.entropy(order), abs=1e-7)
        for ends in (2, 5), (1, 7), (3, 8), (4, 4):
            expected = full.interval_entropy(*ends, order)
            assert free.interval_entropy(*ends, order) == pytest.approx(expected, abs=1e-7)
    assert free.entropy(1 + 1e-9) == pytest.approx(free.entropy(), abs=1e-8)
    assert free.schmidt_values(3)[:4] == pytest.approx(full.schmidt_values(3)[:4])
    assert free.density_matrix([6, 1, 2, 4]) == pytest.approx(full.density_matrix([6, 1, 2, 4]))
    any_matrix = np.random.default_rng(0).normal(size=(2, 2, 2)) @ [1, 1j]
    for operator in *model.operators, any_matrix, np.diag([0.3, 1]):
        assert free.correlations(operator).mean == pytest.approx(full.correlations(operator).mean)
    assert not free.flags


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize("algorithm", [1, 2, 3])
def test_a_truncated_tree_has_one_entanglement_however_it_is_measured(algorithm, boundary):
    state = renormalize(chain_of_kind("xxz", 30, boundary=boundary), algorithm, 6)
    for start in 0, 3, 11, 24:
        weights = np.linalg.eigvalsh(state.density_matrix(range(start, start + 6)))
        assert state.interval_entropy(start, start + 6, 2) == pytest.approx(
            -np.log(weights @ weights)
        )
    assert not state.flags & Flag.ENTROPY_TRUNCATED


def test_a_truncated_interval_is_flagged(monkeypatch):
    chain = xxz().sample(20, J=WEAK, delta=0)
    state, exact = renormalize(chain, sweeps=10, gap=False), renormalize(chain, "exact")
    assert state.interval_entropy(5, 15) == pytest.approx(exact.interval_entropy(5, 15), abs=1e-5)
    assert not state.flags
    monkeypatch.setattr(intervals, "MAX_RANK", 8)
    assert abs(state.interval_entropy(5, 15) - exact.interval_entropy(5, 15)) > 1e-3
    assert state.flags == Flag.ENTROPY_TRUNCATED


def test_an_order_that_counts_unknown_weights_is_flagged():
    chain = ising().sample(14, J=WEAK, h=WEAK)
    full = VectorState(chain)
    for state in renormalize(chain, sweeps=10, gap=False), renormalize(chain, "exact"):
        assert state.entropy(0.5) == pytest.approx(full.entropy(0.5), abs=1e-4)
        assert not state.flags
        assert abs(state.entropy(0.1) - full.entropy(0.1)).max() > 1e-3
        assert state.flags == Flag.ENTROPY_TRUNCATED


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize("length", [1, 2, 6])
def test_jobs_name_any_order_and_operator(length, boundary):
    given = ["Renyi_2.0", "renyi_.5", "renyi_inf", "Correlations_Sx", "correlations_S+"]
    names = list(map(spelled, given))
    assert names == ["renyi_2", "renyi_0.5", "renyi_inf", "correlations_Sx", "correlations_S+"]
    chain, method = xxz().sample(length, boundary=boundary, J=WEAK), Method(states=64)
    check(chain, method, names)
    values = evaluate(chain, method, [*names, "correlations"]).values
    shapes = columns(chain.model, length, boundary, method, [*names, "correlations"])
    assert {name: np.shape(value) for name, value in values.items()} == shapes
    if length > 1:  # a singlet is isotropic
        staggered = values["correlation_m"] * (-1) ** np.arange(len(values["correlation_m"]))
        assert values["correlation_Sx"] == pytest.approx(staggered)
        assert values["correlation_S+"] == pytest.approx(2 * staggered)
        assert values["log_correlation_Sx"] == pytest.approx(values["log_correlation_m"])
        assert values["renyi_2"][0] == pytest.approx(np.log(2))


def test_bad_requests_are_refused():
    chain = ising().sample(12, J=1, h=1)
    state, classical = renormalize(chain), renormalize(chain, "sdrg")
    for request, message in [
        (lambda: state.entropy(0), "order = 0"),
        (lambda: state.entropy(math.nan), "order = nan"),
        (lambda: state.entropy("2"), "order = '2'"),
        (lambda: state.schmidt_values(13), "cut = 13"),
        (lambda: state.interval_entropy(5, 3), "stop = 3"),
        (lambda: state.interval_entropy(5, 13), "stop = 13"),
        (lambda: state.density_matrix(range(9)), "give 1 to 8"),
        (lambda: state.density_matrix([]), "give 1 to 8"),
        (lambda: state.density_matrix([1, 1]), "each site once"),
        (lambda: state.density_matrix([12]), "site = 12"),
        (lambda: state.density_matrix(3), "a list of sites"),
        (lambda: classical.density_matrix([3]), "does not give density matrices"),
        (lambda: classical.interval_entropy(3, 5), "does not give entropy"),
        (lambda: spelled("renyi_two"), "an order above 0"),
        (lambda: spelled("renyi_-1"), "an order above 0"),
        (lambda: spelled("renyi"), "renyi_<order>"),
        (lambda: check(chain, Method(), ["correlations_X"]), "did you mean 'x'"),
        (lambda: check(chain, Method("sdrg"), ["renyi_2"]), "remove it"),
    ]:
        with pytest.raises(InputError, match=message):
            request()
