"""Exponents of the random Ising chain, against Fisher's exact values."""

import csv
import json
import re

import numpy as np
import pytest
from analysis.synthetic import CRITICAL, NU, Point, Results, corrected, moments, scan
from scipy.optimize import brentq

import mporg_hpc
from mporg_hpc import Flag, InputError, crossings, exponents
from mporg_hpc.cli import main

FISHER = {"critical_point": 1, "nu": 2, "beta_over_nu": (3 - 5**0.5) / 4, "psi": 0.5}


def by_name(found):
    return {entry["name"]: entry for entry in found["exponents"]}


def sdrg_scan(folder, samples, highs=(0.7, 0.85, 1, 1.15, 1.3, 3)):
    fields = [{"uniform": [0, high]} for high in highs]
    model = {"name": "ising", "length": [16, 32, 64], "J": {"uniform": [0, 1]}, "h": fields}
    job = {"model": model, "method": {"algorithm": "sdrg"}, "run": {"samples": samples}}
    return mporg_hpc.run(job, folder / "out.h5", quiet=True)


@pytest.fixture(scope="module")
def ising(tmp_path_factory):
    return sdrg_scan(tmp_path_factory.mktemp("ising"), 200)


@pytest.mark.slow
def test_a_scan_gives_fishers_exponents(tmp_path):
    found = exponents(sdrg_scan(tmp_path, 800))
    for name, exact in FISHER.items():
        entry = by_name(found)[name]
        assert abs(entry["value"] - exact) < 3 * entry["error"], name
        assert entry["error"] < 0.45 * exact, name
        assert entry["without_shortest"]["value"] != entry["value"]
    griffiths = {entry["at"]: entry for entry in found["exponents"] if entry["name"] == "z"}
    root = brentq(lambda power: 3**-power / (1 - power**2) - 1, 0.1, 0.99)
    assert abs(griffiths[3]["value"] - 1 / root) < 3 * griffiths[3]["error"] < 0.25
    assert min(griffiths) > 1


def test_a_scan_of_the_length_alone_is_taken_as_critical(ising):
    alone = by_name(exponents(ising, where={"h": 1}))
    given = by_name(exponents(ising, critical=1))
    assert list(alone) == ["beta_over_nu", "psi"]
    for name, entry in alone.items():
        assert entry["value"] == pytest.approx(given[name]["value"])
        assert not entry["warnings"]
    assert "taken as critical" in exponents(ising, where={"h": 1})["notes"][0]


def test_a_paramagnet_has_no_critical_exponent(ising):
    found = exponents(ising, where={"h": 3})
    assert list(by_name(found)) == ["z"]
    assert "taken as off-critical, since the spread" in found["notes"][0]
    assert "no beta_over_nu or psi: they need a critical point" in found["notes"]


def test_a_given_critical_point_needs_no_scan(ising):
    assert list(by_name(exponents(ising, where={"h": 1}, critical=1))) == ["beta_over_nu", "psi"]
    assert list(by_name(exponents(ising, where={"h": 3}, critical=1))) == ["z"]


def test_every_point_of_a_scan_has_a_z_or_a_reason(ising):
    found = exponents(ising, critical=1)
    given = [entry["at"] for entry in found["exponents"] if entry["name"] == "z"]
    lacking = re.findall(r"no z at h = ([\d., ]+):", "\n".join(found["notes"]))
    assert min(given) > 1
    assert sorted([*given, *map(float, ",".join(lacking).split(","))]) == [
        0.7,
        0.85,
        1,
        1.15,
        1.3,
        3,
    ]


def test_every_format_holds_the_same_exponents(tmp_path, capsys):
    ising = sdrg_scan(tmp_path, 800, [1])

    def output(form):
        assert main(["exponents", str(ising.path), "--where", "h=1", "--format", form]) == 0
        return capsys.readouterr().out

    psi = by_name(json.loads(output("json")))["psi"]
    assert float(list(csv.DictReader(output("csv").splitlines()))[1]["value"]) == psi["value"]
    assert f"{psi['value']:.3f}(" in output("table")
    assert max(map(len, output("table").splitlines())) <= 80


def widening(rng, power, bend=0.0, samples=400, lengths=(16, 64, 256, 1024)):
    widths = {n: n**power * np.exp(bend / np.sqrt(n)) for n in lengths}
    points = [Point({"length": n}, log_gap=rng.normal(0, w, samples)) for n, w in widths.items()]
    return Results(points, ("length",))


