"""Tiny correlations of free fermions, against decimal arithmetic with hundreds of digits."""

import decimal
import itertools
from decimal import Decimal

import numpy as np
import pytest
from chains import STRONG

from mporg_hpc import Model, ising, renormalize, xxz

exactly = np.vectorize(lambda x: Decimal(float(x)), otypes=[object])


@pytest.fixture(autouse=True)
def many_digits():
    with decimal.localcontext(decimal.Context(prec=150)):
        yield


def eliminated(matrix, right):
    """The determinant, and the solution of matrix x = right."""
    rows, size, determinant = np.hstack([matrix, right]), len(matrix), Decimal(1)
    for k in range(size):
        pivot = k + np.argmax(abs(rows[k:, k]))
        rows[[k, pivot]] = rows[[pivot, k]]
        determinant *= rows[k, k] * (1 if pivot == k else -1)
        rows[k] = rows[k] / rows[k, k]
        others = np.arange(size) != k
        rows[others, k:] -= np.outer(rows[others, k], rows[k, k:])
    return determinant, rows[:, size:]


def spin_ground_state(chain, charge):
    """Amplitudes by configuration, by inverse iteration. No fermion is involved."""
    length, J, h = chain.length, exactly(chain.couplings["J"]), exactly(chain.couplings["h"])
    xx = "delta" in chain.couplings
    states = [
        s for s in range(2**length)
        if (length - 2 * s.bit_count() if xx else s.bit_count() % 2) == charge
    ]  # fmt: skip
    matrix = exactly(np.zeros((len(states), len(states))))
    for k, s in enumerate(states):
        matrix[k, k] = -sum(h[i] * (1 - 2 * (s >> i & 1)) for i in range(length)) / (1 + xx)
        for i, coupling in enumerate(J):
            if (flipped := s ^ 1 << i ^ 1 << (i + 1) % length) in states:
                matrix[states.index(flipped), k] += coupling / 2 if xx else -coupling
    vector = exactly(np.linalg.eigh(matrix.astype(float))[1][:, 0])
    for _ in range(3):
        shift = (vector @ matrix @ vector) * (1 + Decimal("1e-120"))
        vector = eliminated(matrix - np.diag([shift] * len(states)), vector[:, None])[1][:, 0]
        vector /= (vector @ vector).sqrt()
    return dict(zip(states, vector, strict=True))


