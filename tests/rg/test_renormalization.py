import math

import numpy as np
import pytest
from chains import KINDS, STRONG, WEAK, chain_of_kind, dense_hamiltonian
from hypothesis import given, settings
from hypothesis import strategies as st
from marks import slow
from reference import values_of

from benchmarks.baseline import dense_algo2, first_blocks, join, lowest
from mporg_hpc import Flag, InputError, ashkin_teller, ising, renormalize, xxz
from mporg_hpc.linalg import kernels

seeded = settings(max_examples=40, deadline=None, derandomize=True, database=None)
BOUNDARIES = ["open", "periodic"]
RULES = [{"algorithm": 2}] + [{"algorithm": 1, "gap_rule": r} for r in ("lowest", "largest", "cut")]


@pytest.mark.parametrize(
    ("kind", "length", "states"),
    [("ising", 41, 4), ("ising", 30, 16), ("ising in a field", 30, 8), ("ising", 20, 32),
     ("ising in a field", 21, 20), ("xxz", 21, 6), ("complex", 20, 8)],
)  # fmt: skip
def test_algo2_equals_the_dense_oracle(kind, length, states):
    chain = chain_of_kind(kind, length, seed=3)
    expected = dense_algo2(chain, states)
    assert values_of(renormalize(chain, 2, states)) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("rule", ["lowest", "largest", "cut"])
def test_algo1_merges_the_pair_with_the_largest_gap(rule):
    chain, states = chain_of_kind("ising in a field", 24), 4
    blocks = first_blocks(chain, states)
    while len(blocks) > 1:
        spacings = [np.diff(lowest(*blocks[i : i + 2], 5)[0]) for i in range(len(blocks) - 1)]
        scores = [{"lowest": s[0], "largest": s.max(), "cut": s[-1]}[rule] for s in spacings]
        i = int(np.argmax(scores))
        blocks[i : i + 2] = [join(*blocks[i : i + 2], *lowest(*blocks[i : i + 2], states))]
    energy = renormalize(chain, 1, states, gap_rule=rule).energy
    assert energy == pytest.approx(blocks[0].ground, rel=1e-12)


@seeded
@given(
    st.sampled_from(list(KINDS)), st.sampled_from(BOUNDARIES), st.sampled_from(RULES),
    st.integers(2, 9), st.integers(0, 1000),
)  # fmt: skip
def test_energy_is_never_below_the_exact_one(kind, boundary, rule, states, seed):
    chain = chain_of_kind(kind, boundary=boundary, seed=seed)
    exact = renormalize(chain, "exact").energy
    assert exact - 1e-11 <= renormalize(chain, states=states, **rule).energy < 0.6 * exact


@seeded
@given(
    st.sampled_from(list(KINDS)), st.sampled_from(BOUNDARIES), st.sampled_from(RULES),
    st.integers(4, 10), st.integers(0, 1000),
)  # fmt: skip
def test_sectors_change_nothing(kind, boundary, rule, states, seed):
    chain = chain_of_kind(kind, 14, boundary=boundary, seed=seed)
    on, off = (renormalize(chain, states=states, sectors=s, **rule) for s in (True, False))
    assert on.flags == off.flags
    if not on.flags:
        assert values_of(on) == pytest.approx(values_of(off), rel=1e-7, abs=1e-11)


@pytest.mark.parametrize("factor", [1e-14, 1e14, 1e-90, 1e90])
@pytest.mark.parametrize(
    "method", [{"algorithm": 1}, {}, {"algorithm": 3}, {"sweeps": 2}, {"states": 24}], ids=str
)
def test_scaling_the_hamiltonian_scales_the_energies_only(factor, method):
    chain = chain_of_kind("ising", 30)
    scaled = ising().sample(30, **{name: factor * v for name, v in chain.couplings.items()})
    found = values_of(renormalize(scaled, **method))
    found["energy"] /= factor
    found["gap"] /= factor
    tolerance = 1e-2 if "sweeps" in method else 1e-9  # sweeps follow the signs of eigenvectors
    assert found == pytest.approx(values_of(renormalize(chain, **method)), rel=tolerance)


