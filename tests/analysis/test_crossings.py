import numpy as np
import pytest
from analysis.synthetic import CRITICAL, FIELDS, NU, Point, Results, moments, scan

from mporg_hpc import Flag, InputError, crossings, plot
from mporg_hpc.analysis.collapse import fit_collapse
from mporg_hpc.analysis.curves import binder_curves
from mporg_hpc.analysis.scans import choose_axis


@pytest.mark.slow
@pytest.mark.parametrize("samples", [100, 1500])
def test_error_bars_cover_a_known_crossing_at_their_stated_rate(samples):
    rng = np.random.default_rng(samples)
    trials = 300
    pulls = []
    for _ in range(trials):
        (found,) = crossings(scan(rng, samples=samples, fields=FIELDS[1:-1]))["crossings"]
        assert found["status"] == "single"
        pulls.append((found["value"] - CRITICAL) / found["error"])
    for width, rate in ((1, 0.6827), (2, 0.9545)):
        covered = np.mean(np.abs(pulls) < width)
        print(f"{samples} samples: {covered:.1%} within {width} standard errors")
        assert covered == pytest.approx(rate, abs=3 * np.sqrt(rate * (1 - rate) / trials))


def test_a_scan_inside_one_phase_has_no_crossing():
    found = crossings(scan(np.random.default_rng(0), drive=lambda h: h + 0.1))["crossings"]
    assert [entry["status"] for entry in found] == ["none"]
    assert np.isnan(found[0]["value"])


def test_noise_on_a_plateau_is_not_a_crossing():
    """Even when it is independent from point to point, so that the curves swap order often."""
    rng = np.random.default_rng(2)
    false = 0
    for _ in range(40):
        points = [
            Point({"length": length, "h": float(h)}, **moments(rng.normal(-3, 1, 100)))
            for length in (16, 32)
            for h in FIELDS
        ]
        false += crossings(Results(points))["crossings"][0]["status"] != "none"
    assert false <= 1


def test_two_transitions_are_both_reported():
    results = scan(np.random.default_rng(3), lambda h: 3 * (h - 0.25) * (h - 0.55), samples=2000)
    found = crossings(results)["crossings"]
    assert [entry["status"] for entry in found] == ["several", "several"]
    assert [entry["value"] for entry in found] == pytest.approx([0.25, 0.55], abs=0.02)


def test_a_clean_chain_has_a_crossing_but_no_error():
    points = [
        Point({"length": length, "h": float(h)}, **moments(np.array([(h - CRITICAL) * length])))
        for length in (8, 16)
        for h in FIELDS
    ]
    (found,) = crossings(Results(points))["crossings"]
    assert found["value"] == pytest.approx(CRITICAL, abs=1e-3)
    assert np.isnan(found["error"])


def test_a_dip_is_reported_where_it_is():
    results = scan(np.random.default_rng(4))
    assert crossings(results)["dips"] == []
    results.points[-4].data["m4"] *= 1.3
    (found,) = crossings(results)["dips"]
    assert (found["length"], found["value"]) == (64, FIELDS[-4])
    assert found["binder"] == pytest.approx(-0.3, abs=0.05)


def test_replicas_keep_a_sample_whole_when_some_points_lack_it():
    results = scan(np.random.default_rng(5), drive=lambda h: 0, lengths=[16], fields=[0.1, 0.2])
    results.points[1].data["flags"][0] = Flag.FAILED
    (curve,) = binder_curves(results.points, "m", choose_axis(results.points, None))
    assert np.corrcoef(curve.replicas.T)[0, 1] > 0.98
    np.testing.assert_allclose(curve.replicas.std(axis=0), curve.error, rtol=0.1)


def test_the_order_of_the_scan_does_not_matter():
    results = scan(np.random.default_rng(6))
    assert crossings(Results(results.points[::-1])) == crossings(results)


def test_a_scan_of_distributions_follows_the_parameter_that_moves():
    results = scan(np.random.default_rng(7))
    expected = crossings(results)["crossings"][0]["value"]
    for point in results.points:
        point.parameters["h"] = {"uniform": [0.0, point.parameters["h"]]}
    assert crossings(results)["crossings"][0]["value"] == expected


def test_a_collapse_recovers_the_critical_point_and_the_exponent():
    points = scan(np.random.default_rng(8), samples=2000, lengths=(8, 16, 32, 64)).points
    fit = fit_collapse(binder_curves(points, "m", choose_axis(points, None)))
    assert abs(fit.critical.mean - CRITICAL) < 3 * fit.critical.error < 0.01
    assert abs(fit.nu.mean - NU) < 3 * fit.nu.error < 0.15


@pytest.mark.parametrize(
    ("made", "asked", "message"),
    [
        ({"lengths": [16]}, {}, "two lengths"),
        ({"fields": [0.3]}, {}, "scan of a coupling"),
        ({}, {"axis": "states"}, "must be a scanned coupling"),
        ({}, {"where": {"lenght": 16}}, "did you mean 'length'"),
        ({}, {"where": {"length": 17}}, "values of length are: 16; 64"),
    ],
)
def test_what_cannot_be_answered_is_refused_with_the_cause(made, asked, message):
    with pytest.raises(InputError, match=message):
        crossings(scan(np.random.default_rng(9), **made), **asked)


@pytest.mark.parametrize(
    ("column", "value", "cause"), [("m4", np.nan, "does not give m4"), ("m2", 0, "m2 is zero")]
)
def test_a_length_without_a_cumulant_is_never_dropped_in_silence(column, value, cause):
    results = scan(np.random.default_rng(10), lengths=(8, 16, 64))
    for point in results.points[-len(FIELDS) :]:
        point.data[column][:] = value
    assert [entry["lengths"] for entry in crossings(results)["crossings"]] == [[8, 16]]
    assert cause in plot(results).get_suptitle()
    for refused in (crossings, lambda *a, **k: plot(*a, "collapse", **k)):
        with pytest.raises(InputError, match=f"at length 64: .*{cause}"):
            refused(results, where={"length": [16, 64]})


def test_a_coupling_may_have_the_name_of_a_key_of_the_method():
    results = scan(np.random.default_rng(11))
    expected = crossings(results)["crossings"][0]["value"]
    for point in results.points:
        point.parameters |= {"method.cutoff": 1e-12, "cutoff": point.parameters.pop("h")}
    assert crossings(results)["crossings"][0]["value"] == expected
