"""Cases of a parametrized test that are left to `make test-all`."""

import pytest


def slow(*values, marks=()):
    return pytest.param(*values, marks=[pytest.mark.slow, *marks])


def slow_but(quick, cases, marks=()):
    """All the cases, tuples of values, of which only those in `quick` are not slow."""
    cases = list(cases)
    assert all(case in cases for case in quick)
    return [(pytest.param if case in quick else slow)(*case, marks=marks) for case in cases]
