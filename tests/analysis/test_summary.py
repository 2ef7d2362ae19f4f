import csv
import json
import re

import numpy as np
import pytest
from analysis.synthetic import Point, Results

from mporg_hpc import Flag, summary
from mporg_hpc.analysis import report
from mporg_hpc.method import METHOD_DEFAULTS


def summarize(*points):
    return summary(Results(list(points)))


def test_failed_samples_are_counted_and_left_out():
    point = Point({}, energy=[-1.0, np.nan, -3.0], flags=[0, Flag.FAILED, 0])
    (entry,) = summarize(point)["points"]
    assert (entry["samples"], entry["failed"]) == (2, 1)
    assert entry["energy"] == pytest.approx({"mean": -2, "error": 1, "median": -2})
    assert "1 of 3 samples failed" in report.caveats([point])[0]


def test_an_unresolved_gap_counts_as_zero():
    found = summarize(Point({}, gap=[1.0, np.nan, 2.0], flags=[0, Flag.GAP_UNRESOLVED, 0]))
    (entry,) = found["points"]
    assert entry["gap"]["mean"] == 1
    assert entry["flags"] == {"gap_unresolved": 1}
    assert entry["log_gap"]["median"] == 0
    assert np.isnan(entry["log_gap"]["mean"])
    assert "counts as 0" in report.summary_table(found, ["length"])
    assert json.loads(report.to_json(found))["points"][0]["log_gap"]["mean"] is None


def test_the_median_stands_beside_the_mean_for_algo_3_only():
    columns = {"energy": [-1.0, -1.5, -90.0], "flags": [0, 0, Flag.NEAR_POLE]}
    tables = [
        report.summary_table(summarize(Point({"algorithm": a}, **columns)), ["length"])
        for a in (2, 3)
    ]
    assert "energy_median" not in tables[0]
    header, row = (line.split() for line in tables[1].splitlines()[:2])
    cells = dict(zip(header, row, strict=True))
    assert (cells["energy_median"], cells["near_pole"]) == ("-1.5", "1")


def test_the_cumulant_averages_the_moments_first():
    (entry,) = summarize(Point({}, m2=[0.2, 0.6], m4=[0.1, 0.4]))["points"]
    assert entry["binder_m"]["mean"] == pytest.approx(1 - 0.25 / (3 * 0.4**2))


def test_correlations_are_mean_and_typical():
    pairs = np.array([[1.0, 0.1], [1.0, 0.001]])
    found = summarize(Point({}, correlation_m=pairs, log_correlation_m=np.log(pairs)))
    (entry,) = found["points"]
    np.testing.assert_allclose(entry["correlation_m"]["mean"], [1, 0.0505])
    np.testing.assert_allclose(entry["typical_correlation_m"]["mean"], [1, 0.01])
    (row,) = csv.DictReader(report.summary_csv(found, ["length"]).splitlines())
    assert float(row["typical_correlation_m[1]"]) == pytest.approx(0.01)


def test_a_partial_job_says_so_even_where_nothing_has_finished():
    points = [Point({"h": h}, planned=4, energy=e) for h, e in ((1.0, [1.0, 2.0]), (2.0, []))]
    lines = report.summary_table(summarize(*points), ["h"]).splitlines()
    assert [line.split() for line in lines[1:]] == [["1", "2/4", "1.50(50)"], ["2", "0/4", "-"]]
    assert report.caveats(points) == ["partial job: 2 of 8 samples"]


def test_details_are_averaged_over_the_samples_that_have_them():
    (entry,) = summarize(Point({}, largest_bond=[np.nan, 4, 6], ends=[np.nan, 4, 6]))["points"]
    assert entry["largest_bond"]["mean"] == 5
    assert np.isnan(entry["ends"]["mean"])
    assert "ends: no mean" in report.summary_table({"points": [entry]}, ["length"])


def test_an_array_may_have_any_shape_and_any_name():
    data = np.arange(12.0).reshape(2, 2, 3)
    found = summarize(Point({}, x2=data, x4=data))
    assert "binder_x" not in found["points"][0]
    (row,) = csv.DictReader(report.summary_csv(found, ["length"]).splitlines())
    assert float(row["x2[1, 2]"]) == 8


@pytest.mark.parametrize("flag", [flag for flag in Flag if flag is not Flag.FAILED])
def test_every_flag_names_a_key_to_change(flag):
    table = report.summary_table(summarize(Point({}, energy=[1.0], flags=[flag])), ["length"])
    assert re.search(r"method\.(\w+)", table)[1] in METHOD_DEFAULTS


def test_no_name_of_an_observable_overwrites_another_column():
    columns = {"energy_error": [7.0, 9.0], "energy": [1.0, 3.0], "unconverged": [4.0, 4.0]}
    found = summarize(Point({}, flags=[Flag.UNCONVERGED, 0], **columns))
    (row,) = csv.DictReader(report.summary_csv(found, ["length"]).splitlines())
    names = "energy", "energy_error", "energy_error.mean", "unconverged", "unconverged.mean"
    assert [float(row[name]) for name in names] == [2, 1, 8, 1, 4]
