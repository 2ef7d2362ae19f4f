"""Sweeps cannot mend the slow structure of their start, so one start is checked by another."""

from itertools import combinations

import numpy as np
import pytest
from chains import STRONG

from mporg_hpc import Flag, ising, renormalize, xxz
from mporg_hpc.solve import swept

PAIRED = [18, 25, 84, 119]


@pytest.fixture(scope="module")
def chain():
    """At 8 states, Algo 2 joins the sites PAIRED into the wrong two singlets."""
    return xxz().sample(120, index=15, J={"power": 2}, delta=0, seed=2026)


def singlets(state):
    return np.array([state.correlation("Sz", i, "Sz", j) for i, j in combinations(PAIRED, 2)])


@pytest.mark.parametrize("states", [4, 8, 17, 32])
def test_wrong_singlets_of_a_small_start_are_replaced(chain, states):
    state = renormalize(chain, states=states, sweeps=10, gap=False)
    assert singlets(state) == pytest.approx(singlets(renormalize(chain, "exact")), abs=1e-5)
    assert not state.flags


def test_starts_that_disagree_to_the_last_are_flagged(chain, monkeypatch):
    monkeypatch.setattr(swept, "_START_STATES", (8, 16))
    assert Flag.STATE_UNRESOLVED in renormalize(chain, sweeps=10, gap=False).flags


def test_the_check_leaves_the_ground_state_independent_of_the_gap(chain):
    alone, both = (renormalize(chain, sweeps=10, gap=gap) for gap in (False, True))
    assert (alone.energy, alone.moments()) == (both.energy, both.moments())


@pytest.mark.parametrize("method", [{}, {"group_sites": False}, {"states": 5}])
def test_high_precision_gives_its_gap_to_a_swept_state(method):
    chain = ising().sample(60, J=STRONG, h={"uniform": [0, 0.25]})
    state = renormalize(chain, sweeps=10, precision="high", **method)
    expected = renormalize(chain, "exact").gap
    assert expected < 1e-20
    assert state.gap / expected == pytest.approx(1, abs=0.01)
    assert state.flags == Flag.GAP_UNREFINED
