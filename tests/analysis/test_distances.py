"""Fits by distance and their figures, on exact samples: against the known exponents."""

import numpy as np
import pytest
from analysis.figures import drawn, legend_text
from analysis.synthetic import Point, Results, corrected

import mporg_hpc
from mporg_hpc import InputError, exponents

UNIFORM = {"uniform": [0, 1]}
FIELDS = [1, 1.5, 2, 3]


def exact(factory, samples, observables=("gap", "moments", "correlations", "entropy"), **model):
    job = {
        "model": {"length": [32, 64], "J": UNIFORM, **model},
        "method": {"algorithm": "exact"},
        "run": {"samples": samples, "observables": list(observables)},
    }
    return mporg_hpc.run(job, factory.mktemp("exact") / "out.h5", quiet=True)


@pytest.fixture(scope="module")
def ising(tmp_path_factory):
    model = {"name": "ising", "length": 64, "h": {"uniform": [0, FIELDS]}}
    return exact(tmp_path_factory, 100, ["correlations", "entropy"], **model)


def xx(factory, samples):
    return exact(factory, samples, name="xxz", delta=0, boundary=["periodic", "open"])


def named(found, name):
    return [entry for entry in found["exponents"] if entry["name"] == name]


def assert_near(entry, truth, largest_error):
    assert abs(entry["value"] - truth) < 3 * entry["error"] < 3 * largest_error


@pytest.mark.slow
def test_the_xx_chain_is_a_random_singlet(tmp_path_factory):
    found = exponents(xx(tmp_path_factory, 100))
    assert len(named(found, "c_eff")) == len(named(found, "eta")) == 2
    for charge, eta in zip(named(found, "c_eff"), named(found, "eta"), strict=True):
        assert_near(charge, np.log(2), 0.25)
        assert_near(eta, 2, 0.3)
    assert {entry["name"] for entry in found["exponents"]} == {"psi", "c_eff", "eta"}


@pytest.mark.slow
def test_critical_ising_rings(tmp_path_factory):
    model = {"name": "ising", "length": 64, "h": UNIFORM, "boundary": "periodic"}
    found = exponents(exact(tmp_path_factory, 250, **model))
    assert_near(*named(found, "c_eff"), np.log(2) / 2, 0.17)
    assert_near(*named(found, "eta"), (3 - 5**0.5) / 2, 0.15)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize(
    ("model", "charge", "eta"),
    [({"name": "ising", "h": 1}, 0.5, 0.25), ({"name": "xxz", "delta": 0}, 1, 2)],
)
def test_clean_chains_are_conformal(tmp_path_factory, boundary, model, charge, eta):
    found = exponents(exact(tmp_path_factory, 1, J=1, length=128, boundary=boundary, **model))
    values = {entry["name"]: entry["value"] for entry in found["exponents"]}
    assert values["c_eff"] == pytest.approx(charge, rel=0.03)
    assert values["eta"] == pytest.approx(eta, rel=0.1 if boundary == "open" else 0.01)


@pytest.mark.slow
def test_z_is_given_off_the_critical_point_alone(tmp_path_factory):
    model = {"name": "ising", "h": {"uniform": [0, FIELDS]}}
    results = exact(tmp_path_factory, 150, ["gap", "moments"], **model)
    assert [entry["name"] for entry in exponents(results, where={"h": 3})["exponents"]] == ["z"]
    found = exponents(results, critical=1)
    z = {entry["at"]: entry for entry in named(found, "z")}
    assert 1 not in z
    assert_near(z[2], 1.748, 0.6)
    assert_near(z[3], 1.335, 0.4)
    assert "no z at h = 1: that is the critical point" in found["notes"]


@pytest.mark.slow
def test_the_critical_point_of_a_scan_gives_c_eff_and_eta(ising):
    found = exponents(ising, critical=1)
    assert [entry["at"] for entry in named(found, "c_eff") + named(found, "eta")] == [1, 1]


