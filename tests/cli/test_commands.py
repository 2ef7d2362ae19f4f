import csv
import io
import re
import sys

import numpy as np
import pytest
from launch import execute, finish, mporg, mporg_command, probe_job, started, write_job

from mporg_hpc import load, run
from mporg_hpc.campaign import estimate, threads
from mporg_hpc.campaign.plan import Plan
from mporg_hpc.cli import main
from mporg_hpc.job.spec import load_job
from mporg_hpc.store import csv_cell
from mporg_hpc.store.layout import Shards


@pytest.fixture
def command(capsys):
    def call(*arguments, status=0):
        capsys.readouterr()
        assert main(list(map(str, arguments))) == status
        return capsys.readouterr()

    return call


def test_the_example_from_start_to_end(tmp_path, command):
    job, out = tmp_path / "job.toml", tmp_path / "out.h5"
    command("example", "-o", job)
    assert command("example").out == job.read_text()
    assert "File exists" in command("example", "-o", job, status=2).err
    checked = command("check", job).out
    assert re.search(r"1,500 \(15 points.*core hours.*memory a rank +\d+ MB", checked, re.DOTALL)
    ran = command("run", job, "-o", out, "--set", "run.samples=3")
    assert not ran.out and "90 samples computed" in ran.err
    assert "complete, 90 of 90" in command("status", out).out
    assert command("run", job, "-o", out, "--set", "run.samples=4", "--quiet").err == ""


def test_export_is_exact_and_in_order(tmp_path, command):
    overrides = [
        'run.observables=["energy", "gap", "moments", "entropy"]',
        "model.J=[1, {power=2}]",
    ]
    results = run(write_job(tmp_path), tmp_path / "out.h5", overrides=overrides)
    rows = list(csv.DictReader(io.StringIO(command("export", results.path).out)))
    assert list(rows[0]) == [
        *("length", "algorithm", "states", "J", "h", "sample", "energy", "gap", "m2", "m4"),
        *(f"entropy[{i}]" for i in range(6)),
        *("seconds", "flags"),
    ]
    assert [int(row["sample"]) for row in rows] == list(range(10)) * 8
    for name in ("energy", "m4", "flags"):
        stored = np.concatenate([point[name] for point in results.points])
        assert [float(row[name]) for row in rows] == stored.tolist()
    assert (rows[20]["J"], rows[20]["entropy[3]"]) == ("power[2.0, 1.0]", "")
    assert float(rows[-1]["entropy[5]"]) == results.points[-1]["entropy"][-1, 5]


def test_text_stays_text_in_a_csv():
    assert [csv_cell(value) for value in ("=1+1", "-x", "@a", -1.5, "open")] == [
        *("'=1+1", "'-x", "'@a", "-1.5", "open")
    ]


def test_status_of_shards_and_their_merge(tmp_path, command, monkeypatch):
    job, paths = probe_job(tmp_path), [tmp_path / "0.h5", tmp_path / "1.h5"]
    monkeypatch.setenv("PROBE_FAIL", "3")
    for k, path in enumerate(paths):
        command("run", job, "-o", path, "--shard", f"{k}/2")
    shown = command("status", paths[1]).out
    assert "partial, shard 1/2 finished, 6 of 6" in shown and "failed samples: 1" in shown
    merged = command("merge", *paths, paths[0], "-o", tmp_path / "out.h5")
    assert "complete, 12 of 12" in merged.out and "6 samples came more than once" in merged.err
    assert "1 samples failed" in command("export", tmp_path / "out.h5").err


def test_check_extrapolates_a_chain_that_it_has_no_time_for(monkeypatch):
    def plan(length):
        model = {"name": "ising", "length": length, "J": {"uniform": [0, 1]}, "h": 0.4}
        return Plan(load_job({"model": model, "run": {"samples": 1000}}), Shards())

    monkeypatch.setattr(estimate, "BUDGET", 1.0)
    found = estimate.estimate(plan(2_000_000))
    assert "long chains were extrapolated from shorter ones" in found.notes
    assert found.core_seconds == pytest.approx(1000 * found.slowest)


