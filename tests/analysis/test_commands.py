"""The commands and every kind of figure, on real jobs."""

import csv
import json

import numpy as np
import pytest
from analysis.figures import assert_legends_clear, rows_of
from matplotlib.figure import Figure

import mporg_hpc
from mporg_hpc.analysis.plots import KINDS
from mporg_hpc.cli import main

UNIFORM = {"uniform": [0.0, 1.0]}
JOBS = {
    "phases": {
        "model": {
            "name": "ashkin-teller",
            "colors": 2,
            "length": [4, 16],
            "J": UNIFORM,
            "h": {"linspace": [0.1, 0.7, 7]},
            "epsilon": [0.5, 1.0],
        },
        "method": {"states": 8},
        "run": {"samples": 60},
    },
    "accuracy": {
        "model": {"name": "ising", "length": 12, "J": UNIFORM, "h": UNIFORM},
        "method": {"algorithm": [2, "exact"], "states": [2, 4, 8]},
        "run": {"samples": 6},
    },
    "ring": {
        "model": {"name": "xxz", "spin": 1, "length": 6, "boundary": "periodic", "J": UNIFORM},
        "method": {"states": 4},
        "run": {
            "samples": 3,
            "observables": ["energy", "correlations", "entropy", "string_order", "energy_flow"],
        },
    },
}
JOB_OF_KIND = {
    **dict.fromkeys(["binder", "phase-diagram", "collapse"], "phases"),
    **dict.fromkeys(["convergence", "gaps", "histogram"], "accuracy"),
    **dict.fromkeys(["correlations", "entropy", "energy-flow", "tree"], "ring"),
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    for name, job in JOBS.items():
        mporg_hpc.run(job, folder / f"{name}.h5")
    return {name: str(folder / f"{name}.h5") for name in JOBS}


def output(capsys, *arguments):
    capsys.readouterr()
    assert main(list(arguments)) == 0
    return capsys.readouterr().out


def test_every_format_of_the_summary_holds_the_mean_of_the_samples(files, capsys):
    last = mporg_hpc.load(files["phases"]).points[-1]
    energy = last["energy"]
    point = json.loads(output(capsys, "summary", files["phases"], "--format", "json"))["points"][-1]
    assert (point["parameters"]["length"], point["samples"]) == (16, 60)
    assert point["energy"]["mean"] == pytest.approx(energy.mean(), rel=1e-14)
    assert point["energy"]["error"] == pytest.approx(energy.std(ddof=1) / np.sqrt(60))

    text = output(capsys, "summary", files["phases"], "--format", "csv")
    row = list(csv.DictReader(text.splitlines()))[-1]
    assert float(row["binder_p"]) == point["binder_p"]["mean"]

    lines = output(capsys, "summary", files["phases"]).splitlines()
    cells = dict(zip(lines[0].split(), lines[28].split(), strict=True))
    assert float(cells["energy"].partition("(")[0]) == pytest.approx(energy.mean(), abs=0.01)


def test_crossings_are_laid_out_as_documented(files, capsys):
    arguments = "crossings", files["phases"], "--where", "epsilon=0.5"
    found = json.loads(output(capsys, *arguments, "--format", "json"))["crossings"]
    assert [entry["observable"] for entry in found] == ["binder_m", "binder_p"]
    first = found[0]
    assert (first["lengths"], first["axis"], first["parameters"]["epsilon"]) == ([4, 16], "h", 0.5)
    assert 0.1 < first["value"] - first["error"] < first["value"] < 0.5
    rows = list(csv.DictReader(output(capsys, *arguments, "--format", "csv").splitlines()))
    assert float(rows[0]["value"]) == first["value"]
    assert f"{first['value']:.3f}(" in output(capsys, *arguments)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "thermodynamics"])
def test_every_kind_of_figure_has_data_and_labels(files, kind, tmp_path):
    where = {"epsilon": 1} if kind == "collapse" else None
    options = {"observable": "m2"} if kind == "histogram" else {}
    options |= {"where": where, "data": tmp_path / "a.csv", "xlim": (0.25, 64)}
    figure = mporg_hpc.plot(mporg_hpc.load(files[JOB_OF_KIND[kind]]), kind, **options)
    assert np.isfinite([float(row["y"]) for row in rows_of(tmp_path / "a.csv")]).any()
    assert figure.axes[0].get_xlim() == (0.25, 64)
    assert_legends_clear(figure)
    assert figure.axes[0].has_data()
    assert all(axes.get_xlabel() and axes.get_ylabel() for axes in figure.axes)


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF"), ("a.svg", b"<?xml")]
)
def test_figures_are_saved_in_the_format_of_their_name(files, capsys, tmp_path, name, start):
    path = tmp_path / name
    assert output(capsys, "plot", files["ring"], "entropy", "-o", str(path)) == f"{path}\n"
    assert path.read_bytes().startswith(start)


