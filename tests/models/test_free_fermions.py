"""Long chains with further terms, swept, against the quadratic forms that they are."""

import numpy as np
import pytest
import scipy.linalg
from chains import STRONG, X, Z
from marks import slow

from mporg_hpc import Flag, Model, renormalize

C = np.array([[0, 1], [0, 0]])
HOP, PAIR = [(C.T, C), (-C, C.T)], [(C.T, C.T), (-C, C)]


def hopping(paired=False):
    model = Model(2, charges=None if paired else [0, 1], parity=[1, -1], operators={"c": C})
    model.site_term("potential", C.T @ C, lambda mu=0: -mu)
    model.bond_term("hopping", HOP, lambda t: -t)
    if paired:
        model.bond_term("pairing", PAIR, lambda delta: -delta)
    else:
        model.bond_term("second neighbours", HOP, lambda t2: -t2, distance=2)
    return model


def cluster():
    model = Model(2, charges=[0, 1], modulus=2)
    model.site_term("field", Z, lambda h: -h)
    model.bond_term("exchange", [(X, X)], lambda J: -J)
    model.product_term("cluster", [(X, Z, X)], lambda K: -K)
    return model


class Quadratic:
    """H = constant - sum M[i, j] (c+ + c)(i) (c+ - c)(j), solved by the singular values of M."""

    def __init__(self, chain):
        length, values = chain.length, chain.couplings

        def band(name, distance):
            matrix = np.zeros((length, length))
            for i, value in enumerate(values.get(name, ())):
                matrix[i, (i + distance) % length] = value
            return matrix

        if "K" in values:  # Z is 1 - 2n
            matrix, constant = band("h", 0) - band("J", 1).T - band("K", 2).T, 0
        else:
            hops, pairs = band("t", 1) + band("t2", 2), band("delta", 1)
            matrix = -(band("mu", 0) + hops + hops.T + pairs.T - pairs) / 2
            constant = -values["mu"].sum() / 2
        u, modes, vt = scipy.linalg.svd(matrix)
        self.energy, self.gap, self.green = constant - modes.sum(), 2 * modes[-1], u @ vt

    def entropy(self, start, stop, order=1):
        p = (1 + scipy.linalg.svdvals(self.green[start:stop, start:stop]).clip(0, 1 - 1e-15)) / 2
        if order == 1:
            return -np.sum(p * np.log(p) + (1 - p) * np.log(1 - p))
        return np.log(p**order + (1 - p) ** order).sum() / (1 - order)


FIELDS = {"uniform": [-1, 1]}
LONG = {
    "t-t'": (hopping(), {"t": STRONG, "t2": {"uniform": [0, 0.5]}, "mu": FIELDS}),
    "Kitaev": (hopping(paired=True), {"t": STRONG, "delta": STRONG, "mu": {"uniform": [0, 3]}}),
    "cluster": (cluster(), {"h": STRONG, "J": {"uniform": [0, 0.5]}, "K": {"uniform": [0, 0.7]}}),
}


@pytest.mark.parametrize("kind", [slow("t-t'"), "Kitaev", "cluster"])
def test_64_sites_match_free_fermions(kind):
    model, couplings = LONG[kind]
    chain = model.sample(64, **couplings)
    state, exact = renormalize(chain, sweeps=10, gap=False), Quadratic(chain)
    assert state.energy == pytest.approx(exact.energy, rel=1e-8)
    for order in 0.5, 1, 2:
        entropies = [exact.entropy(0, cut, order) for cut in range(1, 64)]
        assert state.entropy(order) == pytest.approx(entropies, abs=1e-3)
    for interval in (21, 43, 1), (5, 18, 2):
        assert state.interval_entropy(*interval) == pytest.approx(
            exact.entropy(*interval), abs=1e-3
        )
    assert not state.flags


def test_a_hop_past_a_neighbour_is_not_that_of_bosons():
    chain = hopping().sample(12, t=1, t2=0.5)
    assert renormalize(chain, "exact").energy == pytest.approx(-7.9412, abs=1e-4)
    assert renormalize(chain, sweeps=10).energy == pytest.approx(Quadratic(chain).energy)


@pytest.mark.parametrize("index", [0, *map(slow, (1, 2, 3))])
def test_a_ring_is_measured_wherever_its_tree_starts(index):
    couplings = {"t": STRONG, "t2": 0, "mu": {"uniform": [-2, 2]}}
    chain = hopping().sample(14, index=index, boundary="periodic", **couplings)
    state, exact = renormalize(chain, sweeps=10), Quadratic(chain)
    assert (state.energy, state.gap) == pytest.approx((exact.energy, exact.gap), rel=1e-5)
    hops = (np.eye(14) - exact.green) / 2
    by_distance = [np.roll(hops, -r, axis=1).trace() / 14 for r in range(8)]
    assert state.correlations("c").mean == pytest.approx(by_distance, abs=1e-4)
    assert state.density_matrix([12, 1])[1, 2] == pytest.approx(hops[12, 1], abs=1e-4)
    free = renormalize(chain, "exact")
    assert free.correlations("c").mean == pytest.approx(by_distance, abs=1e-12)
    assert state.density_matrix([9, 0, 5]) == pytest.approx(
        free.density_matrix([9, 0, 5]), abs=1e-4
    )
    assert state.interval_entropy(10, 17) == pytest.approx(exact.entropy(3, 10), abs=1e-4)
    assert state.dimer_correlations() == pytest.approx(free.dimer_correlations(), abs=1e-4)


@pytest.mark.slow
def test_sweeps_find_the_number_of_particles_where_only_their_parity_is_kept():
    # So it is on a ring without `charge`. The tree of this sample has two particles too many.
    couplings = {"t": {"uniform": [0.7, 1.3]}, "mu": {"uniform": [0, 2]}, "delta": 0}
    chain = hopping(paired=True).sample(48, index=1, **couplings)
    state = renormalize(chain, sweeps=10, charge=1, gap=False)
    assert state.energy == pytest.approx(Quadratic(chain).energy, rel=1e-8)


@pytest.mark.slow
def test_the_zero_modes_of_a_clean_ring_leave_no_gap():
    for length, degenerate in (8, True), (10, False):
        chain = hopping().sample(length, boundary="periodic", t=1, t2=0)
        for method in {"algorithm": "exact"}, {"sweeps": 10}:
            state = renormalize(chain, **method)
            assert state.energy == pytest.approx(Quadratic(chain).energy)
            assert (Flag.GAP_UNRESOLVED in state.flags) == degenerate
