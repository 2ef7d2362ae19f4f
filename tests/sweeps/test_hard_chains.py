"""Long chains at strong disorder, where a good energy proves little."""

import numpy as np
import pytest
from chains import STRONG, WEAK, chain_of_kind
from marks import slow

from mporg_hpc import Flag, InputError, ashkin_teller, ising, renormalize, xxz
from mporg_hpc.linalg import kernels


def swept(chain, **method):
    return renormalize(chain, **{"sweeps": 10, "gap": False} | method)


def m2(state):
    return state.moments()["m2"]


# Clusters that are decided at 1e-6 to 1e-9: a single swept state loses up to 6% of m2 on these.
@pytest.mark.parametrize("index", [19, *map(slow, (7, 16, 87))])
def test_long_clusters_keep_their_weight(index):
    chain = ising().sample(256, seed=77, index=index, J=STRONG, h=STRONG)
    state = swept(chain)
    assert m2(state) == pytest.approx(m2(renormalize(chain, "exact")), rel=3e-3)
    assert not state.flags


@pytest.mark.parametrize("index", [0, slow(1), slow(2)])
def test_two_free_colors_are_two_ising_chains(index):
    chain = ashkin_teller(2).sample(64, index=index, J=STRONG, h=0.37, epsilon=0)
    one = renormalize(ising().sample(64, J=chain.couplings["J"], h=0.37), "exact")
    state = swept(chain)
    assert state.energy == pytest.approx(2 * one.energy, rel=1e-9)
    assert m2(state) == pytest.approx(m2(one), rel=3e-3)


@pytest.mark.parametrize("boundary", [slow("open"), "periodic"])
def test_long_singlets_survive(boundary):
    chain = xxz().sample(64, seed=5, index=1, J={"power": 2}, delta=0, boundary=boundary)
    state, exact = swept(chain), renormalize(chain, "exact")
    assert state.entropy() == pytest.approx(exact.entropy(), abs=1e-3)
    assert state.correlations().mean == pytest.approx(exact.correlations().mean, abs=1e-5)


@pytest.mark.slow
def test_the_answer_does_not_depend_on_the_renormalization():
    chain = ising().sample(128, seed=3, J=STRONG, h=STRONG)
    right = m2(renormalize(chain, "exact"))
    methods = [{"states": states} for states in (2, 4, 7, 15, 16, 31, 32)]
    methods += [{"algorithm": 1}, {"algorithm": 3}, {"group_sites": False}, {"sectors": False}]
    states = [swept(chain, **method) for method in methods[:-1]]
    assert [m2(state) for state in states] == pytest.approx([right] * len(states), rel=2e-3)
    assert swept(chain, **methods[-1]).energy == pytest.approx(states[0].energy, rel=1e-9)
    assert len({state.details["energy_rg"] for state in states}) == len(states)


def test_bonds_follow_the_cutoff_and_a_cap_that_matters_is_flagged():
    chain = xxz().sample(32, J=WEAK)
    loose, tight, capped = (
        swept(chain, **method) for method in ({"cutoff": 1e-7}, {}, {"max_states": 12})
    )
    assert 12 == capped.details["largest_bond"] < loose.details["largest_bond"]
    assert loose.details["largest_bond"] < tight.details["largest_bond"]
    assert tight.details["discarded_weight"] < 1e-10 < loose.details["discarded_weight"]
    assert tight.energy < loose.energy < capped.energy
    assert not tight.flags and not loose.flags
    assert Flag.STATES_CAPPED in capped.flags


@pytest.fixture(scope="module")
def in_plain_units():
    return swept(chain_of_kind("ising in a field", 30), gap=True)


@pytest.mark.parametrize("unit", [1e-14, 1e14])
def test_the_unit_of_energy_does_not_matter(in_plain_units, unit):
    plain = in_plain_units.chain
    scaled = ising().sample(30, **{key: unit * value for key, value in plain.couplings.items()})
    one, other = in_plain_units, swept(scaled, gap=True)
    found = other.energy / unit, other.gap / unit, m2(other)
    assert found == pytest.approx((one.energy, one.gap, m2(one)), rel=1e-5)


@pytest.mark.parametrize(
    "couplings",
    [{"J": 0, "h": 0}, {"J": 0, "h": 1}, {"J": 1, "h": 0}, {"J": [1] * 5 + [0] + [1] * 5, "h": 1}],
)
def test_chains_that_fall_apart(couplings):
    chain = ising().sample(12, **couplings)
    state, exact = swept(chain, gap=True), renormalize(chain, "exact")
    assert (state.energy, state.gap) == pytest.approx((exact.energy, exact.gap), nan_ok=True)


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("kind", "length"),
    [("ising", 16), ("two colors", 6), ("xxz", 10), slow("two colors", 16), slow("xxz", 16)],
)
def test_numpy_gives_what_the_compiled_kernels_give(kind, length, monkeypatch):
    chain = chain_of_kind(kind, length, boundary="periodic")
    fast = swept(chain, gap=True)
    monkeypatch.setattr(kernels, "compiled", None)
    plain = swept(chain, gap=True)
    assert plain.energy == pytest.approx(fast.energy, rel=1e-9)
    assert np.array([plain.gap, m2(plain)]) == pytest.approx([fast.gap, m2(fast)], rel=1e-3)


@pytest.mark.parametrize("method", [{"cutoff": -1e-9}, {"cutoff": 0.5}, {"max_states": 1}])
def test_limits_out_of_range_are_refused(method):
    with pytest.raises(InputError, match=next(iter(method))):
        swept(chain_of_kind("ising"), **method)