@pytest.mark.slow
@pytest.mark.parametrize("field", FIELDS)
def test_one_point_is_critical_or_not_as_its_correlations_show(ising, field):
    found = exponents(ising, where={"h": field})
    names = {entry["name"] for entry in found["exponents"]}
    critical = {"c_eff", "eta"}
    assert names == critical if field == 1 else not names & critical
    assert ("taken as critical" if field == 1 else "taken as off-critical") in found["notes"][0]


@pytest.mark.slow
def test_the_two_correlation_lengths_diverge_with_different_powers(ising):
    """1 / xi_typical is the mean of ln(h / J), exactly. xi goes as its inverse square."""
    found = exponents(ising, critical=1)
    typical, mean = ({e["at"]: e for e in named(found, name)} for name in ("xi_typical", "xi"))
    for field in FIELDS[1:]:
        assert_near(typical[field], 1 / np.log(field), 0.3 / np.log(field))
    growth = np.log(np.log(2) / np.log(1.5))
    assert np.log(mean[1.5]["value"] / mean[2]["value"]) / growth > 1.4
    assert "lower bound" in mean[2]["warnings"][-1]


def test_vanishing_distances_leave_no_sawtooth(tmp_path_factory, tmp_path):
    results, where = xx(tmp_path_factory, 10), {"boundary": "periodic", "length": 64}
    figure, curves = drawn(results, "correlations", tmp_path, where=where, xscale="linear")
    for name in "correlation_m", "typical_correlation_m":
        r, y, _ = curves[name]
        assert (r % 2 == 1).all() and y.min() > 1e-12 and len(r) > 8
    assert "zero at even" in legend_text(figure)


def test_an_array_has_the_labels_of_a_paper(tmp_path_factory):
    model = {"name": "ising", "length": 32, "h": {"uniform": [0, FIELDS]}}
    results = exact(tmp_path_factory, 3, ["correlations"], **model)
    (axes,) = mporg_hpc.plot(results, "typical_correlation_m", where={"h": 2}).axes
    assert (axes.get_xlabel(), axes.get_yscale()) == ("distance $r$", "log")
    assert r"\ln |\langle" in axes.get_ylabel()


def decaying(rng, floor, samples=200):
    """Columns of chains whose pairs have ln C = -r / 2 + noise, and are lost under a floor."""
    walks = np.cumsum(rng.normal(-0.5, 0.5, (samples, 96)), axis=1)
    floors = floor * rng.uniform(0.5, 1.5, (samples, 1))
    pairs = [np.maximum(np.exp(walks[:, r:] - walks[:, : 96 - r]), floors) for r in range(96)]
    return {
        "correlation_m": np.transpose([found.mean(axis=1) for found in pairs]) * (1 - 1e-9),
        "log_correlation_m": np.transpose([np.log(found).mean(axis=1) for found in pairs]),
        "end_to_end_m": pairs[30][:, 0],
        "correlation_floor": floors[:, 0],
    }


def test_fits_and_figures_stop_at_the_floor_of_the_samples(tmp_path):
    columns = decaying(np.random.default_rng(0), 1e-6)
    results = Results([Point({"length": 96}, **columns)], ())
    (entry,) = named(exponents(results), "xi_typical")
    assert entry["effective"]["value"] == pytest.approx(2, rel=0.03) and entry["window"][1] < 24
    figure, curves = drawn(results, "correlations", tmp_path)
    assert curves["noise floor"][1] == pytest.approx(1e-6, rel=0.1)
    assert figure.axes[0].get_ylim()[0] < 1e-6 < curves["correlation_m"][1].min()
    r, y, _ = curves["typical_correlation_m"]
    assert np.log(y) == pytest.approx(-r / 2, rel=0.05)
    lost = np.sum(columns["end_to_end_m"] <= columns["correlation_floor"])
    figure, curves = drawn(results, "histogram", tmp_path, observable="end_to_end_m", log=True)
    assert f"{lost} of 200 under the noise floor" in legend_text(figure) and lost > 50

    # The same numbers, with no floor stated, level off and spoil the fit.
    del columns["correlation_floor"]
    _, curves = drawn(Results([Point({"length": 96}, **columns)], ()), "correlations", tmp_path)
    assert curves["typical_correlation_m"][0].max() == 95


