"""Runs in one process: what is stored, and how a file grows."""

import os
import re
import tracemalloc

import numpy as np
import pytest
from launch import ISING, assert_same_bits, datasets, probe_job, write_job
from marks import slow

import mporg_hpc
from mporg_hpc import Flag, InputError, run, sample
from mporg_hpc.campaign import rebuild_sample
from mporg_hpc.store import assemble, writer

WITH_FILE = ISING.replace("[4, 7]", "4").replace("{ uniform = [0.5, 1.5] }", '{ file = "J.txt" }')
ARRAYS = 'run.observables=["energy", "entropy", "correlations"]'


def test_each_row_holds_the_values_of_its_sample(tmp_path):
    results = run(write_job(tmp_path), tmp_path / "out.h5", overrides=[ARRAYS])
    assert results.complete and results.scanned == ("length", "h")
    assert results.versions["mporg_hpc"] == mporg_hpc.__version__
    for point in results.points:
        length, h = point.parameters["length"], point.parameters["h"]
        assert point["entropy"].shape == (10, length - 1)
        assert (point["seconds"] > 0).all()
        for index in (0, 9):
            chain = mporg_hpc.ising().sample(
                length, seed=3, index=index, J={"uniform": [0.5, 1.5]}, h=h
            )
            rebuilt, method = rebuild_sample(results, point, index)
            assert np.array_equal(rebuilt.bond_coefficients, chain.bond_coefficients)
            record = sample.evaluate(chain, method, results.job["run"]["observables"])
            for name, value in record.values.items():
                np.testing.assert_array_equal(point[name][index], value)


def test_points_of_one_file_may_have_different_columns(tmp_path):
    overrides = ['method.algorithm=[2, "sdrg"]', "model.h=0.5", "model.length=4"]
    rg, sdrg = run(write_job(tmp_path), tmp_path / "out.h5", overrides=overrides).points
    assert "cluster_moment" in sdrg and np.isfinite(sdrg["cluster_moment"]).all()
    with pytest.raises(KeyError, match="no column 'cluster_moment'"):
        rg["cluster_moment"]


def test_a_chain_of_one_site_has_arrays_of_no_width(tmp_path):
    results = run(write_job(tmp_path), tmp_path / "out.h5", overrides=[ARRAYS, "model.length=1"])
    assert results.points[0]["entropy"].shape == (10, 0)
    assert results.points[0]["energy"] == pytest.approx(np.full(10, -0.5))


@pytest.mark.parametrize(
    "growth",
    [
        ["run.samples=20"],
        ["model.h=[1.0, 0.7, 0.5]", "model.length=[9, 4, 7]", "method.states=[2, 4]"],
    ],
)
@pytest.mark.parametrize("block_bytes", [700, slow(assemble.BLOCK_BYTES)])
def test_an_extended_file_equals_a_fresh_one(tmp_path, monkeypatch, growth, block_bytes):
    job, out = write_job(tmp_path), tmp_path / "out.h5"
    run(job, tmp_path / "fresh.h5", overrides=[ARRAYS, *growth])
    monkeypatch.setattr(assemble, "BLOCK_BYTES", block_bytes)
    before = run(job, out, overrides=[ARRAYS])
    after = run(job, out, overrides=[ARRAYS, *growth])
    assert_same_bits(out, tmp_path / "fresh.h5")
    for old in before.points:  # equal timings show that nothing was computed twice
        (new,) = [point for point in after.points if point.parameters == old.parameters]
        assert np.array_equal(new["seconds"][:10], old["seconds"])


def test_a_finished_job_is_left_alone(tmp_path):
    job, out = write_job(tmp_path), tmp_path / "out.h5"
    results = run(job, out)
    before = out.read_bytes()
    assert run(results.job, out).complete
    assert out.read_bytes() == before
    assert sorted(os.listdir(tmp_path)) == ["job.toml", "out.h5"]


@pytest.mark.parametrize(
    ("change", "shown"),
    [
        ("run.seed=4", "run.seed: 3 -> 4"),
        ("method.states=6", "method.states: 4 -> 6"),
        ("model.h=[0.5, 1.1]", "model.h: [0.5, 1.0] -> [0.5, 1.1]"),
        ("model.J={uniform=[0.5, 2]}", "model.J: uniform[0.5, 1.5] -> uniform[0.5, 2.0]"),
        ("model.name=xxz", "model.name: ising -> xxz"),
    ],
)
def test_other_physics_is_refused_with_the_difference(tmp_path, change, shown):
    job, out = write_job(tmp_path), tmp_path / "out.h5"
    run(job, out)
    before = out.read_bytes()
    with pytest.raises(InputError, match=re.escape(shown)):
        run(job, out, overrides=[change])
    assert out.read_bytes() == before


