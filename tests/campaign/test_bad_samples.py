"""Samples that crash, starve, or never end. None may block the rest, and none is lost for good."""

import re
import signal

import numpy as np
import pytest
from launch import (
    assert_same_bits,
    finish,
    mporg,
    mporg_command,
    saved,
    started,
    wait_until,
)
from marks import slow

from mporg_hpc import Flag, InputError, load, run
from mporg_hpc.campaign import plan
from mporg_hpc.campaign.world import RunError
from mporg_hpc.cli import main

RANKS = [None, slow(3, marks=[pytest.mark.mpi])]


@pytest.fixture
def shown(capsys):
    def text(*arguments):
        capsys.readouterr()
        assert main(list(map(str, arguments))) == 0
        return " ".join(capsys.readouterr().out.split())

    return text


def assert_mends(job, out, **options):
    run(job, out, **options)
    run(job, out.with_name("unbroken.h5"))
    assert_same_bits(out, out.with_name("unbroken.h5"))
    assert not out.with_name("out.h5.flight").exists()


@pytest.mark.parametrize("ranks", RANKS)
def test_crashes_and_lack_of_memory_fail_one_sample_each_until_a_later_run(job, out, shown, ranks):
    faults = {"PROBE_CRASH": "3", "PROBE_KILL": "7", "PROBE_MEMORY": "9"}
    done = mporg("run", job, "-o", out, ranks=ranks, env=faults)
    assert done.returncode == 0 and re.search("sample 3 is recorded.*SIGSEGV", done.stderr)
    (point,) = load(out).points
    assert np.flatnonzero(np.isnan(point["energy"])).tolist() == [3, 7, 9] == list(point.failures)
    assert len(point) == 12 and (point["flags"][[3, 7, 9]] == Flag.FAILED).all()
    for text in (shown("status", out), shown("summary", out)):
        assert "sample 3 failed: its process crashed" in text and "may bias" in text
        assert "sample 7 failed: its process was killed" in text
        assert "sample 9 failed: it ran out of memory" in text
    assert_mends(job, out)
    assert np.array_equal(load(out).points[0]["seconds"][:3], point["seconds"][:3])


@pytest.mark.slow
@pytest.mark.parametrize("ranks", RANKS)
def test_a_sample_that_takes_the_whole_run_with_it_is_found(job, out, shown, ranks):
    faults = {"PROBE_KILL_RANK": "7", "PROBE_SECONDS": "0.02"}
    assert mporg("run", job, "-o", out, "--checkpoint-every", 0, ranks=ranks, env=faults).returncode
    assert re.search(r"sample \d+ was being solved when 1 run died", shown("status", out)) or ranks
    statuses = [mporg("run", job, "-o", out, ranks=ranks, env=faults).returncode for _ in range(3)]
    assert statuses[0] and statuses[-1] == 0
    assert list(load(out).points[0].failures) == [7] and load(out).complete
    assert "sample 7 failed: the whole run died" in shown("summary", out)
    assert list(run(job, out).points[0].failures) == [7]
    assert_mends(job, out, redo="failed")


