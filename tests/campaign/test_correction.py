"""A job with a [correction]: one file, whatever the way in which it was filled."""

import csv
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from launch import ISING, mporg, probe_job, write_job

import mporg_hpc
from mporg_hpc import InputError, load, run
from mporg_hpc.campaign import rebuild_sample
from mporg_hpc.campaign.schedule import Schedule
from mporg_hpc.cli import main
from mporg_hpc.store.merge import merge
from mporg_hpc.store.points import with_corrections

CORRECTION = '\n[correction]\nsamples = 4\nalgorithm = "exact"\n'
ARRAYS = 'run.observables=["energy", "moments", "entropy", "energy_flow"]'


@pytest.fixture
def job(tmp_path):
    return write_job(tmp_path, ISING + CORRECTION)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The file of the job's unbroken run. Tests only read it."""
    folder = tmp_path_factory.mktemp("whole")
    return run(write_job(folder, ISING + CORRECTION), folder / "whole.h5").path


def contents(path):
    points = with_corrections(load(path).points)
    names = [[name for name in point.columns if name != "seconds"] for point in points]
    return [{n: p[n].tobytes() for n in each} for p, each in zip(points, names, strict=True)]


def output(capsys, *arguments):
    capsys.readouterr()
    assert main(list(map(str, arguments))) == 0
    return capsys.readouterr().out


def test_each_level_holds_what_its_method_gives_alone(job, tmp_path):
    both = run(job, tmp_path / "both.h5", overrides=[ARRAYS])
    off = ["correction.samples=0"]
    cheap = run(job, tmp_path / "cheap.h5", overrides=[ARRAYS, *off])
    exact = run(job, tmp_path / "exact.h5", overrides=[*off, "method.algorithm=exact"])
    assert both.complete and cheap.points[0].correction is None
    found = mporg_hpc.summary(both)["points"]
    for point, alone, good, entry in zip(
        both.points, cheap.points, exact.points, found, strict=True
    ):
        assert point.correction.parameters == good.parameters
        assert np.array_equal(point["m2"], alone["m2"])
        assert np.array_equal(point.correction["m2"], good["m2"][:4])
        bias = (point["entropy"][:4] - point.correction["entropy"]).mean(axis=0)
        assert entry["entropy"]["mean"] == pytest.approx(point["entropy"].mean(axis=0) - bias)
        assert "bias" not in entry["energy_flow"] and "bias" not in entry["seconds"]
    assert rebuild_sample(both, both.points[0].correction, 1, job)[1].algorithm == "exact"


def test_either_count_and_the_scan_grow_and_nothing_is_solved_twice(job, tmp_path, whole):
    steps = [
        ["correction.samples=0", "run.samples=3", "model.h=[1.0]"],
        ["correction.samples=2", "run.samples=3", "model.h=[1.0]"],
        ["run.samples=3"],
        [],
    ]
    lasts = [run(job, tmp_path / "grown.h5", overrides=step).points[-1] for step in steps]
    assert [len(point.correction or ()) for point in lasts] == [0, 2, 3, 4]
    assert np.array_equal(lasts[-1]["seconds"][:3], lasts[0]["seconds"])
    assert np.array_equal(lasts[-1].correction["seconds"][:2], lasts[1].correction["seconds"])
    assert contents(tmp_path / "grown.h5") == contents(whole)


@pytest.mark.slow
def test_shards_merge_even_if_they_have_grown_apart(job, tmp_path, whole):
    shards, joined = [tmp_path / f"{k}.h5" for k in range(5)], tmp_path / "out.h5"
    for k, path in enumerate(shards):  # the last has no corrected sample
        run(job, path, shard=f"{k}/5")
    merge(shards, joined)
    assert contents(joined) == contents(whole)

    apart = [tmp_path / "long.h5", tmp_path / "short.h5"]
    run(job, apart[0], shard="0/2", overrides=["correction.samples=0"])
    run(job, apart[1], shard="1/2", overrides=["run.samples=6"])
    merge(apart, tmp_path / "mixed.h5")
    assert load(tmp_path / "mixed.h5").points[0].correction.saved == 2
    run(job, tmp_path / "mixed.h5")
    assert contents(tmp_path / "mixed.h5") == contents(joined)


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize("options", [[], ["--serial-io"]])
def test_three_ranks_write_the_same_file(job, tmp_path, whole, options):
    arguments = "run", job, "-o", tmp_path / "many.h5", "--checkpoint-every", "0.01", *options
    done = mporg(*arguments, ranks=3)
    assert done.returncode == 0, done.stderr
    assert contents(tmp_path / "many.h5") == contents(whole)