@pytest.mark.slow
def test_errors_cover_an_exponent_under_corrections_to_scaling():
    rng = np.random.default_rng(0)
    found = [by_name(exponents(widening(rng, 0.5, rng.normal())))["psi"] for _ in range(150)]
    covered = np.mean([abs(e["value"] - 0.5) < e["error"] for e in found])
    naive = np.mean([abs(e["effective"]["value"] - 0.5) < e["effective"]["error"] for e in found])
    assert naive < 0.4 and 0.57 < covered < 0.8
    assert 0.4 < np.mean([e["quality"] for e in found]) < 0.6


def test_a_law_that_does_not_hold_carries_a_warning():
    results = widening(np.random.default_rng(1), 0.5)
    results.points[2].data["log_gap"] *= 1.5
    assert "poor fit" in by_name(exponents(results))["psi"]["warnings"][0]


def test_lengths_with_unresolved_gaps_are_left_out_and_named():
    points = []
    for point in widening(np.random.default_rng(2), 0.5).points:
        lost = point["log_gap"] < -60
        gap = np.where(lost, np.nan, np.exp(point["log_gap"]))
        points.append(Point(point.parameters, gap=gap, flags=lost * int(Flag.GAP_UNRESOLVED)))
    found = exponents(Results(points))
    assert by_name(found)["psi"]["lengths"] == [16, 64, 256]
    assert any("unresolved gaps, at length 1024" in note for note in found["notes"])


def blurred(logs, under):
    lost = logs < under
    return {"gap": np.where(lost, np.nan, np.exp(logs)), "flags": lost * int(Flag.GAP_UNRESOLVED)}


@pytest.mark.parametrize("under", [-8, np.inf])
def test_unresolved_gaps_of_a_corrected_method_do_no_harm(under):
    whole = widening(np.random.default_rng(6), 0.5, samples=3000).points
    logs = [(point.parameters, point["log_gap"]) for point in whole]
    points = [corrected(p, blurred(x, under), blurred(x[:1500], -np.inf)) for p, x in logs]
    found = exponents(Results(points))
    psi = by_name(found)["psi"]
    assert psi["lengths"] == [16, 64, 256, 1024] and "unresolved" not in str(found["notes"])
    assert abs(psi["effective"]["value"] - 0.5) < 3 * psi["effective"]["error"] < 0.04


def test_the_advice_names_the_level_whose_gaps_count():
    logs = [(p.parameters, p["log_gap"]) for p in widening(np.random.default_rng(7), 0.5).points]
    points = [corrected(p, blurred(x, -60), blurred(x[:300], -60)) for p, x in logs]
    assert 'length 1024; set correction.precision = "high"' in "".join(
        exponents(Results(points))["notes"]
    )


@pytest.mark.slow
def test_without_cumulants_the_second_moment_is_collapsed():
    results = scan(np.random.default_rng(3), samples=2000, lengths=(8, 16, 32, 64))
    for point in results.points:
        point.data["m2"] *= point.parameters["length"] ** -0.4
        point.data["m4"][:] = np.nan
    found = by_name(exponents(results))
    for name, exact in {"critical_point": CRITICAL, "nu": NU, "beta_over_nu": 0.2}.items():
        assert found[name]["value"] == pytest.approx(exact, rel=0.1)
        assert "no Binder cumulant" in found[name]["warnings"][-1]


def test_crossings_that_drift_as_one_over_the_length_are_extrapolated():
    rng = np.random.default_rng(4)
    points = []
    for length in (8, 16, 32, 64):
        disorder = rng.normal(0, 0.1, 1000)
        for h in np.linspace(0.2, 0.6, 9):
            y = 3 * (h - CRITICAL + 0.5 / length) * length**0.5 + disorder
            points.append(Point({"length": length, "h": float(h)}, **moments(y)))
    found = crossings(Results(points), extrapolate=1)
    (limit,) = found["extrapolated"]
    assert abs(limit["value"] - CRITICAL) < 3 * limit["error"] < 0.003
    assert found["crossings"][-1]["value"] - CRITICAL > 0.008


@pytest.mark.parametrize(
    ("made", "asked", "message"),
    [
        ({"lengths": [16]}, {}, "two lengths or more"),
        ({"drive": lambda h: h + 0.1}, {}, "longest chain has none"),
        ({}, {"critical": 2}, "h runs from 0.1 to 0.7"),
        ({}, {"omega": 0}, "positive exponent"),
    ],
)
def test_results_without_an_exponent_are_refused_with_the_cause(made, asked, message):
    with pytest.raises(InputError, match=message):
        exponents(scan(np.random.default_rng(5), **made), **asked)
