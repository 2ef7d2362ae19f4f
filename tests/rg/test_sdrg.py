import math

import numpy as np
import pytest
from chains import STRONG

from mporg_hpc import Flag, InputError, ising, renormalize
from mporg_hpc.rg.couplings import merged_couplings
from mporg_hpc.rg.sdrg import decimate


def by_lists(fields, bonds):
    """The rules with no heap and no logarithms, on a ring; an open chain has a zero last bond."""
    h, J, moments = list(fields), [*bonds, 0.0][: len(fields)], [1] * len(fields)
    energy, frozen = 0.0, []
    while len(h) > 1:
        energy -= max(h + J)
        if max(h) > max(J):
            i = h.index(max(h))
            J[i - 1] *= J[i] / h[i]
            frozen.append(moments[i])
        else:
            i = J.index(max(J))
            h[(i + 1) % len(h)] *= h[i] / J[i]
            moments[(i + 1) % len(h)] += moments[i]
        del h[i], J[i], moments[i]
    return energy - h[0] - J[0], math.log(2 * h[0]), frozen + moments


@pytest.mark.parametrize("ring", [0, 1])
@pytest.mark.parametrize("length", [1, 2, 3, 10, 57])
def test_heap_follows_the_rules(length, ring):
    random = np.random.default_rng(length)
    for _ in range(20):
        fields, bonds = random.random(length), random.random(length - 1 + ring)
        energy, log_gap, moments = by_lists(fields, bonds)
        found = decimate(fields, bonds)
        assert (found.energy, found.log_gap) == pytest.approx((energy, log_gap), rel=1e-12)
        assert found.moments.tolist() == moments


def test_log_gap_grows_as_the_root_of_the_length():
    means = [
        np.mean([
            renormalize(ising().sample(n, J=STRONG, h=STRONG, index=i), "sdrg").details["log_gap"]
            for i in range(200)
        ])
        for n in (128, 2048)
    ]  # fmt: skip
    assert math.log(means[1] / means[0], 16) == pytest.approx(0.5, abs=0.05)


def test_strong_disorder_agrees_with_free_fermions():
    for index in range(20):
        chain = ising().sample(60, J={"power": 12}, h={"power": 12}, index=index)
        rules, exact = renormalize(chain, "sdrg"), renormalize(chain, "exact")
        assert rules.details["log_gap"] == pytest.approx(math.log(exact.gap), rel=0.02)
        assert rules.energy == pytest.approx(exact.energy, rel=0.15)


def test_moments_of_separated_scales_are_exact():
    chain = ising().sample(5, J=[1, 1e-9, 0.5, 0.7], h=[1e-4, 1e-3, 1e-2, 1e-3, 1e-2])
    exact = renormalize(chain, "exact").moments()
    assert renormalize(chain, "sdrg").moments() == pytest.approx(exact, rel=0.02)


def test_zero_and_negative_couplings():
    state = renormalize(ising().sample(6, J=[1, 0, 0, 2, 0], h=0), "sdrg")
    assert (state.energy, state.flags) == (-3, Flag.GAP_UNRESOLVED)
    with pytest.raises(InputError, match="J >= 0"):
        renormalize(ising().sample(6, J=-1, h=1), "sdrg")


@pytest.mark.parametrize("big", [30.0, 3000.0])
def test_two_states_tend_to_the_rules_as_one_coupling_dominates(big):
    tolerance = 3 / big**2
    assert merged_couplings(0.7, big, 1.2) == pytest.approx((0.84 / big, 1, 1), rel=tolerance)
    assert merged_couplings(big, 0.7, 1.2) == pytest.approx((1.2, 0.7 / big, 1), rel=tolerance)