def by_distance(chain, pairs):
    length = chain.length
    return [
        [
            pairs[tuple(sorted((i, (i + r) % length)))]
            for i in range(length - r * (not chain.periodic))
        ]
        for r in range(1, length // 2 + 1 if chain.periodic else length)
    ]


def assert_precise(state, name, pairs):
    for (i, j), value in pairs.items():
        zero = 1e-17 if abs(value) < 1e-130 else 0  # by symmetry
        assert state.correlation(name, i, name, j) == pytest.approx(value, rel=1e-7, abs=zero)
    found, values = state.correlations(name), by_distance(state.chain, pairs)
    for mean, log, own in zip(found.mean[1:], found.mean_log[1:], values, strict=True):
        assert mean == pytest.approx(np.mean(own), rel=0, abs=1e-7 * max(map(abs, own)) + 1e-130)
        if min(map(abs, own)) > 1e-130:
            assert log == pytest.approx(np.mean([np.log(abs(x)) for x in own]), abs=1e-7)


WEAK_BONDS = {"loguniform": [1e-12, 1e-6]}
SMALL = {
    "paramagnet": (ising(), 6, {"J": WEAK_BONDS, "h": STRONG}, 0),
    "one excitation": (ising(), 6, {"J": WEAK_BONDS, "h": STRONG}, 1),
    "no field at an end": (ising(), 6, {"J": WEAK_BONDS, "h": [0, 0.3, 1, 0.5, 0.7, 0.2]}, 0),
    "insulator": (xxz(), 6, {"J": WEAK_BONDS, "delta": 0, "h": {"uniform": [-1, 1]}}, 2),
    "one particle": (xxz(), 7, {"J": WEAK_BONDS, "delta": 0, "h": {"uniform": [-1, 1]}}, 5),
    "singlets": (xxz(), 6, {"J": [1, 1e-9, 0.6, 1e-11, 0.8, 1e-10], "delta": 0}, 0),
    "a free spin": (xxz(), 7, {"J": [1, 1e-9, 0.6, 1e-11, 1e-5, 0.8, 1e-10], "delta": 0}, 1),
}


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize("case", SMALL)
def test_short_chains_against_their_spins(case, boundary):
    model, length, couplings, charge = SMALL[case]
    if isinstance(couplings["J"], list):
        couplings = couplings | {"J": couplings["J"][: model.count("J", length, boundary)]}
    chain = model.sample(length, boundary=boundary, **couplings)
    psi, state = spin_ground_state(chain, charge), renormalize(chain, "exact", charge=charge)
    flips, twists, axial = {}, {}, {}
    for i, j in itertools.combinations(range(length), 2):
        signs = {s: 1 - 2 * ((s >> i ^ s >> j) & 1) for s in psi}
        moved = {s: psi[s] * psi.get(s ^ 1 << i ^ 1 << j, 0) for s in psi}
        flips[i, j] = float(sum(moved.values()))
        twists[i, j] = -float(sum(signs[s] * moved[s] for s in psi))
        axial[i, j] = float(sum(signs[s] * psi[s] ** 2 for s in psi))
    assert min(map(abs, flips.values())) < 1e-9
    if "delta" in couplings:
        assert_precise(state, "Sx", {pair: value / 4 for pair, value in flips.items()})
        if case != "a free spin" or boundary == "open":  # an odd ring has no sublattices
            assert_precise(state, "Sz", {pair: value / 4 for pair, value in axial.items()})
    else:
        assert_precise(state, "z", flips)
        assert_precise(state, "y", twists)


def polar(matrix):
    """u v^T of matrix = u s v^T, by Newton's iteration."""
    unit = exactly(np.eye(len(matrix)))
    while True:
        inverse = eliminated(matrix, unit)[1].T
        if abs(inverse - matrix).max() < Decimal("1e-100"):
            return matrix
        scale = (abs(inverse).max() / abs(matrix).max()).sqrt()
        matrix = (scale * matrix + inverse / scale) / 2


@pytest.mark.slow
def test_a_random_paramagnet_against_determinants():
    chain = ising().sample(36, seed=1, J={"power": 2}, h={"power": [2, 10]})
    green = polar(exactly(np.diag(chain.couplings["h"]) - np.diag(chain.couplings["J"], -1)))
    state, pairs = renormalize(chain, "exact"), {}
    for i, j in itertools.combinations(range(36), 2):
        if j - i >= 24:
            minor = -green[i + 1 : j + 1, i:j]
            pairs[i, j] = float(eliminated(minor, minor[:, :0])[0])
            assert state.correlation("z", i, "z", j) == pytest.approx(pairs[i, j], rel=1e-9, abs=0)
    assert 0 < pairs[0, 35] < 1e-25
    logs = [np.mean([np.log(pairs[i, i + r]) for i in range(36 - r)]) for r in range(24, 36)]
    assert state.correlations().mean_log[24:] == pytest.approx(logs, abs=1e-9)


def test_tails_reach_past_a_cluster_whose_gap_underflows():
    # Spins in strong fields hang on a frozen cluster; each passes on the correlation times J / h.
    fields = [1e-20] * 20 + [1e6] * 10
    state = renormalize(ising().sample(30, J=1, h=fields), "exact")
    assert np.isnan(state.gap)
    assert state.end_to_end() == pytest.approx(state.correlations().mean[-1], rel=1e-9, abs=0)
    short = renormalize(ising().sample(12, J=1, h=fields[18:]), "exact")
    assert state.end_to_end() == pytest.approx(short.end_to_end(), rel=1e-9, abs=0)
    assert state.end_to_end() == pytest.approx(1e-60, rel=1e-5, abs=0)


def test_a_paramagnet_has_positive_correlations_whose_typical_value_is_under_the_mean():
    chains = [
        ising().sample(64, seed=1, index=i, J=STRONG, h={"uniform": [0, 3]}) for i in range(6)
    ]
    for state in (renormalize(chain, "exact") for chain in chains):
        found = state.correlations()
        assert (found.mean > 0).all()
        assert (found.mean_log <= np.log(found.mean) + 1e-9).all()
        assert state.end_to_end() == pytest.approx(found.mean[-1], rel=1e-9, abs=0)


def test_fermions_in_a_band_insulator_decay_at_the_rate_of_its_gap():
    c = np.array([[0, 1], [0, 0]])
    model = Model(2, charges=[0, 1], parity=[1, -1], operators={"c": c})
    model.bond_term("hopping", [(c.T, c), (-c, c.T)], lambda t: -t)
    state = renormalize(model.sample(120, t=np.resize([1, 0.1], 119)), "exact")
    far, near = (state.correlation(c.T, 0, c, j) for j in (101, 99))
    assert far / near == pytest.approx(-0.1, rel=0.05)
    assert abs(far) < 1e-50
    assert state.correlations("c").mean[119] == pytest.approx(
        state.end_to_end("c"), rel=1e-9, abs=0
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_the_second_computation_agrees_with_the_first_on_odd_chains():
    rng, compared = np.random.default_rng(0), 0
    forms = [0, 1, -0.4, {"binary": [0, 1, 0.2]}, {"uniform": [-1, 1]}, {"power": 60}]
    for index in range(300):
        length, (J, h) = int(rng.integers(2, 10)), (forms[k] for k in rng.integers(6, size=2))
        model, more = (xxz(), {"delta": 0}) if index % 2 else (ising(), {})
        charge = length - 2 * int(rng.integers(length + 1)) if more else int(rng.integers(2))
        boundary = ["open", "periodic"][rng.integers(2) * (length > 2)]
        chain = model.sample(length, index=index, boundary=boundary, J=J, h=h, **more)
        state = renormalize(chain, "exact", charge=charge if index % 3 else None)
        if "correlation_floor" in state.details:
            compared += 1
            assert state._fine_green == pytest.approx(state._green, abs=1e-8), index
    assert compared > 150


@pytest.mark.filterwarnings("error")
def test_correlations_fall_smoothly_to_underflow():
    state = renormalize(ising().sample(70, J=1e-5, h=1), "exact")
    found = state.correlations()
    # To leading order, the coefficients of the series of (1 - J / h)^(-1/2), away from the ends.
    assert state.correlation("z", 5, "z", 8) == pytest.approx(5 / 16 * 1e-15, rel=1e-8, abs=0)
    assert np.diff(found.mean_log[20:59]) == pytest.approx(np.log(1e-5), abs=0.03)
    assert found.mean_log[60:] == pytest.approx(np.log(1e-300))
    assert found.mean[66:].tolist() == [0] * 4
    assert state.end_to_end() == state.correlation("z", 1, "z", 68) == 0
