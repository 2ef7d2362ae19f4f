"""Files of release 0.1.0: their older sweeps, and the samples that it marked without values."""

import csv
import io
import shutil
from pathlib import Path

import numpy as np
import pytest
from launch import assert_same_bits, datasets, write_job
from marks import slow

from mporg_hpc import InputError, __version__, load, run, summary
from mporg_hpc.campaign import rebuild_sample
from mporg_hpc.cli import main
from mporg_hpc.method import METHOD_DEFAULTS
from mporg_hpc.store import marks
from mporg_hpc.store.hdf5 import h5py

SWEPT = Path(__file__).with_name("swept-0.1.0.h5")
JOB = SWEPT.with_suffix(".toml")
ARRAYS = ['run.observables=["energy", "gap", "moments", "entropy"]']


@pytest.fixture
def old(tmp_path):
    return Path(shutil.copy(SWEPT, tmp_path))


def assert_kept(path):
    for then in load(SWEPT).points:
        scanned = {key: then.parameters[key] for key in ("h", "sweeps")}
        (now,) = [p for p in load(path).points if scanned.items() <= p.parameters.items()]
        assert len(then) == 2 and len(now) == now.planned
        for name in then.columns:
            assert now[name][:2].tobytes() == then[name].tobytes()
        if scanned["sweeps"]:
            assert np.isnan(now["largest_bond"]).tolist() == [True] * 2 + [False] * (len(now) - 2)


@pytest.mark.parametrize("growth", [[], ["run.samples=5", "model.h=[1.0, 0.9, 0.8]"]])
def test_a_swept_file_resumes_and_names_the_older_method_once(old, capsys, growth):
    run(JOB, old, overrides=growth, quiet=True)
    assert capsys.readouterr().err.count("older method") == 1
    assert_kept(old)
    run(JOB, old, overrides=[*growth, "run.samples=6"])
    assert "older method" not in capsys.readouterr().err
    assert_kept(old)


@pytest.mark.parametrize(("asked", "used"), [([], 1e-3), (["method.sweep_tolerance=1e-8"], 1e-8)])
def test_the_old_default_tolerance_gives_way_to_a_new_one(old, monkeypatch, asked, used):
    monkeypatch.setitem(METHOD_DEFAULTS, "sweep_tolerance", 1e-3)
    with pytest.raises(InputError, match=r"sweep_tolerance: 1e-08 -> 0\.01"):
        run(JOB, old, overrides=["method.sweep_tolerance=0.01"])
    assert run(JOB, old, overrides=asked).job["method"]["sweep_tolerance"] == used
    assert_kept(old)


@pytest.mark.parametrize("samples", [slow(3), slow(4), 5])
def test_old_and_new_files_merge(old, tmp_path, capsys, monkeypatch, samples):
    monkeypatch.setitem(METHOD_DEFAULTS, "sweep_tolerance", 1e-3)
    new, out = tmp_path / "new.h5", tmp_path / "out.h5"
    run(JOB, new, overrides=[f"run.samples={samples}"])
    assert main(["merge", str(old), str(new), "-o", str(out)]) == 0
    run(JOB, out, overrides=["run.samples=5"])
    assert capsys.readouterr().err.count("older method") == 1
    assert_kept(out)


def test_columns_that_older_samples_lack_spoil_no_summary_or_export(old, capsys):
    results = run(JOB, old)
    mean = summary(results)["points"][1]["largest_bond"]["mean"]
    assert mean == results.points[1]["largest_bond"][2:].mean()
    main(["export", str(old), "--where", "sweeps=3"])
    text = capsys.readouterr().out
    lacking = [row["discarded_weight"] == "" for row in csv.DictReader(io.StringIO(text))]
    assert lacking == [True, True, False, False] * 2 and "nan" not in text


def as_of_the_release(path):
    with h5py.File(path, "r+") as file:
        del file["versions"]
        file["versions"] = np.bytes_(b'{"mporg_hpc": "0.1.0"}')


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    return run(write_job(folder), folder / "clean.h5", overrides=ARRAYS).path


@pytest.mark.parametrize(
    ("column", "entry", "released"),
    [
        ("energy", (), False),
        *((name, (), True) for name in ("energy", "gap", "m4", "seconds")),
        ("entropy", (2,), True),
    ],
)
def test_a_mark_without_values_is_not_believed(
    clean, tmp_path, monkeypatch, capsys, column, entry, released
):
    monkeypatch.setattr(marks, "SEARCH_BYTES", 400 if entry else 2000)
    job, out = write_job(tmp_path), tmp_path / "out.h5"
    shutil.copy(clean, out)
    if released:
        as_of_the_release(out)
    with h5py.File(out, "r+") as file:
        file["columns"][column][(1, slice(6, 8), *entry)] = np.nan
    assert [(len(p), p.saved) for p in load(out).points] == [(10, 10), (6, 8), (10, 10), (10, 10)]
    assert main(["merge", str(out), "-o", str(tmp_path / "merged.h5")]) == 0
    assert datasets(tmp_path / "merged.h5")["done"].sum() == 38

    run(job, out, overrides=ARRAYS)
    said = capsys.readouterr().err
    assert "2 samples marked done without values" in said and "; 2 samples computed" in said
    assert_same_bits(out, clean)


def test_a_nan_that_was_meant_is_believed(tmp_path):
    model = {"name": "ising", "length": 40, "J": 1, "h": [0, 1]}
    job, out = {"model": model, "method": {"algorithm": [2, "exact"]}}, tmp_path / "out.h5"
    run(job, out)
    as_of_the_release(out)
    with h5py.File(out, "r+") as file:
        file["columns/m4"][3] = np.nan
        assert np.isnan(file["columns/gap"][0, 0])
        file["columns/energy"][2], file["columns/flags"][2] = np.nan, 1
    assert load(out).complete


def test_unswept_samples_keep_their_precision_and_so_do_further_ones(tmp_path, capsys):
    fixture = SWEPT.with_name("format1.h5")
    job, out = fixture.with_suffix(".toml"), shutil.copy(fixture, tmp_path)
    for samples in (5, 6):
        results = run(job, out, overrides=[f"run.samples={samples}", "correction.sweeps=2"])
    assert capsys.readouterr().err.count('precision = "double"') == 1
    point = results.points[0]
    assert (point.parameters["precision"], point.correction.parameters["precision"]) == (
        "double",
        "auto",
    )
    assert point.releases.tolist() == ["0.1.0"] * 4 + [__version__] * 2
    main(["summary", out])
    assert f"32 by mporg 0.1.0, 64 by mporg {__version__}" in capsys.readouterr().out


def test_a_job_that_asks_for_todays_precision_is_told_what_it_joins(tmp_path, capsys):
    fixture = SWEPT.with_name("format1.h5")
    job, out = fixture.with_suffix(".toml"), shutil.copy(fixture, tmp_path)
    results = run(job, out, overrides=["run.samples=5", "method.precision=auto"])
    assert "further samples follow the job" in capsys.readouterr().err
    methods = [rebuild_sample(results, results.points[0], index)[1] for index in (3, 4)]
    assert [method.precision for method in methods] == ["double", "auto"]