def test_the_time_limit_ends_a_deaf_sample_and_a_longer_one_tries_again(job, out, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("PROBE_DEAF", "7")
        (point,) = run(job, out, overrides=["run.time_limit=1s"]).points
    assert point.failures == {7: "it outlasted run.time_limit"} and point["seconds"][7] == 1
    assert list(run(job, out, overrides=["run.time_limit=1"]).points[0].failures) == [7]
    assert_mends(job, out, overrides=["run.time_limit=1m"])


@pytest.mark.parametrize("limit", ["0", "soon", "-1", "[1, 2]"])
def test_a_bad_time_limit(job, out, limit):
    with pytest.raises(InputError, match=r"run\.time_limit"):
        run(job, out, overrides=[f"run.time_limit={limit}"])


@pytest.mark.slow
def test_a_sample_that_outlasts_the_wall_time_gives_way_until_there_is_more(job, out, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("PROBE_DEAF", "7")
        for _ in range(4):  # the last finds it finished
            results = run(job, out, walltime=1.5)
    assert results.complete
    assert results.points[0].failures == {7: "it outlasted the wall time of a whole run"}
    assert_mends(job, out)


@pytest.mark.slow
def test_a_sample_that_merely_hung_for_one_run_is_solved_by_the_next(job, out, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("PROBE_DEAF", "1")
        run(job, out, walltime=2)
    assert_mends(job, out, walltime=2)


@pytest.mark.parametrize("ranks", RANKS)
def test_a_signal_saves_all_that_is_finished_while_a_sample_is_deaf(job, out, ranks):
    note = out.with_name("note")
    command = mporg_command("run", job, "-o", out, ranks=ranks)
    grace = {"OMPI_MCA_odls_base_sigkill_timeout": "2"}
    with started(command, {"PROBE_DEAF": "11", "PROBE_NOTE": str(note)} | grace) as process:
        wait_until(note.exists, process)
        process.send_signal(signal.SIGTERM)
        finish(process)
    assert saved(out) == 11


@pytest.mark.mpi
def test_no_rank_waits_for_a_deaf_sample_of_rank_0_and_it_is_named(job, out, shown):
    options = "--set=run.samples=200", "--checkpoint-every", 0.1
    command = mporg_command("run", job, "-o", out, *options, ranks=3)
    with started(command, {"PROBE_DEAF_RANK": "0", "PROBE_SECONDS": "0.005"}) as process:
        wait_until(lambda: saved(out) == 199, process)  # with all that it had been handed besides
        wait_until(lambda: "is unfinished after" in shown("status", out), process)
        process.send_signal(signal.SIGUSR1)
        assert finish(process).returncode == 75
    index = len(load(out).points[0])
    for text in (shown("status", out), shown("summary", out)):
        assert re.search(rf"sample {index} is unfinished after .* keeps {199 - index} later", text)
    assert re.search(r"more than [\d.]+ m?s to go", shown("status", out))


@pytest.mark.slow
@pytest.mark.petsc
def test_petsc_out_of_memory_is_not_taken_for_a_failure_of_its_solver(tmp_path, out):
    (tmp_path / "hungry.py").write_text(
        "import os, resource\nfrom mporg_hpc.linalg.solvers import petsc\n"
        "def size(state):\n"
        "    if 'HUNGRY' in os.environ and state.chain.couplings['h'][0] > 0.5:\n"
        "        resource.setrlimit(resource.RLIMIT_AS, (2**33, -1))\n"
        "        with petsc._session() as keep:\n"
        "            library = petsc._libraries()[0]\n"
        "            keep(library.Mat()).createDense(40_000, comm=library.COMM_SELF).setUp()\n"
        "    return 1\n"
    )
    (job := tmp_path / "job.toml").write_text(
        '[model]\nname = "ising"\nlength = 6\nJ = 1\nh = { uniform = [0, 1] }\n'
        '[method]\nsolver = "petsc"\n[run]\nsamples = 6\nobservables = ["hungry.py:size"]'
    )
    assert mporg("run", job, "-o", out, env={"HUNGRY": "1"}).returncode == 0
    assert set(load(out).points[0].failures.values()) == {"it ran out of memory"}
    assert mporg("run", job, "-o", out).returncode == 0 and not load(out).points[0].failures


def test_a_run_in_which_every_sample_starves_is_a_failure(job, out, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(RunError, match="every sample ran out"):
        patch.setenv("PROBE_MEMORY", "1,3,5,7,9,11")
        run(job, out, shard="1/2")
    assert not run(job, out, shard="1/2").points[0].failures


OWN = """import ctypes, os, pathlib, signal, numpy
def slow(state):
    with open(pathlib.Path(__file__).with_name("calls"), "a") as calls:
        print(state.chain.length, file=calls)
    if state.chain.length > int(os.environ.get("DEAF_FROM", 99)):
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        ctypes.PyDLL(None).sleep(600)
    return numpy.ones(state.chain.length)
def square(state):
    return numpy.ones((state.chain.length,) * 2)
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    (job := tmp_path / "own.toml").write_text(
        '[model]\nname = "ising"\nlength = [2, 3, 4, 5]\nJ = 1\nh = 1\n'
        '[run]\nobservables = ["own.py:slow"]'
    )
    return job


@pytest.mark.parametrize("ranks", RANKS)
def test_the_search_for_shapes_obeys_signals_and_the_wall_time(own, out, ranks):
    calls = own.with_name("calls")
    with started(mporg_command("run", own, "-o", out, ranks=ranks), {"DEAF_FROM": "3"}) as process:
        wait_until(lambda: calls.exists() and "4" in calls.read_text(), process)
        process.send_signal(signal.SIGUSR1 if ranks else signal.SIGINT)
        assert finish(process).returncode == 75
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DEAF_FROM", "3")
        assert not run(own, out, walltime=0.3).complete
    assert [point["slow"].shape[1] for point in run(own, out).points] == [2, 3, 4, 5]
    calls.unlink()
    run(own, out, overrides=["run.samples=2"])  # the file knows the shapes now
    assert sorted(calls.read_text().split()) == list("2345")


def test_check_refuses_an_observable_that_is_too_large(own, monkeypatch, capsys):
    options = ["--set", "run.observables=own.py:square", "--set", "model.length=40"]
    monkeypatch.setattr(plan, "MAX_SAMPLE_BYTES", 10_000)
    assert main(["check", str(own), *options]) == 2
    assert "'square' has the shape (40, 40)" in capsys.readouterr().err
    own.with_name("own.py").write_text(OWN.replace("* 2", "* 10"))
    assert main(["check", str(own), *options]) == 2
    assert "ran out of memory" in capsys.readouterr().err
