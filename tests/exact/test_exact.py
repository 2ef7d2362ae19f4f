import math

import numpy as np
import pytest
from chains import STRONG, WEAK

from mporg_hpc import InputError, ising, renormalize
from mporg_hpc.solve.vector import VectorState


@pytest.mark.parametrize("length", [1, 2, 5, 11])
@pytest.mark.parametrize("couplings", [WEAK, STRONG, {"uniform": [-1, 1]}], ids=str)
def test_free_fermions_equal_diagonalization(length, couplings):
    chain = ising().sample(length, J=couplings, h=couplings)
    free, full = renormalize(chain, "exact"), VectorState(chain)
    assert (free.energy, free.gap) == pytest.approx((full.energy, full.gap), abs=1e-12)
    assert free.moments() == pytest.approx(full.moments(), abs=1e-10)
    assert free.entropy() == pytest.approx(full.entropy(), abs=1e-9)
    assert free.correlations().mean == pytest.approx(full.correlations().mean, abs=1e-10)


def test_a_cut_chain_has_no_correlations_across_the_cut():
    chain = ising().sample(6, J=[1, 0.5, 0, 2, 1], h=0.8)
    free = renormalize(chain, "exact")
    assert free.moments() == pytest.approx(VectorState(chain).moments())
    assert free.correlations().mean[3:] == pytest.approx(0)


def test_free_fermions_resolve_an_exponentially_small_gap():
    # Deep in the ordered phase the gap is 2 J (h / J)^L (1 - h^2 / J^2).
    gap = renormalize(ising().sample(100, J=1, h=0.1), "exact").gap
    assert math.log(gap) == pytest.approx(math.log(2 * 0.99) + 100 * math.log(0.1), abs=1e-9)


def test_long_free_chains_refuse_general_operators():
    with pytest.raises(InputError, match="beyond 12 sites"):
        renormalize(ising().sample(40, J=1, h=1), "exact").expectation(np.eye(2), 0)