def test_a_correction_brings_its_own_floor(tmp_path):
    cheap, good = (decaying(np.random.default_rng(1), floor) for floor in (1e-3, 1e-9))
    point = corrected({"length": 96}, cheap, {name: x[:100] for name, x in good.items()})
    _, curves = drawn(Results([point], ()), "typical_correlation_m", tmp_path)
    r, y, _ = curves["typical_correlation_m"]
    assert y.min() < 1e-5 and np.log(y) == pytest.approx(-r / 2, rel=0.08)


def test_errors_cover_known_laws_under_oscillations_and_corrections():
    rng, length = np.random.default_rng(2), 128
    r = np.arange(length)
    d, sign = np.maximum(length / np.pi * np.sin(np.pi * r / length), 1), (-1) ** r
    pulls = []
    for _ in range(30):
        bend = rng.normal() / np.sqrt(d) + rng.normal() * (np.minimum(r, length - r) / length) ** 2
        mean = (sign * d**-1.3 * np.exp(bend) * (1 - 0.5 * sign))[:65] * rng.gamma(
            9, size=(100, 65)
        )
        entropy = (0.9 * np.log(d) + bend) / 3 + 0.3 * sign + rng.normal(0, 0.2, (100, length))
        columns = {"correlation_m": mean, "log_correlation_m": np.log(abs(mean))}
        parameters = {"length": length, "boundary": "periodic", "h": 1.0}
        point = Point(parameters, entropy=entropy[:, 1:], **columns)
        found = exponents(Results([point], ()), critical=1)["exponents"]
        pulls.append(
            [(e["value"] - x) / e["error"] for e, x in zip(found, (0.9, 1.3), strict=True)]
        )
    assert (abs(np.mean(pulls, axis=0)) < 0.5).all()
    assert np.std(pulls, axis=0) == pytest.approx([1, 1], abs=0.35)


def test_short_chains_are_refused_with_the_cause(tmp_path_factory):
    with pytest.raises(InputError, match="no c_eff or eta: too few distances"):
        exponents(
            exact(tmp_path_factory, 5, name="ising", length=[1, 2, 3, 6], h=UNIFORM),
            where={"length": 6},
        )


def test_a_correlation_that_levels_off_does_not_deny_a_critical_point(tmp_path):
    operator = next(n for n in mporg_hpc.ising().operators if n.lower().endswith("x"))
    job = {
        "model": {"name": "ising", "length": 64, "J": 1, "h": 1, "boundary": "periodic"},
        "method": {"algorithm": "exact"},
        "run": {"samples": 1, "observables": ["entropy", f"correlations_{operator}"]},
    }
    found = exponents(mporg_hpc.run(job, tmp_path / "out.h5", quiet=True))
    assert [entry["name"] for entry in found["exponents"]] == ["c_eff"]
    assert "no eta: the correlations do not fall with the distance" in found["notes"]


@pytest.mark.slow
def test_one_length_of_a_ferromagnet_gives_no_z(tmp_path_factory):
    results = exact(tmp_path_factory, 40, name="ising", length=48, h={"uniform": [0, [0.5, 3]]})
    found = exponents(results, critical=1)
    assert {entry["at"] for entry in found["exponents"]} == {3} and named(found, "z")
    assert "no z at h = 0.5: the chains may be ordered" in "".join(found["notes"])


def test_a_mean_that_falls_by_many_decades_keeps_its_short_distances():
    logs = np.random.default_rng(3).normal(0, 0.1, (50, 128)) - np.arange(128) / 2
    point = Point({"length": 128}, correlation_m=np.exp(logs), log_correlation_m=logs)
    (entry,) = named(exponents(Results([point], ())), "xi")
    assert entry["window"] == [3, 63] and entry["value"] == pytest.approx(2, rel=0.01)