@settings(seeded, max_examples=150)
@given(
    st.integers(1, 8), st.sampled_from(BOUNDARIES), st.sampled_from([1, 2, 3]), st.integers(0, 1),
    st.lists(st.sampled_from([0.0, 1.0, -1.0, 0.3]), min_size=16, max_size=16),
)  # fmt: skip
def test_zero_negative_and_equal_couplings(length, boundary, algorithm, sweeps, values):
    bonds = length - (boundary == "open")
    chain = ising().sample(length, boundary=boundary, h=values[:length], J=values[8 : 8 + bonds])
    levels = np.linalg.eigvalsh(dense_hamiltonian(chain))
    whole = renormalize(chain, algorithm, 16, sweeps=sweeps)
    assert whole.energy == pytest.approx(levels[0], abs=1e-11)
    if levels[1] - levels[0] < 1e-13:
        assert math.isnan(whole.gap)
        assert Flag.GAP_UNRESOLVED in whole.flags
    else:
        assert whole.gap == pytest.approx(levels[1] - levels[0], abs=1e-11)
    rough = renormalize(chain, algorithm, 2, sweeps=sweeps)
    assert 0 <= rough.moments()["m2"] <= 1 + 1e-12
    assert rough.energy >= levels[0] - 1e-11 or (algorithm == 3 and not sweeps)


@pytest.mark.parametrize("states", [2, 8, 24])
@pytest.mark.parametrize("algorithm", [1, 2, 3])
def test_long_chains_with_no_bonds_or_no_fields(states, algorithm):
    free = ising().sample(41, J=0, h=WEAK)
    state = renormalize(free, algorithm, states)
    assert state.energy == pytest.approx(-free.couplings["h"].sum(), rel=1e-13)
    assert state.gap == pytest.approx(2 * free.couplings["h"].min(), rel=1e-12)
    classical = ising().sample(41, J=WEAK, h=0)
    state = renormalize(classical, algorithm, states)
    assert state.energy == pytest.approx(-classical.couplings["J"].sum(), rel=1e-13)
    assert state.moments()["m4"] == pytest.approx(1)
    assert Flag.GAP_UNRESOLVED in state.flags
    assert renormalize(ising().sample(41, J=0, h=0), algorithm, states).energy == 0


@pytest.mark.parametrize(("colors", "length", "states"), [(2, 4, 16), (3, 3, 64), (4, 2, 16)])
def test_colors_decouple_at_zero_epsilon(colors, length, states):
    couplings = {"J": STRONG, "h": WEAK}
    many = renormalize(ashkin_teller(colors).sample(length, epsilon=0, **couplings), 2, states)
    one = values_of(renormalize(ising().sample(length, **couplings), "exact"))
    one["energy"] *= colors
    assert {key: values_of(many)[key] for key in one} == pytest.approx(one, rel=1e-11)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("kind", KINDS)
def test_nothing_truncated_is_exact(kind, boundary):
    for length in 1, 2, 3, KINDS[kind][2]:
        chain = chain_of_kind(kind, length, boundary=boundary)
        levels = np.linalg.eigvalsh(dense_hamiltonian(chain))
        for method in {"stop_at": 12, "states": 2}, {"algorithm": "exact"}:
            state = renormalize(chain, **method)
            assert state.energy == pytest.approx(levels[0], abs=1e-11)
            assert np.nan_to_num(state.gap) == pytest.approx(levels[1] - levels[0], abs=1e-11)


def test_four_colors_converge_to_exact_diagonalization():
    chain = ashkin_teller(4).sample(4, J=STRONG, h=0.4, epsilon=0.5)
    found = values_of(renormalize(chain, states=48, sweeps=3))
    assert found == pytest.approx(values_of(renormalize(chain, "exact")), rel=1e-3)


@pytest.mark.parametrize("algorithm", [1, 2])
@pytest.mark.parametrize("states", range(4, 21))
def test_a_singlet_stays_isotropic(algorithm, states):
    for J, length in (1.0, 24), (WEAK, 24), (STRONG, 20):
        state = renormalize(xxz().sample(length, J=J, seed=1), algorithm, states)
        for i, j in (0, 1), (3, 4), (2, 13), (0, length - 1):
            along = state.correlation("Sz", i, "Sz", j)
            assert state.correlation("Sx", i, "Sx", j) == pytest.approx(along, abs=1e-9)


def test_truncation_does_not_put_a_close_triplet_below_the_singlet():
    chain = xxz().sample(24, J=WEAK, seed=16)
    assert not renormalize(chain, states=16).flags
    swept = renormalize(chain, states=32, sweeps=4)
    along = swept.correlation("Sz", 0, "Sz", 23)
    assert swept.correlation("Sx", 0, "Sx", 23) == pytest.approx(along, rel=0.05)


