"""Signals, time limits, and a second run on the same file."""

import signal
import sys
import time

import numpy as np
import pytest
from launch import (
    assert_same_bits,
    datasets,
    finish,
    mporg_command,
    saved,
    started,
    wait_until,
)

from mporg_hpc import InputError, load, run
from mporg_hpc.cli import main
from mporg_hpc.job.durations import parse_duration

STALL = {"PROBE_STALL": "5"}


def assert_resumes(job, out):
    before = datasets(out)
    run(job, out)
    run(job, out.with_name("unbroken.h5"))
    assert_same_bits(out, out.with_name("unbroken.h5"))
    kept = before["done"] == 1
    assert np.array_equal(datasets(out)["columns/seconds"][kept], before["columns/seconds"][kept])


@pytest.mark.parametrize(
    ("number", "ranks"),
    [
        (signal.SIGUSR1, None),
        (signal.SIGTERM, None),
        (signal.SIGINT, None),
        pytest.param(signal.SIGUSR1, 2, marks=pytest.mark.mpi),
    ],
)
def test_a_signal_saves_from_the_middle_of_a_long_sample(job, out, number, ranks):
    stalled, begun = out.with_name("stalled"), out.with_name("begun")
    begun.mkdir()
    command = mporg_command("run", job, "-o", out, ranks=ranks)
    notes = {"PROBE_NOTE": str(stalled), "PROBE_BEGUN": str(begun)}
    with started(command, STALL | notes) as process:
        wait_until(stalled.exists, process)
        assert saved(out) == 0
        process.send_signal(number)
        done = finish(process)
    assert done.returncode == 75, done.stderr
    assert f"stopped by {number.name}" in done.stderr
    # How far a second rank got is up to the scheduler, but each drops only the sample it is in.
    count = 1 + len(list(begun.iterdir()))  # sample 0 leaves no note
    assert 0 < count - (ranks or 1) <= saved(out) < count
    assert_resumes(job, out)


def test_the_wall_time(job, out):
    assert not run_stalled(job, out, walltime="0:00:01").complete
    assert saved(out) == 5
    assert_resumes(job, out)


def test_the_end_of_a_slurm_job(job, out, capsys):
    assert not run_stalled(job, out, {"SLURM_JOB_END_TIME": str(int(time.time()) + 1)}).complete
    assert "stopped by the end of the Slurm job" in capsys.readouterr().err


def run_stalled(job, out, variables=None, **options):
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGALRM)]
    with pytest.MonkeyPatch.context() as patch:
        for name, value in (STALL | (variables or {})).items():
            patch.setenv(name, value)
        results = run(job, out, **options)
    assert handlers == [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGALRM)]
    return results


def test_ctrl_c_in_python_saves_and_then_interrupts(job, out):
    stalled = out.with_name("stalled")
    script = (  # tests started in a shell's background inherit an ignored SIGINT
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "import sys, mporg_hpc; mporg_hpc.run(*sys.argv[1:]); print('went on')"
    )
    with started(
        [sys.executable, "-c", script, job, out], STALL | {"PROBE_NOTE": str(stalled)}
    ) as process:
        wait_until(stalled.exists, process)
        process.send_signal(signal.SIGINT)
        done = finish(process)
    assert "KeyboardInterrupt" in done.stderr and not done.stdout
    assert saved(out) == 5


@pytest.mark.slow
@pytest.mark.mpi
def test_a_running_job_can_be_read_but_not_run_twice(job, out, capsys):
    command = mporg_command("run", job, "-o", out, "--checkpoint-every", 0.1, ranks=2)
    with started(command, STALL | {"PROBE_SECONDS": "0.3"}) as process:
        # One rank is stuck in sample 5 while the other goes on, and checkpoints go on too.
        wait_until(lambda: saved(out) >= 9, process)
        (point,) = load(out).points
        assert point.samples.tolist() == [0, 1, 2, 3, 4]  # no lean toward the quick samples
        for name in ("status", "summary", "export"):
            assert main([name, str(out)]) == 0
            shown = "".join(capsys.readouterr())
            assert "partial" in shown and (name != "status" or "running (process" in shown)
        with pytest.raises(InputError, match="in use by another run"):
            run(job, out)
        process.send_signal(signal.SIGUSR1)
        assert finish(process).returncode == 75
    assert_resumes(job, out)


def test_a_killed_run_leaves_no_lock_in_the_way(job, out, capsys):
    with started(
        mporg_command("run", job, "-o", out, "--checkpoint-every", 0.01), STALL
    ) as process:
        wait_until(lambda: saved(out) == 5, process)
        process.kill()
    assert out.with_name("out.h5.lock").exists()
    main(["status", str(out)])
    assert "running" not in capsys.readouterr().out
    assert_resumes(job, out)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90", 90), (0.5, 0.5), ("90m", 5400), ("1.5H", 5400), ("2:30", 150), ("1:30:00", 5400),
        ("100:00:00", 360_000), ("2-12", 216_000), ("1-0:01", 86_460), ("1-00:00:01\n", 86_401),
    ],
)  # fmt: skip
def test_durations(text, seconds):
    assert parse_duration("--walltime", text) == seconds


@pytest.mark.parametrize("text", ["", "-5", "nan", "1e999", "1:2:3:4", "soon", "UNLIMITED"])
def test_bad_durations(text):
    with pytest.raises(InputError, match="--walltime"):
        parse_duration("--walltime", text)
