import math

import numpy as np
import pytest
from reference import CASES, cases, chain_of, values_of

from mporg_hpc import renormalize


def assert_close(found, expected, tolerance):
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("case", cases("small", "rg"))
def test_algo2(case):
    found = values_of(renormalize(chain_of(case), **case["method"]))
    assert_close(found, case["expected"], 1e-10 if case["kind"] == "small" else 1e-8)


@pytest.mark.parametrize(
    "case", cases("medium", "large", "xxz", slow=["at2-8-eps2.0", "at3-6-eps2.0"])
)
def test_exact(case):
    found = values_of(renormalize(chain_of(case), "exact"))
    expected = dict(case["expected"])
    if case["id"] == "ising-16":  # free fermions do not give it
        assert math.isnan(found["m4"])
        del expected["m4"]
    assert_close(found, expected, 1e-10)


@pytest.mark.parametrize("case", cases("medium", "xxz"))
def test_sweeps_at_32_states(case):
    found = values_of(renormalize(chain_of(case), states=32, sweeps=6))
    assert_close(found, case["expected"], 1e-3)
    tolerance = 1e-8 if case["kind"] == "xxz" else 1e-5
    assert found["energy"] == pytest.approx(case["expected"]["energy"], rel=tolerance)


def test_sweeps_on_long_chains_at_16_states():
    errors = []
    for case in CASES:
        if case["kind"] == "large":
            found = values_of(renormalize(chain_of(case), states=16, sweeps=6))
            expected = case["expected"]
            errors.append([abs(found[key] / expected[key] - 1) for key in ("energy", "m2")])
            if expected["gap"] > 1e-3:
                assert found["gap"] == pytest.approx(expected["gap"], rel=0.01)
    assert (np.mean(errors, axis=0) < [1e-6, 2e-3]).all()
