"""Two levels of samples, on data whose right answers are known."""

import numpy as np
import pytest
from analysis.synthetic import CRITICAL, FIELDS, Results, corrected, moments

from mporg_hpc import Flag, crossings, exponents, plot, summary
from mporg_hpc.analysis import report
from mporg_hpc.analysis.budget import Scatter, allocate


def entry(cheap, good):
    return summary(Results([corrected({}, cheap, good)]))["points"][0]


def test_the_error_is_that_of_leaving_a_sample_out_of_both_levels():
    rng = np.random.default_rng(0)
    good = moments(rng.normal(size=400))
    cheap = {name: 0.8 * column + rng.normal(0, 0.03, 400) for name, column in good.items()}
    found = entry(cheap, {name: column[:80] for name, column in good.items()})

    def estimates(kept):
        few = kept[kept < 80]
        m2, m4 = (cheap[n][kept].mean() + (good[n] - cheap[n])[few].mean() for n in ("m2", "m4"))
        return m2, 1 - m4 / (3 * m2**2), cheap["m2"][kept].mean() - m2

    everything = np.arange(400)
    errors = np.sqrt(399 * np.var([estimates(np.delete(everything, i)) for i in everything], 0))
    m2, u = found["m2"], found["binder_m"]
    assert (m2["mean"], u["mean"], m2["bias"]) == pytest.approx(estimates(everything))
    assert (m2["error"], u["error"], m2["bias_error"]) == pytest.approx(errors, rel=0.01)
    assert m2["uncorrected"] == pytest.approx(cheap["m2"].mean())


def test_a_correction_of_every_sample_is_the_good_method_alone():
    found = entry({"gap": [1.0, 2.0, 4.0]}, {"gap": [2.0, 3.0, 7.0]})["gap"]
    assert (found["mean"], found["median"]) == (4, 3)
    assert found["error"] == pytest.approx(np.sqrt(7 / 3))


def test_a_pair_counts_only_if_both_levels_succeeded():
    cheap = {"energy": [np.nan, 1, 2, 3, 6], "flags": [Flag.FAILED, 0, 0, 0, 0]}
    good = {"energy": [50, np.nan, 3, 5], "flags": [0, Flag.FAILED, 0, 0]}
    assert entry(cheap, good)["energy"]["mean"] == pytest.approx(3 + 1.5)


def test_no_corrected_value_is_given_before_the_correction_has_samples():
    point = corrected({}, {"energy": [1.0, 2.0, 3.0]}, {"energy": []})
    point.correction.planned = 2
    (found,) = summary(Results([point]))["points"]
    assert np.isnan(found["energy"]["mean"]) and found["energy"]["uncorrected"] == 2
    assert report.caveats([point])[0] == "partial job: 0 of 2 samples of the correction"


def test_arrays_typical_values_and_histograms_are_corrected():
    logs = np.random.default_rng(1).normal(size=(4000, 2))
    point = corrected(
        {},
        {"log_correlation_m": logs - 1, "log_gap": 2 * logs[:, 0]},
        {"log_correlation_m": logs[:2000], "log_gap": logs[:2000, 0]},
    )
    (found,) = summary(Results([point]))["points"]
    np.testing.assert_allclose(found["typical_correlation_m"]["mean"], np.exp(logs.mean(axis=0)))
    x, y = np.array(plot(Results([point]), "gaps").axes[0].containers[0].lines[0].get_data(), float)
    np.testing.assert_allclose(y, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), atol=0.06)


def test_psi_is_that_of_the_good_method():
    rng = np.random.default_rng(2)
    points = []
    for length in (64, 256, 1024):
        logs = rng.normal(size=4000)
        levels = {"log_gap": logs * length**0.4}, {"log_gap": logs[:2000] * length**0.5}
        points.append(corrected({"length": length}, *levels))
    (psi,) = exponents(Results(points))["exponents"]
    assert psi["effective"]["value"] == pytest.approx(0.5, abs=0.025)


@pytest.mark.slow
def test_the_errors_of_corrected_crossings_cover_the_true_one():
    rng = np.random.default_rng(3)
    pulls = []
    for _ in range(150):
        points = []
        for length in (16, 64):
            disorder, fault = rng.normal(size=(2, 600))
            for h in FIELDS[2:-3]:
                y = 3 * (h - CRITICAL) * length**0.5 + disorder
                cheap = moments(y + length / 100 + 0.3 * fault)
                points.append(corrected({"length": length, "h": float(h)}, cheap, moments(y[:50])))
        (found,) = crossings(Results(points))["crossings"]
        pulls.append((found["value"] - CRITICAL) / found["error"])
    assert abs(np.mean(pulls)) < 0.25
    assert 0.6 <= np.mean(np.abs(pulls) < 1) <= 0.76


def test_the_counts_are_those_of_the_closed_formula():
    budget = allocate([Scatter(2.0, 4.04, 0.04, 0.01, 1.0)], 0.005, relative=True)
    # N and n go as sqrt(variance / time), and the least time is (sum of sqrt(variance time))^2.
    assert (budget.samples, budget.corrected) == pytest.approx((80_000, 800), rel=0.01)
    assert (budget.seconds, budget.alone) == pytest.approx((1600, 40_400), rel=0.001)


def test_the_counts_serve_every_point_and_never_exceed_each_other():
    rng = np.random.default_rng(4)
    for _ in range(50):
        points = [Scatter(1, *10 ** rng.uniform(-3, 0, 4)) for _ in range(3)]
        many, few, *_ = allocate(points, 0.01, relative=False)
        assert few <= many
        worst = max((p.good - p.difference) / many + p.difference / few for p in points)
        assert worst <= 1.0001e-4
