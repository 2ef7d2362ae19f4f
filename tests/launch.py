"""Start `mporg` as users do, and compare results files."""

import contextlib
import os
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from mporg_hpc.store import load
from mporg_hpc.store.hdf5 import reading

MPORG = [sys.executable, "-m", "mporg_hpc"]
TIMEOUT = 120  # seconds after which a process counts as hung
# Open MPI otherwise sleeps for two seconds whenever a rank exits with an error.
ENVIRONMENT = {
    "PYTHONPATH": str(Path(__file__).parents[1]),
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
}

ISING = """
[model]
name = "ising"
length = [4, 7]
J = { uniform = [0.5, 1.5] }
h = [0.5, 1.0]

[method]
states = 4

[run]
samples = 10
seed = 3
"""
PROBE = """
[model]
name = "probe_model.py:probe"
length = 4
J = { uniform = [0.5, 1.5] }
h = 1
tag = { file = "tags.npy" }

[run]
samples = 12
"""


def write_job(folder, text=ISING):
    path = folder / "job.toml"
    path.write_text(text)
    return path


def probe_job(folder):
    """A job that obeys the variables of probe_model.py."""
    shutil.copy(Path(__file__).with_name("probe_model.py"), folder)
    np.save(folder / "tags.npy", np.arange(2000.0)[:, None] * np.ones(4))
    return write_job(folder, PROBE)


@contextlib.contextmanager
def started(command, env=None):
    """A process that does not outlive the test."""
    with subprocess.Popen(
        list(map(str, command)),
        env=os.environ | ENVIRONMENT | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,  # so that a probe can kill its whole group
    ) as process:
        try:
            yield process
        finally:
            process.terminate()  # a launcher passes this on to its ranks
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()


def finish(process):
    out, err = process.communicate(timeout=TIMEOUT)
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def execute(command, env=None):
    with started(command, env) as process:
        return finish(process)


def mporg_command(*arguments, ranks=None):
    return [*(["mpiexec", "-n", ranks] if ranks else []), *MPORG, *arguments]


def on_one_rank(ranks, rank, special, usual):
    """Each rank picks its own command: Open MPI 5 crashes on "-n 1 A : -n 1 B"."""
    special, usual = (shlex.join(map(str, words)) for words in (special, usual))
    is_it = f'[ "${{OMPI_COMM_WORLD_RANK:-$PMI_RANK}}" = {rank} ]'
    return ["mpiexec", "-n", ranks, "sh", "-c", f"{is_it} && exec {special}; exec {usual}"]


def mporg(*arguments, ranks=None, env=None):
    return execute(mporg_command(*arguments, ranks=ranks), env)


def wait_until(condition, process):
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def saved(path):
    return sum(point.saved for point in load(path).points) if path.exists() else 0


def datasets(path):
    """Every dataset of a file, by name."""
    with reading(path) as file:
        names = []
        file.visititems(lambda name, item: names.append(name) if hasattr(item, "shape") else None)
        return {name: np.array(file[name][()]) for name in names}


def assert_same_bits(path, reference):
    """All but the timings and the record of the software."""
    ours, theirs = datasets(path), datasets(reference)
    names = {
        name for name in ours | theirs if not name.endswith(("/seconds", "versions", "release"))
    }
    assert theirs["done"].all()
    for name in names:
        assert ours[name].shape == theirs[name].shape, name
        assert ours[name].tobytes() == theirs[name].tobytes(), name
