"""The right sector, the global minimum and the lowest excitation."""

import math

import numpy as np
import pytest
from chains import KINDS, STRONG, chain_of_kind
from marks import slow

from benchmarks import trust
from mporg_hpc import Flag, Model, ising, renormalize, xxz


def between(low, high):
    return {"uniform": [low, high]}


def swept(chain, states=8, **method):
    return renormalize(chain, states=states, **{"sweeps": 6} | method)


def magnetization(state):
    return sum(state.expectation("Sz", i) for i in range(state.chain.length))


def assert_degenerate(state):
    assert math.isnan(state.gap)
    assert Flag.GAP_UNRESOLVED in state.flags


@pytest.mark.parametrize("gap", [False, True])
def test_ferromagnetic_clusters_are_flipped_as_a_whole(gap):
    state = swept(xxz().sample(14, index=13, J=1, delta=between(-3, 1)), 24, gap=gap)
    assert state.energy == pytest.approx(-5.207919, abs=1e-6)
    assert magnetization(state) == pytest.approx(3)
    if gap:  # its partner has Sz = -3
        assert_degenerate(state)


def test_the_search_walks_on_until_the_neighbours_lie_higher():
    state = swept(xxz().sample(64, J=1, delta=0, h=0.95), 24)
    assert (state.energy, magnetization(state)) == pytest.approx((-30.594228, 26), abs=1e-6)
    assert state.gap == pytest.approx(0.00669, rel=1e-3)
    assert not state.flags


def test_a_triplet_is_degenerate_and_measured_at_zero_charge():
    state = swept(xxz(1).sample(11, J=1), 26)
    assert_degenerate(state)
    assert (magnetization(state), state.moments()["m2"]) == pytest.approx((0, 0.172), abs=3e-4)


def test_a_singlet_is_not_swapped_for_its_triplet():
    state = swept(xxz().sample(40, index=3, J=STRONG, delta=0), 31)
    assert (magnetization(state), state.entropy()[19]) == pytest.approx((0, 1.3907), abs=1e-4)


@pytest.mark.parametrize("states", [16, 24, 31])
def test_the_gap_is_that_of_the_lowest_localized_state(states):
    state = swept(xxz().sample(40, index=28, J=1, delta=0, h=between(-3, 3)), states)
    assert state.gap == pytest.approx(0.017405, abs=1e-6)


def test_domains_follow_random_fields():
    fields = {"index": 1, "J": between(0.5, 1.5), "B": between(-1, 1)}
    classical = swept(ising().sample(100, h=0, **fields), 16)
    assert classical.energy == pytest.approx(-114.6483, abs=1e-4)
    assert classical.moments()["m2"] == pytest.approx(0.16)
    assert swept(ising().sample(100, h=0.1, **fields), 24, gap=False).energy < -115.1811


def test_an_odd_number_of_states_does_not_spoil_a_doublet():
    assert swept(ising().sample(16, J=1, h=0.4), 15).gap == pytest.approx(7.2155e-7, rel=1e-4)


@pytest.mark.slow
def test_edge_states_at_zero_energy_are_degenerate():
    spin = xxz(1).operators
    dot = [(spin[name], spin[name]) for name in ("Sx", "Sy", "Sz")]
    projector = [(np.eye(3) / 3, np.eye(3)), *((a / 2, b) for a, b in dot)]
    projector += [(a @ c / 6, b @ d) for a, b in dot for c, d in dot]
    model = Model(3, charges=[2, 0, -2])
    model.bond_term("projector on spin 2", projector, lambda J: J)
    state = swept(model.sample(8, J=1), 16)
    assert state.energy == pytest.approx(0, abs=1e-12)
    assert_degenerate(state)


@pytest.mark.parametrize("boundary", ["open", slow("periodic")])
@pytest.mark.parametrize("kind", KINDS)
def test_the_ground_state_is_the_same_with_and_without_the_gap(kind, boundary):
    more = 2 if kind in ("three colors", "spin 1", "complex") else 3
    chain = chain_of_kind(kind, KINDS[kind][2] + more, boundary=boundary)
    alone, both = (swept(chain, gap=gap) for gap in (False, True))
    assert (alone.energy, alone.moments()) == (both.energy, both.moments())


@pytest.mark.parametrize("boundary", [slow("open"), "periodic"])
@pytest.mark.parametrize(
    ("kind", "length", "charge"),
    [
        ("ising", 12, 1),
        ("two colors", 6, (1, 1)),
        ("spin 1", 7, -6),
        ("xxz", 13, 7),
        ("complex", 10, 4),
    ],
)
def test_a_fixed_charge_is_kept_and_the_gap_is_within_it(kind, length, charge, boundary):
    chain = chain_of_kind(kind, length, boundary=boundary)
    state, exact = swept(chain, charge=charge), renormalize(chain, "exact", charge=charge)
    assert (state.energy, state.gap) == pytest.approx((exact.energy, exact.gap), rel=1e-5)
    assert state.moments() == pytest.approx(exact.moments(), rel=1e-3)


@pytest.mark.parametrize("index", [0, *map(slow, (1, 2, 3))])
def test_at_fixed_filling_a_particle_moves_to_a_distant_well(index):
    chain = xxz().sample(48, index=index, J=1, delta=0, h=between(-4, 4))
    state, exact = swept(chain, charge=6), renormalize(chain, "exact", charge=6)
    assert state.energy == pytest.approx(exact.energy, rel=1e-9)
    assert state.gap == pytest.approx(exact.gap, rel=1e-3)


@pytest.mark.parametrize(("count", "most_flagged"), [(9, 1), slow(90, 4)])
def test_unflagged_numbers_of_random_chains_are_right(count, most_flagged):
    verdicts = {number: trust.judge(trust.draw(number)[1]) for number in range(count)}
    assert {number: v.errors for number, v in verdicts.items() if v.wrong} == {}
    assert sum(bool(v.flags) and not v.degenerate for v in verdicts.values()) <= most_flagged


def test_the_classical_minimum_agrees_with_diagonalization():
    for boundary in "open", "periodic":
        chain = ising().sample(9, J=between(-1, 1), h=0, B=between(-1, 1), boundary=boundary)
        exact = renormalize(chain, "exact")
        right = {"energy": exact.energy, "gap": exact.gap, "m2": exact.moments()["m2"]}
        assert trust.classical_minimum(chain) == pytest.approx(right)


@pytest.mark.parametrize("number", [3049, 10429, 10726])
def test_the_gap_of_a_polarized_chain_is_the_lowest_of_many_close_magnons(number):
    verdict = trust.judge(trust.draw(number)[1])
    assert not verdict.flags
    assert verdict.errors["gap"] < 1e-4
