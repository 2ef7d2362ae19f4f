"""Real launches, on several ranks."""

import sys

import pytest
from launch import assert_same_bits, execute, mporg, probe_job, saved, write_job
from marks import slow

from mporg_hpc import load, run

pytestmark = pytest.mark.mpi
COLLECTIVE = pytest.mark.parallel_hdf5
ARRAYS = 'run.observables=["energy", "gap", "moments", "entropy"]'


@pytest.mark.parametrize(
    ("ranks", "overrides", "io"),
    [
        slow(1, [ARRAYS], "serial"),
        pytest.param(2, [ARRAYS, "run.samples=100"], "parallel", marks=COLLECTIVE),
        slow(5, [ARRAYS, "run.samples=100"], "parallel", marks=[COLLECTIVE]),
        slow(5, ["run.samples=2", "model.length=4", "model.h=1"], "parallel", marks=[COLLECTIVE]),
        slow(32, ["run.samples=100"], "parallel", marks=[COLLECTIVE]),
        slow(3, [ARRAYS, "run.samples=100"], "serial"),
        (3, ["run.samples=1", "model.length=4", "model.h=1"], "serial"),
    ],
)
def test_any_number_of_ranks_gives_the_same_bits(tmp_path, ranks, overrides, io):
    job, out = write_job(tmp_path), tmp_path / "out.h5"
    run(job, tmp_path / "one.h5", overrides=overrides)
    options = [f"--set={override}" for override in overrides] + ["--serial-io"] * (io == "serial")
    every = 0.03 if ranks < 10 else 60
    done = mporg("run", job, "-o", out, "--checkpoint-every", every, *options, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert f"on {ranks} rank" in done.stderr and f"{io} HDF5" in done.stderr
    assert_same_bits(out, tmp_path / "one.h5")
    assert ("mpi" in load(out).versions) == (ranks > 1)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["job.toml", "one.h5", "out.h5"]


@pytest.mark.parametrize("rank", [slow(0), 2])
def test_an_exception_on_any_rank_ends_the_job_and_keeps_the_work(tmp_path, rank):
    job, out = probe_job(tmp_path), tmp_path / "out.h5"
    faults = {"PROBE_RAISE_ON_RANK": str(rank), "PROBE_SECONDS": "0.05"}
    done = mporg("run", job, "-o", out, "--set=run.samples=2000", ranks=3, env=faults)
    assert done.returncode == 1
    assert (
        done.stderr.count(f"failed with ZeroDivisionError('the probe broke on rank {rank}')") == 1
    )
    assert 0 < saved(out) < 2000


@pytest.mark.slow
def test_an_exception_does_not_wait_for_a_rank_that_is_deaf(tmp_path):
    job, out = probe_job(tmp_path), tmp_path / "out.h5"
    faults = {"PROBE_RAISE_ON_RANK": "0", "PROBE_DEAF_RANK": "1,2", "PROBE_SECONDS": "0.3"}
    done = mporg("run", job, "-o", out, ranks=3, env=faults)
    assert done.returncode == 1 and "the probe broke on rank 0" in done.stderr
    assert saved(out) > 0


def test_bad_input_is_reported_once(tmp_path):
    done = mporg("run", write_job(tmp_path), "-o", tmp_path / "out.h5", "--set=model.hh=1", ranks=3)
    assert done.returncode == 2
    assert done.stderr.count("did you mean 'h'") == 1


def test_a_launcher_of_another_mpi_is_refused(tmp_path):
    """Such a launcher sets its own variables, and this MPI then starts alone."""
    foreign = {"MV2_COMM_WORLD_SIZE": "4"}
    done = mporg("run", write_job(tmp_path), "-o", tmp_path / "out.h5", env=foreign)
    assert done.returncode == 2 and "each is rank 0 of 1" in done.stderr
    assert not (tmp_path / "out.h5").exists()


@pytest.mark.slow
def test_the_python_interface_on_communicators_of_ones_own(tmp_path):
    job = write_job(tmp_path)
    script = (
        "import sys, mporg_hpc; from mpi4py import MPI\n"
        "from mporg_hpc.store import writer\n"
        "writer.BUFFER_BYTES = 200  # so that ranks ask for checkpoints\n"
        "half = MPI.COMM_WORLD.rank % 2\n"
        "comm = MPI.COMM_WORLD.Split(half)\n"
        "for samples in (3, 10):\n"
        "    results = mporg_hpc.run(\n"
        "        sys.argv[1], f'{sys.argv[2]}/{half}.h5', comm=comm,\n"
        "        overrides=[f'run.samples={samples}'])\n"
        "    assert results.complete and len(results.points[0]) == samples\n"
    )
    done = execute(
        ["mpiexec", "-n", 4, sys.executable, "-m", "mpi4py", "-c", script, job, tmp_path]
    )
    assert done.returncode == 0, done.stderr
    run(job, tmp_path / "one.h5")
    for half in (0, 1):
        assert_same_bits(tmp_path / f"{half}.h5", tmp_path / "one.h5")