def test_help_loads_no_heavy_module():
    done = execute([sys.executable, "-X", "importtime", "-m", "mporg_hpc", "--help"])
    assert done.returncode == 0 and "crossings" in done.stdout
    assert not re.search(r"\| +(numpy|scipy|h5py|mpi4py|matplotlib)$", done.stderr, re.MULTILINE)


@pytest.mark.parametrize(("chosen", "expected"), [("", "1"), ("2", "2")])
def test_one_blas_thread_unless_the_user_chooses(chosen, expected):
    variables = dict.fromkeys(threads.VARIABLES, "") | {"OMP_NUM_THREADS": chosen}
    done = mporg("doctor", env=variables)
    assert done.returncode == 0 and f"OMP_NUM_THREADS={expected}" in done.stdout


def test_without_mpi_or_petsc_doctor_advises_and_jobs_run(tmp_path):
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['mpi4py.MPI', 'petsc4py', 'slepc4py']))\n"
        "from mporg_hpc.cli import main; sys.exit(main())"
    )
    bare = [sys.executable, "-c", script]
    advice = execute([*bare, "doctor"]).stdout
    for part in ("MPI", "PETSc", "SLEPc"):
        assert re.search(rf"^{part} +missing.*\n +-> \w", advice, re.MULTILINE)
    command = [*bare, "run", write_job(tmp_path), "-o", tmp_path / "out.h5"]
    refused = execute(command, {"PMI_SIZE": "2"})
    assert refused.returncode == 2 and "cannot load an MPI library" in refused.stderr
    assert execute(command).returncode == 0 and load(tmp_path / "out.h5").complete


@pytest.mark.mpi
def test_doctor_tests_the_launcher():
    assert mporg("doctor", ranks=2).stdout.count("world of size 2") == 1


def test_a_closed_pipe_ends_export_quietly(tmp_path):
    run(write_job(tmp_path), tmp_path / "out.h5")
    with started(mporg_command("export", tmp_path / "out.h5")) as process:
        process.stdout.close()
        done = finish(process)
    assert done.returncode == 141 and not done.stderr


def test_export_of_some_points_to_a_file(tmp_path, command):
    out, table = tmp_path / "out.h5", tmp_path / "out.csv"
    run(write_job(tmp_path), out)
    command("export", out, "-o", table, "--where", "length=7", "--where", "h=1")
    everything = command("export", out).out.splitlines()
    assert table.read_text().splitlines() == everything[:1] + everything[-10:]
    for options, message in [
        (["-o", table, "--where", "h=3"], "no point has h = 3"),
        (["-o", out], "would be lost"),
        (["-o", tmp_path / "missing" / "out.csv"], "No such file"),
    ]:
        assert message in command("export", out, *options, status=2).err
    assert load(out).complete and len(table.read_text().splitlines()) == 11
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("other", ["MKL_NUM_THREADS", "BLIS_NUM_THREADS"])
def test_the_variable_of_another_blas_does_not_free_this_one(other):
    variables = dict.fromkeys(threads.VARIABLES, "") | {other: "1"}
    assert "on 1 thread (" in mporg("doctor", env=variables).stdout
    script = (
        "from mporg_hpc.campaign import threads, versions\n"
        "with threads.one_thread(): print({p['num_threads'] for p in versions.blas_pools()})"
    )
    assert execute([sys.executable, "-c", script], variables).stdout == "{1}\n"


def test_a_bare_import_reaches_the_subpackages():
    script = (
        "import mporg_hpc as mp\n"
        "print(mp.campaign.rebuild_sample.__name__, mp.store.Results.__name__, hasattr(mp, 'no'))"
    )
    assert execute([sys.executable, "-c", script]).stdout == "rebuild_sample Results False\n"
