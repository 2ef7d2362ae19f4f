import functools
import inspect
import math
import sys

import numpy as np
import pytest
from chains import KINDS, STRONG, WEAK, chain_of_kind, xx_energy
from hypothesis import given, settings
from hypothesis import strategies as st
from marks import slow

from mporg_hpc import Flag, ising, renormalize, xxz


def measured_energy(state):
    chain, operators = state.chain, state.chain.operators
    total = 0
    for i, row in enumerate(chain.site_coefficients):
        total += state.expectation(np.tensordot(row, operators.site, 1), i)
    for i, row in enumerate(chain.bond_coefficients):
        total += state.expectation(
            np.tensordot(row, [*map(np.kron, operators.first, operators.second)], 1), i
        )
    return total


def assert_descent(kind, boundary, algo, states, stop, seed):
    chain = chain_of_kind(kind, boundary=boundary, seed=seed)
    found = [renormalize(chain, algo, states, sweeps=n, stop_at=stop, gap=False) for n in range(4)]
    energies = [measured_energy(state) for state in found]
    assert (np.diff(energies) <= 1e-10).all()  # 100 times the cutoff
    assert energies[-1] >= renormalize(chain, "exact").energy - 1e-11
    assert [state.energy for state in found[1:]] == pytest.approx(energies[1:], abs=1e-10)
    assert found[-1].details["energy_rg"] == pytest.approx(found[0].energy, rel=1e-13)


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_sweeps_descend_for_each_kind_of_chain(kind, seed):
    boundary = ["open", "periodic"][seed % 2]
    assert_descent(kind, boundary, algo=1 + seed % 3, states=2 + seed, stop=1, seed=seed)


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(list(KINDS)), st.sampled_from(["open", "periodic"]), st.sampled_from([1, 2, 3]),
    st.integers(2, 9), st.sampled_from([1, 3]), st.integers(0, 1000),
)  # fmt: skip
def test_sweeps_descend_and_stay_above_the_exact_energy(kind, boundary, algo, states, stop, seed):
    assert_descent(kind, boundary, algo, states, stop, seed)


@functools.cache
def exact_state(kind, boundary):
    model, _, small = KINDS[kind]
    length = small + (3 if model.dimension == 2 else 1) + (kind == "spin 1")
    return renormalize(chain_of_kind(kind, length, boundary=boundary), "exact")


@pytest.mark.parametrize("boundary", ["open", slow("periodic")])
@pytest.mark.parametrize("algorithm", [slow(1), 2, slow(3)])
@pytest.mark.parametrize("kind", KINDS)
def test_the_gap_is_refined_in_whichever_sector_it_lies(kind, algorithm, boundary):
    exact = exact_state(kind, boundary)
    states = {2: 15, 8: 56}.get(exact.chain.model.dimension, 40)
    state = renormalize(exact.chain, algorithm, states, sweeps=8)
    assert state.energy == pytest.approx(exact.energy, rel=1e-4)
    assert state.gap == pytest.approx(exact.gap, rel=0.01)


@pytest.mark.slow
def test_sweeps_find_the_sector_of_the_ground_state_in_a_field():
    moved = 0
    for h in np.linspace(0.1, 2.4, 24):
        chain = xxz().sample(10, J=WEAK, h=h)
        state, rough = renormalize(chain, 2, 7, sweeps=6, gap=False), renormalize(chain, 2, 7)
        exact = renormalize(chain, "exact")
        assert state.energy < exact.energy + max(0.02, exact.gap / 2)
        spins = [sum(s.expectation("Sz", i) for i in range(10)) for s in (state, rough)]
        moved += abs(spins[0] - spins[1]) > 0.5
    assert moved


def test_sweeps_stop_once_converged_and_say_so_if_not():
    chain = chain_of_kind("ising", 48)
    one, many = (renormalize(chain, 4, sweeps=n) for n in (1, 50))
    assert Flag.UNCONVERGED in one.flags
    gain = one.details["energy_rg"] - one.energy  # but for the faint states that the start loses
    assert one.details["sweep_change"] == pytest.approx(gain, rel=0.01)
    assert not many.flags
    assert many.details["sweeps_made"] < 8


def test_a_gap_too_small_for_the_sweeps_is_never_reported_as_measured():
    for index in range(8):
        chain = ising().sample(48, J=WEAK, h={"uniform": [0.6, 1.2]}, index=index)
        state, exact = renormalize(chain, states=12, sweeps=5), renormalize(chain, "exact")
        if not state.flags & (Flag.GAP_UNRESOLVED | Flag.GAP_UNREFINED):
            assert state.gap == pytest.approx(exact.gap, rel=0.3)
        assert math.isnan(state.gap) == (Flag.GAP_UNRESOLVED in state.flags)


def test_the_xx_chain_matches_free_fermions():
    chain = xxz().sample(64, J=STRONG, delta=0)
    energy = renormalize(chain, states=32, sweeps=6, gap=False).energy
    assert energy == pytest.approx(xx_energy(chain), rel=1e-5)


@pytest.fixture
def few_frames():
    """The recursion limit, lowered to leave about so many frames."""
    usual, frames = sys.getrecursionlimit(), 150
    sys.setrecursionlimit(len(inspect.stack(0)) + frames)
    yield frames
    sys.setrecursionlimit(usual)


def swept_paramagnet(fields):
    state = renormalize(ising().sample(len(fields), J=1, h=fields), 1, 2, sweeps=1, gap=False)
    assert state.energy < state.details["energy_rg"]
    assert 0 < state.moments()["m2"] < 0.01
    assert state.entropy().max() < 0.5
    return state


def test_a_tree_deeper_than_the_recursion_limit(few_frames):
    # Only fields that fall by more than J from site to site make the sites join one by one.
    state = swept_paramagnet(np.linspace(1000, 10, 300))
    assert sum(merge.start == 0 for merge in state.merges) > few_frames


@pytest.mark.slow
def test_a_very_long_chain():
    swept_paramagnet(np.linspace(3, 2, 1500))