def test_the_binder_plot_draws_the_summary(files):
    results = mporg_hpc.load(files["phases"])
    axes = mporg_hpc.plot(results, where={"epsilon": 1, "length": 16}).axes[0]
    expected = [
        point["binder_m"]["mean"]
        for point in mporg_hpc.summary(results)["points"]
        if (point["parameters"]["epsilon"], point["parameters"]["length"]) == (1, 16)
    ]
    assert list(axes.containers[0].lines[0].get_ydata()) == pytest.approx(expected)


def test_convergence_is_measured_from_the_exact_samples(files):
    results = mporg_hpc.load(files["accuracy"])
    means = {
        (p.parameters["algorithm"], p.parameters["states"]): p["energy"].mean()
        for p in results.points
    }
    drawn = mporg_hpc.plot(results, "convergence").axes[0].containers[0].lines[0].get_ydata()
    assert list(drawn) == pytest.approx([1 - means[2, n] / means["exact", n] for n in (2, 4, 8)])


@pytest.mark.parametrize(
    ("job", "arguments", "message"),
    [
        ("phases", ["bindr"], "did you mean 'binder'"),
        ("phases", ["entropy"], '"entropy" in run.observables'),
        ("phases", ["convergence"], "scan of method.states"),
        ("phases", ["tree"], "fix length, h, epsilon with --where"),
        ("phases", ["binder", "--where", "epsilon"], "KEY=VALUE"),
        ("phases", ["phase-diagram", "--where", "epsilon=1"], "second scanned coupling"),
        ("phases", ["binder", "-o", "figure.jpg"], "must end in"),
        ("phases", ["binder", "-o", "missing/figure.png"], "cannot write"),
        ("accuracy", ["tree", "--where=algorithm=exact", "--where=states=2"], "builds no tree"),
        ("phases", ["binder", "--psi", "0.5"], "kind gaps takes psi"),
        ("phases", ["gaps", "--psi", "fit"], "fix h with --where"),
        ("phases", ["collapse", "--observable", "m3"], "no observable 'm3'"),
        ("phases", ["histogram"], "needs an observable"),
        ("phases", ["histogram", "--observable", "m3"], "no column 'm3'"),
        ("phases", ["histogram", "--observable", "m2[1]"], "such as m2"),
        ("phases", ["m2", "--log"], "kind histogram takes log"),
        ("phases", ["energy", "--yscale", "log"], "no value of y is positive"),
        ("phases", ["m2", "--yscale", "log", "--ylim", "-1e-3", "1"], "give positive limits"),
        ("phases", ["m2", "--xlim", "1", "1"], "two different limits"),
        ("phases", ["m2", "--xlim", "nan", "1"], "xlim"),
        ("phases", ["m2", "--data", "out.h5"], "must end in .csv"),
        ("phases", ["m2", "--data", "missing/a.csv"], "cannot write"),
        ("phases", ["thermodynamics"], '"thermodynamics" in run.observables'),
        ("ring", ["histogram", "--observable", "entropy"], "such as entropy[0]"),
        ("ring", ["histogram", "--observable", "entropy[5]"], "indices count from 0"),
        ("ring", ["binder"], '"moments" in run.observables'),
        ("ring", ["tree", "--sample", "3"], "from 0 to 2"),
    ],
)
def test_a_bad_request_names_its_cause_and_writes_nothing(
    files, capsys, tmp_path, monkeypatch, job, arguments, message
):
    monkeypatch.chdir(tmp_path)
    destination = [] if "-o" in arguments else ["-o", "figure.png"]
    assert main(["plot", files[job], *arguments, *destination]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_kind_may_follow_an_option(files, capsys, tmp_path):
    output(capsys, "plot", files["ring"], "-o", str(tmp_path / "a.svg"), "entropy")
    assert "entropy" in (tmp_path / "a.svg").read_text()


def test_python_takes_a_path_as_well_as_results(files):
    assert mporg_hpc.summary(files["ring"])["points"][0]["samples"] == 3
    assert len(mporg_hpc.crossings(files["phases"])["crossings"]) == 4
    assert mporg_hpc.plot(files["ring"], "entropy").axes[0].has_data()


def test_tables_fit_80_columns_and_keep_every_column(files, capsys):
    lines = output(capsys, "summary", files["phases"]).splitlines()
    assert max(map(len, lines)) <= 80
    headers = [line.split() for line in lines if line.startswith("length")]
    assert all(header[:3] == ["length", "h", "epsilon"] for header in headers)
    assert {"energy", "binder_m", "binder_p"} <= {name for header in headers for name in header}
    assert "leave out the method's bias" in lines[-1]


def test_the_summary_keeps_to_the_points_asked_for(files, capsys):
    text = output(capsys, "summary", files["accuracy"], "--where", "algorithm=exact")
    assert text.count("exact") == 3 and "bias" not in text


def test_paired_differences_are_those_of_the_samples(files, capsys):
    points = mporg_hpc.load(files["accuracy"]).points
    text = output(capsys, "summary", files["accuracy"], "--paired", "--format", "json")
    first = json.loads(text)["points"][0]
    assert first["reference"] == {"algorithm": "exact", "states": 8}
    change = points[0]["m2"] - points[-1]["m2"]
    assert first["m2"]["difference"] == pytest.approx(change.mean())
    assert first["m2"]["difference_error"] == pytest.approx(change.std(ddof=1) / np.sqrt(6))
    assert "Differences from algorithm = exact" in output(
        capsys, "summary", files["accuracy"], "--paired"
    )
    with pytest.raises(mporg_hpc.InputError, match="scan of a key of"):
        mporg_hpc.summary(files["phases"], paired=True)


def test_runs_with_other_seeds_are_one_larger_run(files, capsys, tmp_path):
    other = str(tmp_path / "other.h5")
    mporg_hpc.run(JOBS["ring"], other, overrides=["run.seed=1", "run.samples=2"], quiet=True)
    energy = np.concatenate([mporg_hpc.load(f).points[0]["energy"] for f in (files["ring"], other)])
    (point,) = mporg_hpc.summary([files["ring"], other])["points"]
    assert (point["samples"], point["planned"]) == (5, 5)
    assert point["energy"]["error"] == pytest.approx(energy.std(ddof=1) / np.sqrt(5))
    output(capsys, "plot", files["ring"], other, "entropy", "-o", str(tmp_path / "a.png"))
    for second, cause in ((other, "both have seed = 1"), (files["phases"], "model.name: xxz and")):
        assert main(["summary", other, second]) == 2
        assert cause in capsys.readouterr().err


def test_any_observable_is_a_kind_of_figure(files):
    def drawn(job, kind, **options):
        return mporg_hpc.plot(files[job], kind, **options).axes[0].containers[0].lines[0].get_data()

    last = mporg_hpc.summary(files["phases"])["points"][-1]
    for where, end in (({"length": 16}, 0.7), ({"h": 0.7}, 16)):
        x, y = drawn("phases", "p2", where={"epsilon": 1, **where})
        assert (x[-1], y[-1]) == pytest.approx((end, last["p2"]["mean"]))
    (ring,) = mporg_hpc.summary(files["ring"])["points"]
    assert list(drawn("ring", "string_order")[1]) == pytest.approx(ring["string_order"]["mean"])
    assert list(drawn("ring", "entropy")[0]) == pytest.approx(np.array([3, 27**0.5, 6]) / np.pi)


def test_rescaled_gaps_stay_normalized(files):
    where = {"epsilon": 1, "h": 0.7}
    plain, scaled = (
        mporg_hpc.plot(files["phases"], "gaps", where=where, psi=psi).axes[0].containers[1].lines[0]
        for psi in (None, 0.5)
    )
    x, y = np.array(scaled.get_data(), float)
    assert list(4 * x) == pytest.approx(list(plain.get_xdata()))
    assert y.sum() * (x[1] - x[0]) == pytest.approx(1)


def test_a_figure_goes_into_the_callers_axes(files):
    figure = Figure(figsize=(5, 2))
    left, right = figure.subplots(1, 2)
    where = {"epsilon": 1}
    assert (
        mporg_hpc.plot(files["phases"], "collapse", where=where, observable="m2", ax=left) is figure
    )
    mporg_hpc.plot(files["ring"], "entropy", ax=right)
    assert left.has_data() and right.has_data() and list(figure.get_size_inches()) == [5, 2]
    with pytest.raises(mporg_hpc.InputError, match="has 4 panels, and ax has 1"):
        mporg_hpc.plot(files["phases"], ax=left)


def test_the_data_of_a_figure_are_the_summarys(files, capsys, tmp_path):
    path = tmp_path / "m2.csv"
    assert output(capsys, "plot", files["phases"], "m2", "--data", str(path)) == f"{path}\n"
    drawn = {(int(r["length"]), float(r["epsilon"]), float(r["x"])): r for r in rows_of(path)}
    points = mporg_hpc.summary(files["phases"])["points"]
    assert len(drawn) == len(points)
    for point in points:
        row = drawn[tuple(point["parameters"][key] for key in ("length", "epsilon", "h"))]
        expected = point["m2"]["mean"], point["m2"]["error"]
        assert (float(row["y"]), float(row["error"])) == pytest.approx(expected, rel=1e-9)


def test_scales_and_limits_reach_every_panel(files):
    figure = mporg_hpc.plot(files["phases"], "m2", xscale="log", yscale="log", ylim=(None, 3))
    assert [(a.get_xscale(), a.get_yscale(), a.get_ylim()[1]) for a in figure.axes] == [
        ("log", "log", 3)
    ] * 2


def test_a_legend_in_the_callers_axes_leaves_crowded_data(files):
    axes = Figure(figsize=(1.2, 1)).subplots()
    mporg_hpc.plot(files["phases"], "gaps", where={"epsilon": 1, "length": 4}, ax=axes)
    assert axes.get_legend().get_window_extent().x0 >= axes.get_window_extent().x1
