"""Sweeps cannot mend the slow structure of their start, and must not spoil it."""

import functools
from itertools import combinations

import numpy as np
import pytest
from chains import STRONG

from mporg_hpc import Flag, ashkin_teller, ising, renormalize, xxz

PAIRED = [18, 25, 84, 119]


@pytest.fixture(scope="module")
def chain():
    """At 8 states, Algo 2 joins the sites PAIRED into the wrong two singlets."""
    return xxz().sample(120, index=15, J={"power": 2}, delta=0, seed=2026)


@pytest.fixture(scope="module")
def solved(chain):
    return functools.cache(lambda **method: renormalize(chain, **method))


def singlets(state):
    return np.array([state.correlation("Sz", i, "Sz", j) for i, j in combinations(PAIRED, 2)])


@pytest.mark.parametrize("method", [{}, {"states": 17}, {"algorithm": 4}])
def test_the_start_has_the_right_singlets(solved, method):
    state = solved(sweeps=10, gap=False, **method)
    assert singlets(state) == pytest.approx(singlets(solved(algorithm="exact")), abs=1e-5)
    assert not state.flags


@pytest.mark.slow
def test_the_ground_state_of_a_long_chain_is_independent_of_the_gap(solved):
    alone, both = (solved(sweeps=10, gap=gap) for gap in (False, True))
    assert (alone.energy, alone.moments()) == (both.energy, both.moments())


@pytest.mark.parametrize("method", [{}, {"precision": "high", "states": 5}])
def test_a_tiny_gap_is_that_of_the_start(method):
    chain = ising().sample(60, J=STRONG, h={"uniform": [0, 0.25]})
    state = renormalize(chain, sweeps=10, **method)
    expected = renormalize(chain, "exact").gap
    assert expected < 1e-20
    assert state.gap / expected == pytest.approx(1, abs=0.05)
    assert state.flags == Flag.GAP_UNREFINED


@pytest.mark.parametrize("method", [{"cutoff": 1e-5}, {"max_states": 6}])
def test_loose_sweeps_that_lose_the_clusters_are_flagged(method):
    wrong = 0
    for index in range(5):
        chain = ashkin_teller(2).sample(64, J=STRONG, h=0.37, epsilon=0, index=index)
        right = renormalize(ising().sample(64, J=chain.couplings["J"], h=0.37), "exact")
        state = renormalize(chain, sweeps=3, gap=False, **method)
        close = state.moments()["m2"] == pytest.approx(right.moments()["m2"], rel=0.05)
        assert close or state.flags
        wrong += bool(state.flags)
    assert wrong


def test_a_cap_that_cannot_hold_the_start_leaves_it_alone():
    chain = ashkin_teller(2).sample(32, J=STRONG, h=0.37, epsilon=1)
    state = renormalize(chain, 4, sweeps=10, max_states=2, gap=False)
    assert Flag.STATES_CAPPED in state.flags
    assert state.energy == state.details["energy_rg"]
    assert state.details["sweeps_made"] < 5
