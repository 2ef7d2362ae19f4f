"""The shipped jobs, and the scripts that compare their results with the literature."""

import re
from pathlib import Path

import numpy as np
import pytest
from analysis.synthetic import corrected, scan

from benchmarks.paper import __main__ as paper
from benchmarks.paper.crossing import curves
from benchmarks.paper.drift import tightened
from benchmarks.paper.exponents import fits
from mporg_hpc.analysis.curves import Curve
from mporg_hpc.job.spec import load_job

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", ["quickstart", "random-singlet"])
def test_the_example_jobs_are_valid(name):
    assert load_job(ROOT / "jobs" / f"{name}.toml").points()


@pytest.mark.petsc
@pytest.mark.parametrize("scale", paper.SCALES)
def test_every_scale_cuts_down_every_job_to_a_valid_one(scale):
    assert scale == "full" or paper.SCALES[scale].keys() == paper.JOBS.keys()
    for name, path in paper.JOBS.items():
        for settings in paper.SCALES[scale].get(name, [[]]):
            assert load_job(path, settings).points()


@pytest.mark.slow
def test_the_report_finds_the_printed_energies_of_algo_2(tmp_path, monkeypatch):
    few = ["method.states=4", "run.samples=8"]
    scale = {"exact": [["model.length=240", "run.samples=100"]], "tables-algo2": [few]}
    monkeypatch.setitem(paper.SCALES, "quick", scale)
    assert paper.main(["-o", str(tmp_path), "--only", *scale]) == 0

    _, *sections = (tmp_path / "report.md").read_text().split("\n## ")
    report = dict(section.split("\n", 1) for section in sections)
    assert "Algo 2: 5 of 5 within 3 standard errors" in report["Energies"]
    (ours,) = re.findall(r"-303\.551<br>(-[\d.]+)\(", report["Energies"])
    assert float(ours) == pytest.approx(-303.551, abs=2)
    assert "the job run-times has not finished" in report["Run times"]
    assert (tmp_path / "couplings.png").exists()


def test_more_states_move_a_curve_by_their_change_of_the_cumulant():
    (curve,) = curves(scan(np.random.default_rng(0), lengths=[64]).points)
    m2 = np.full(10, 0.5)
    check = corrected({}, {"m2": m2, "m4": 1.5 * m2**2}, {"m2": m2[:6], "m4": 1.2 * m2[:6] ** 2})
    moved = tightened(curve, check)
    assert moved.u == pytest.approx(curve.u + (1.5 - 1.2) / 3)
    assert moved.replicas == pytest.approx(curve.replicas + (1.5 - 1.2) / 3)


def test_the_fits_of_three_colors_find_a_known_power():
    noise = 1 + 1e-3 * np.random.default_rng(0).standard_normal((5, 1000, 1))
    lengths = np.array([8, 16, 32, 64, 128])
    m2 = [np.array([length**-0.382]) for length in lengths]
    found = [
        Curve(L, np.ones(1), u, 1e-3 * u, u * r) for L, u, r in zip(lengths, m2, noise, strict=True)
    ]
    assert [float(cell.split("(")[0]) for cell in fits(found, -0.5)] == pytest.approx([0.191] * 3)


def test_the_analysis_in_the_manual_needs_no_checkout():
    pages = "analysis", "exponents", "random-singlet", "tutorial"
    for path in *(f"docs/{page}.md" for page in pages), "jobs/random-singlet.toml":
        assert not re.search(r"-m benchmarks|pytest |run jobs/", (ROOT / path).read_text()), path


def test_the_random_singlet_page_holds_the_shipped_job(tmp_path):
    (text,) = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/random-singlet.md").read_text(), re.S)
    (tmp_path / "singlet.toml").write_text(text)
    shipped = load_job(ROOT / "jobs/random-singlet.toml")
    assert load_job(tmp_path / "singlet.toml").tables == shipped.tables
