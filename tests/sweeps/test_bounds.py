"""Sweeps always end, place a bound domain, and know what they cannot tell."""

import itertools
import math

import numpy as np
import pytest
from chains import KINDS, STRONG, chain_of_kind
from hypothesis import given, settings
from hypothesis import strategies as st
from marks import slow

from mporg_hpc import Flag, ising, renormalize, xxz
from mporg_hpc.sweeps.descent import Descent


def between(low, high):
    return {"uniform": [low, high]}


def majumdar_ghosh(length):
    model = xxz()
    spins = [(model.operators[name],) * 2 for name in ("Sx", "Sy", "Sz")]
    model.bond_term("second neighbours", spins, lambda J: J / 2, distance=2)
    return model.sample(length, J=1, boundary="periodic")


def mirrored(chain):
    couplings = {name: values[::-1] for name, values in chain.couplings.items()}
    return chain.model.sample(chain.length, **couplings)


def counted_passes(monkeypatch):
    passes, make_pass = [], Descent.make_pass
    monkeypatch.setattr(Descent, "make_pass", lambda *x: passes.append(1) or make_pass(*x))
    return passes


def test_a_bound_domain_is_found_wherever_it_lies():
    chain = xxz().sample(24, index=6, J=1, delta=-3, h=between(-1, 1))
    state = renormalize(chain, sweeps=10, charge=-12)
    assert (state.energy, state.gap) == pytest.approx((-15.562038, 0.026), abs=2e-6)
    assert not state.flags


def test_so_is_its_gap_on_a_ring():
    chain = xxz().sample(20, index=7, J=1, delta=-2, h=between(-0.5, 0.5), boundary="periodic")
    state = renormalize(chain, sweeps=10, charge=-10)
    assert state.gap == pytest.approx(0.102562, abs=2e-6)
    assert not state.flags


@pytest.mark.parametrize("index", [0, *map(slow, (1, 2, 3))])
def test_a_ferromagnet_and_its_mirror_image_agree(index):
    chain = xxz().sample(32, index=index, J=1, delta=-3, h=between(-1, 1))
    one, other = (renormalize(c, sweeps=10, charge=-16) for c in (chain, mirrored(chain)))
    assert (one.energy, one.gap) == pytest.approx((other.energy, other.gap), abs=1e-6)
    assert not one.flags | other.flags


@pytest.mark.parametrize(
    ("length", "gap"),
    [*itertools.product([7, 9, 11, 13], [False, True]), (20, False), slow(20, True)],
)
def test_a_degeneracy_within_the_sector_is_flagged(length, gap):
    chain = xxz().sample(length, J=1, boundary="periodic") if length % 2 else majumdar_ghosh(length)
    assert Flag.STATE_UNRESOLVED in renormalize(chain, sweeps=10, gap=gap).flags


@pytest.mark.slow
def test_a_ring_of_dimers_takes_few_passes(monkeypatch):
    passes = counted_passes(monkeypatch)
    assert renormalize(majumdar_ghosh(32), sweeps=10, gap=False).energy == pytest.approx(-12)
    assert len(passes) < 20


@pytest.mark.parametrize(
    ("length", "index", "method"), [(24, 32, {"cutoff": 1e-6}), (14, 95, {"max_states": 16})]
)
def test_a_search_that_keeps_changing_its_mind_ends(length, index, method, monkeypatch):
    passes = counted_passes(monkeypatch)
    chain = xxz().sample(length, index=index, J=1, delta=between(-3, 1))
    assert math.isfinite(renormalize(chain, sweeps=10, **method).energy)
    assert len(passes) <= 96


def test_a_basis_that_loses_a_sector_is_flagged():
    state = renormalize(xxz().sample(13, J=-1), sweeps=10, max_states=2)
    assert state.flags and state.energy == pytest.approx(-3, abs=0.01)


@pytest.mark.slow
def test_a_small_correlation_is_right_or_under_the_floor():
    chain = ising().sample(256, seed=77, J=STRONG, h=STRONG)
    state = renormalize(chain, sweeps=10, gap=False)
    assert abs(state.end_to_end() - 5.5e-5) < state.details["correlation_floor"] < 4e-4
    assert renormalize(chain, 4).end_to_end() == pytest.approx(5.5e-5, rel=0.1)


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(list(KINDS)), st.integers(0, 1000), st.sampled_from([1, 2, 6]),
    st.sampled_from([0, 1e-12, 1e-6, 1e-2]), st.sampled_from([2, 3, 8, 256]),
)  # fmt: skip
def test_no_setting_raises_or_exceeds_its_passes(kind, seed, sweeps, cutoff, most):
    chain = chain_of_kind(kind, KINDS[kind][2] + 1, seed=seed)
    with pytest.MonkeyPatch.context() as patch:
        passes = counted_passes(patch)
        state = renormalize(chain, sweeps=sweeps, cutoff=cutoff, max_states=most)
    assert len(passes) <= 8 * sweeps + 4 * min(4, 2 * sweeps)
    assert np.isfinite([state.energy, *state.moments().values()]).all()


@pytest.mark.slow
@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(["ising", "ising in a field", "two colors", "xxz"]), st.integers(0, 1000))
def test_a_chain_and_its_mirror_image_agree(kind, seed):
    chain = chain_of_kind(kind, 16, seed=seed)
    one, other = (renormalize(c, sweeps=10) for c in (chain, mirrored(chain)))
    assert one.energy == pytest.approx(other.energy, rel=1e-9)
    assert one.gap == pytest.approx(other.gap, rel=0.02)
    assert one.moments() == pytest.approx(other.moments(), rel=1e-3)
