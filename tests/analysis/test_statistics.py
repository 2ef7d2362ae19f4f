import numpy as np
import pytest

from mporg_hpc.analysis.statistics import average, binder, jackknife, with_error


def test_jackknife_equals_the_explicit_loop():
    rng = np.random.default_rng(0)
    m2 = rng.uniform(0.1, 1, 30)
    m4 = m2**2 * rng.uniform(1, 3, 30)
    left_out = np.array(
        [1 - np.delete(m4, i).mean() / (3 * np.delete(m2, i).mean() ** 2) for i in range(30)]
    )
    mean, error = jackknife(binder, m2, m4)
    assert mean == pytest.approx(1 - m4.mean() / (3 * m2.mean() ** 2))
    assert error == pytest.approx(np.sqrt(29 * left_out.var()))


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_the_error_of_a_mean_survives_any_scale(scale):
    data = np.random.default_rng(1).normal(size=(50, 3))
    mean, error = average(scale * data)
    np.testing.assert_allclose(mean / scale, data.mean(axis=0))
    np.testing.assert_allclose(error / scale, data.std(axis=0, ddof=1) / np.sqrt(50))


def test_too_few_samples_give_nan_rather_than_a_zero_error():
    assert np.isnan(average(np.array([]))).all()
    mean, error = average(np.array([2.0]))
    assert mean == 2 and np.isnan(error)
    assert np.isnan(jackknife(binder, np.ones(1), np.ones(1)).error)


@pytest.mark.parametrize(
    ("value", "error", "expected"),
    [
        (-305.2149, 0.123, "-305.21(12)"),
        (0.5, 0.0996, "0.50(10)"),
        (1.234e-7, 4.5e-8, "1.23(45)e-07"),
        (12345.0, 678.0, "1.234(68)e+04"),
        (0.001, 0.25, "0.00(25)"),
        (2.5, 0.0, "2.5"),
        (2.5, np.nan, "2.5"),
        (np.nan, np.nan, "-"),
    ],
)
def test_a_value_is_printed_to_the_digits_of_its_error(value, error, expected):
    assert with_error(value, error) == expected