def test_a_stopped_run_resumes_with_its_coupling_file(tmp_path, monkeypatch, capsys):
    job, path = probe_job(tmp_path), tmp_path / "out.h5"
    job.write_text(job.read_text() + CORRECTION)
    run(job, tmp_path / "whole.h5")
    with monkeypatch.context() as patch:
        patch.setenv("PROBE_STOP", "3")
        run(job, path)
    assert not load(path).complete
    assert re.search(r"\d/4 in \[correction\]", output(capsys, "status", path))
    assert "samples of the correction" in output(capsys, "summary", path)
    run(job, path)
    assert contents(path) == contents(tmp_path / "whole.h5")


def test_both_levels_advance_at_one_pace():
    schedule = Schedule([np.zeros(1000), np.zeros(10)], "ab", 1)
    taken = [0, 0]
    while taken[0] < 500:
        for point, _, size in schedule.take():
            taken[point] += size
            schedule.record(point, size, size * (0.01, 1)[point])
    assert taken[1] in (5, 6)


def test_a_file_of_the_first_release_gains_a_correction(tmp_path):
    fixture = Path(__file__).parents[1] / "store" / "format1.h5"
    path = shutil.copy(fixture, tmp_path)
    overrides = ["correction.samples=3", "correction.algorithm=2", "correction.sweeps=10"]
    results = run(fixture.with_suffix(".toml"), path, overrides=overrides)
    assert results.complete
    for then, now in zip(load(fixture).points, results.points, strict=True):
        assert all(np.array_equal(then[name], now[name]) for name in then.columns)
        assert now.correction["energy"] == pytest.approx(then["energy"][:3])


def test_the_commands_show_both_levels(job, tmp_path, capsys):
    results = run(job, tmp_path / "out.h5")
    point = results.points[-1]
    rows = list(csv.DictReader(output(capsys, "export", results.path).splitlines()))[-10:]
    assert [row["correction_m2"] for row in rows] == [
        *map(str, point.correction["m2"].tolist()),
        *[""] * 6,
    ]
    m2 = json.loads(output(capsys, "summary", results.path, "--format", "json"))["points"][-1]["m2"]
    assert m2["uncorrected"] - m2["bias"] == pytest.approx(m2["mean"]) and m2["bias_error"] > 0
    text = output(capsys, "summary", results.path, "--format", "csv")
    row = list(csv.DictReader(text.splitlines()))[-1]
    assert (float(row["m2_bias"]), row["correction_samples"]) == (m2["bias"], "4")
    table = output(capsys, "summary", results.path)
    assert "The bias of [method]" in table and "leave out the method's bias" not in table
    assert "complete, 56 of 56" in output(capsys, "status", results.path)
    assert re.search(r"corrected +16 \(4 points x 4\)", output(capsys, "check", job))


def test_data_frames_hold_both_levels(job, tmp_path):
    pytest.importorskip("xarray")
    results = run(job, tmp_path / "out.h5")
    expected = [*results.points[-1].correction["m2"], *[np.nan] * 6]
    np.testing.assert_array_equal(results.to_dataframe()["correction_m2"][-10:], expected)
    np.testing.assert_array_equal(results.to_xarray()["correction_m2"][-1, -1], expected)


@pytest.mark.slow
def test_the_counts_that_check_gives_reach_the_error(job, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("mporg_hpc.analysis.budget.MOST_TRIED", 100)
    fixed = ["model.length=7", "model.h=1"]
    options = [word for override in fixed for word in ("--set", override)]
    text = output(capsys, "check", job, "--error", "1%", "--seconds", "300", *options)
    counts = ["".join(line.split()) for line in text.splitlines() if ".samples =" in line]
    assert len(counts) == 2 and "core hours" in text
    (entry,) = mporg_hpc.summary(run(job, tmp_path / "a.h5", overrides=fixed + counts))["points"]
    assert entry["m2"]["error"] / entry["m2"]["mean"] == pytest.approx(0.01, rel=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--error", "half"], "like 0.5%"),
        (["--error", "1%", "--observable", "m3"], "no scalar observable 'm3'"),
        (["--error", "1%", "--seconds", "0.001"], "raise --seconds"),
    ],
)
def test_check_names_what_keeps_it_from_an_answer(job, capsys, options, message):
    assert main(["check", str(job), *options]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("correction.sweps=10", "did you mean 'sweeps'"),
        ("correction.states=[8, 16]", "cannot be scanned"),
        ("correction.states=1", r"in \[correction\], states = 1"),
        ("correction.samples=1", "no error"),
        ("model.length=[4, 7, 6000]", r"too long.*in \[correction\]"),
        ("correction.states=8", "correction.states: 4 -> 8"),
    ],
)
def test_a_bad_or_changed_correction_is_refused_and_nothing_is_lost(
    job, tmp_path, whole, override, message
):
    path = shutil.copy(whole, tmp_path / "out.h5")
    before = path.read_bytes()
    with pytest.raises(InputError, match=message):
        run(job, path, overrides=[override])
    assert path.read_bytes() == before
