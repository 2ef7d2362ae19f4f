"""Fail a write, or cut it short. No mark may lack its values, and a rerun repairs the rest.

`make test` takes a sample of the writes. `make test-all` takes every write of one process and a
larger sample under MPI, and `make test-writes` every one.
"""

import errno
import itertools
import os
import re
import shutil
import sys

import numpy as np
import pytest
from launch import assert_same_bits, datasets, execute, on_one_rank, probe_job
from marks import slow

from mporg_hpc import run

RANKS = 3
WRITERS = {
    **{
        name: {"OMPI_MCA_io": "ompio", "OMPI_MCA_fcoll": name}
        for name in ("dynamic", "dynamic_gen2", "individual", "two_phase", "vulcan")
    },
    "romio": {"OMPI_MCA_io": "^ompio"},
}
# strace skips the call, so not even the byte that a short write claims is written.
FAULTS = {"error": "error=EDQUOT", "short": "retval=1"}
EVERY_WRITE = bool(os.environ.get("EVERY_WRITE"))
IMPATIENT = (
    "import sys, mporg_hpc as mp, mporg_hpc.store.writer as writer\n"
    "writer.CLOSE_SECONDS = 4; sys.exit(mp.cli.main())"
)
CALLS = ("pwritev", "pwrite64")  # strace counts each by itself
SAMPLE = [
    ("dynamic_gen2", "error", 0, "pwritev", 2),
    slow(("vulcan", "short", 0, "pwritev", 2)),
    slow(("individual", "error", 0, "pwrite64", 1)),  # the superblock, as the file is closed
    slow(("romio", "short", 0, "pwrite64", 1)),
]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The job, its clean run, and a file that holds every third sample."""
    folder = tmp_path_factory.mktemp("writes")
    job = probe_job(folder)
    job.write_text(job.read_text().replace("= 12", '= 6\nobservables = ["energy", "entropy"]'))
    run(job, folder / "clean.h5")
    run(job, folder / "begun.h5", shard="2/3")
    run(job, folder / "begun.h5", walltime=0)
    return folder


def assert_repairable(files, out, succeeded):
    if out.exists():
        left, clean = datasets(out), datasets(files / "clean.h5")
        done = left["done"] == 1
        assert done.all() or not succeeded
        assert np.isfinite(left["columns/seconds"][done]).all()
        for name in ("columns/energy", "columns/entropy", "columns/flags"):
            assert left[name][done].tobytes() == clean[name][done].tobytes()
    run(files / "job.toml", out, quiet=True)
    assert_same_bits(out, files / "clean.h5")


@pytest.mark.parametrize(
    ("fault", "step"),
    [("error", 11), ("lost", 11), slow("error", 1), slow("short", 1), slow("lost", 1)],
)
def test_every_write_of_one_process(files, tmp_path, monkeypatch, fault, step):
    """These are also the writes with which rank 0 creates the file of a run on many ranks."""
    real = os.pwrite

    def pwrite(descriptor, data, place):
        if not isinstance(data, memoryview) or next(calls) != number:  # the lock's are bytes
            return real(descriptor, data, place)
        if fault == "error":
            raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))
        return real(descriptor, data[:1], place) if fault == "short" else len(data)

    for number in itertools.count(0, step):
        out, calls, failure = tmp_path / f"{number}.h5", itertools.count(), None
        with monkeypatch.context() as patch:
            patch.setattr(os, "pwrite", pwrite)
            try:
                run(files / "job.toml", out, quiet=True)
            except OSError as error:
                failure = str(error)
        assert failure is None or ("quota" in failure and fault != "short")
        assert_repairable(files, out, not failure)
        if next(calls) <= number:
            break
    assert number > 10


def inject(files, out, writer, fault, rank, call, number):
    """Whether the rank made so many calls."""
    shutil.copy(files / "begun.h5", out)
    trace = out.with_suffix(".trace")
    command = [sys.executable, "-c", IMPATIENT, "run", files / "job.toml", "-o", out]
    strace = ["strace", "-f", "--seccomp-bpf", "-o", trace, "-P", out, "-e", f"trace={call}"]
    strace += ["-e", f"inject={call}:{FAULTS[fault]}:when={number}"]
    done = execute(
        on_one_rank(RANKS, rank, [*strace, *command], command),
        WRITERS[writer] | {"PROBE_SECONDS": "0.1"},
    )
    injected = "INJECTED" in trace.read_text()
    print(f"{writer}, {fault}, rank {rank}, {call} {number}: {injected=}, exit {done.returncode}")
    explained = re.search(r"mporg: |Timeout.* in close", done.stderr, re.DOTALL)
    assert done.returncode == 0 or (injected and explained), done.stderr
    assert datasets(out)["done"][0, 2::3].all()
    assert_repairable(files, out, done.returncode == 0)
    return injected


@pytest.mark.parallel_hdf5
@pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")
@pytest.mark.parametrize(
    "place",
    list(itertools.product(WRITERS, FAULTS, range(RANKS), CALLS)) if EVERY_WRITE else SAMPLE,
    ids=lambda place: "-".join(map(str, place)),
)
def test_a_collective_write(files, tmp_path, place):
    if not EVERY_WRITE:
        assert inject(files, tmp_path / "out.h5", *place)
        return
    number = 1
    while inject(files, tmp_path / f"{number}.h5", *place, number):
        number += 1
    # Most writers leave all the writing to rank 0. HDF5's own writes there are always pwrite64.
    assert number > 1 or place[2:] != (0, "pwrite64")