def test_a_coupling_file_may_gain_rows_but_not_change_them(tmp_path):
    job, out, table = write_job(tmp_path, WITH_FILE), tmp_path / "out.h5", tmp_path / "J.txt"
    rows = np.random.default_rng(0).random((20, 3))
    np.savetxt(table, rows[:10])
    run(job, out)
    np.savetxt(table, rows, delimiter=",", header="more of them")
    results = run(job, out, overrides=["run.samples=20"])
    chain, method = rebuild_sample(results, results.points[1], 17, job)
    assert np.array_equal(chain.couplings["J"], rows[17])
    energy = sample.evaluate(chain, method, sample.DEFAULT_OBSERVABLES).values["energy"]
    assert energy == results.points[1]["energy"][17]

    rows[3, 1] += 1e-9
    np.savetxt(table, rows)
    with pytest.raises(InputError, match=r"J\.txt: other content"):
        run(job, out, overrides=["run.samples=20"])
    with pytest.raises(InputError, match=r"J\.txt has changed"):
        rebuild_sample(results, results.points[1], 17, job)


def test_results_never_run_a_model_and_notice_when_it_changes(tmp_path):
    job, out = probe_job(tmp_path), tmp_path / "out.h5"
    run(job, out)
    with open(tmp_path / "probe_model.py", "a") as source:
        source.write("\nopen(__file__ + '.ran', 'w').close()\n")
    results = mporg_hpc.load(out)
    assert mporg_hpc.summary(results)["points"][0]["samples"] == 12
    with pytest.raises(InputError, match="give the job file too"):
        rebuild_sample(results, results.points[0], 0)
    assert not list(tmp_path.glob("*.ran"))
    with pytest.raises(InputError, match=r"probe_model\.py:probe: other content"):
        run(job, out)


def test_a_failed_sample_is_recorded_and_the_rest_go_on(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PROBE_FAIL", "3,7")
    results = run(probe_job(tmp_path), tmp_path / "out.h5")
    (point,) = results.points
    assert results.complete
    assert np.flatnonzero(point["flags"] & Flag.FAILED).tolist() == [3, 7]
    assert np.flatnonzero(np.isnan(point["energy"])).tolist() == [3, 7]
    assert mporg_hpc.summary(results)["points"][0]["failed"] == 2
    assert "sample 3 is recorded as failed: the probe did not converge" in capsys.readouterr().err


@pytest.mark.slow
def test_memory_does_not_grow_with_the_samples(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "BUFFER_BYTES", 10_000)
    monkeypatch.setattr(assemble, "BLOCK_BYTES", 10_000)
    model = {"name": "ising", "length": 2, "J": 1, "h": {"uniform": [0, 1]}}
    job = {"model": model, "method": {"algorithm": "sdrg"}}

    def peak(samples):
        tracemalloc.start()
        run(job | {"run": {"samples": samples}}, tmp_path / f"{samples}.h5")
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    peak(10)  # imports and caches
    small, large = peak(300), peak(2500)
    stored = datasets(tmp_path / "2500.h5")
    assert stored["done"].all()
    assert large - small < sum(array.nbytes for array in stored.values()) / 2


def test_paths_that_cannot_hold_results(tmp_path):
    job = write_job(tmp_path)
    for output, message in [
        (tmp_path / "missing" / "out.h5", "there is no folder"),
        (job / "out.h5", "Not a directory"),
        (tmp_path, "not a regular file"),
        (job, "not a results file"),
    ]:
        with pytest.raises(InputError, match=message):
            run(job, output)
    assert job.read_text() == ISING and list(tmp_path.iterdir()) == [job]


def test_a_link_stays_a_link_when_its_file_grows(tmp_path):
    job, link = write_job(tmp_path), tmp_path / "link.h5"
    link.symlink_to("scratch.h5")
    run(job, link)
    run(job, link, overrides=["run.samples=11"])
    assert link.is_symlink() and len(mporg_hpc.load(tmp_path / "scratch.h5").points[0]) == 11


def test_overrides_as_a_dict_get_their_right_spelling(tmp_path):
    job, out = write_job(tmp_path), tmp_path / "out.h5"
    with pytest.raises(InputError, match=re.escape("""=['run.samples=3', 'model.h=[1, 2]']""")):
        run(job, out, overrides={"run.samples": 3, "model.h": (1, 2)})