@pytest.mark.parametrize("method", [{}, {"states": 32}, {"sweeps": 2}, {"algorithm": "exact"}])
@pytest.mark.parametrize(("length", "J", "spin"), [(13, WEAK, 0.5), (12, -1.0, 0), (13, -1.0, 0.5)])
def test_a_degenerate_ground_state_has_the_smallest_positive_charge(method, length, J, spin):
    state = renormalize(xxz().sample(length, J=J), **method)
    assert sum(state.expectation("Sz", i) for i in range(length)) == pytest.approx(spin, abs=1e-9)
    assert math.isnan(state.gap)
    assert Flag.GAP_UNRESOLVED in state.flags


def test_a_multiplet_too_large_to_keep_is_flagged():
    chain = xxz().sample(16, J=-1.0)
    assert Flag.MULTIPLET_CUT in renormalize(chain, states=2).flags
    assert Flag.MULTIPLET_CUT not in renormalize(chain, states=16).flags


def test_tiny_gaps_are_resolved_or_flagged():
    resolved = 0
    for index in range(30):
        chain = ising().sample(60, J={"power": 2}, h={"power": 2}, index=index)
        state, exact = renormalize(chain, states=4), renormalize(chain, "exact")
        assert math.isnan(state.gap) == (Flag.GAP_UNRESOLVED in state.flags)
        if math.isnan(state.gap):
            assert exact.gap < 1e-10
        else:
            resolved += exact.gap < 1e-9
            assert math.log(state.gap) == pytest.approx(math.log(exact.gap), rel=0.25)
    assert resolved


@pytest.mark.parametrize(
    "chain",
    [
        chain_of_kind("ising", 13, boundary="periodic"),
        chain_of_kind("complex", 13),
        ising().sample(12, J=WEAK, h=0.3, B=1e-6),
        ising().sample(12, J=WEAK, h=0),
        xxz().sample(13, J=WEAK),
    ],
)
@pytest.mark.parametrize("sectors", [True, slow(False)])
def test_many_blocks_solved_together_are_exact(chain, sectors):
    state = renormalize(chain, states=2, stop_at=13, sectors=sectors)
    exact = values_of(renormalize(chain, "exact"))
    assert values_of(state) == pytest.approx(exact, rel=1e-6, nan_ok=True)


def test_stopping_early_is_more_accurate():
    chain = chain_of_kind("ising", 40)
    energies = [renormalize(chain, states=4, stop_at=n).energy for n in (1, 3, 5, 7)]
    assert (np.diff([*energies, renormalize(chain, "exact").energy]) < 0).all()


@pytest.mark.parametrize("method", [{}, {"algorithm": 3}, {"states": 30}, {"sweeps": 3}], ids=str)
@pytest.mark.compiled
def test_numpy_kernels_give_the_same_result(method, monkeypatch):
    chain = chain_of_kind("ising", 20, boundary="periodic")
    expected = values_of(renormalize(chain, **method))
    monkeypatch.setattr(kernels, "compiled", None)
    tolerance = 1e-3 if "sweeps" in method else 1e-9
    assert values_of(renormalize(chain, **method)) == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize(
    ("kind", "length", "method", "message"),
    [
        ("ising", 240, {"stop_at": 12}, "stop_at can be at most 7"),
        ("ising", 10_000, {"states": 512}, "the limit is 100 GB"),
        ("ising", 5001, {"algorithm": "exact"}, "can have 5000 sites"),
        ("ising", 8, {"state": 4}, "did you mean 'states'"),
        ("ising", 8, {"states": 1}, "states = 1"),
        ("ising", 8, {"algorithm": 5}, "algorithm = 5"),
        ("ising", 240, {"algorithm": 3, "states": 512}, "lower states"),
        ("ising in a field", 21, {"algorithm": "exact"}, "can have 20 sites"),
        ("ising in a field", 8, {"algorithm": "sdrg"}, "B = 0"),
        ("complex", 8, {"solver": "petsc"}, "real models"),
    ],
)
def test_impossible_requests_are_refused(kind, length, method, message):
    with pytest.raises(InputError, match=message):
        renormalize(chain_of_kind(kind, length), **method)
