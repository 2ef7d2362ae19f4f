"""Kill the writer, or fail its write, at chosen system calls. Nothing saved may be lost."""

import re
import shutil

import numpy as np
import pytest
from launch import MPORG, assert_same_bits, datasets, execute, mporg, on_one_rank, probe_job, saved
from marks import slow, slow_but

from mporg_hpc import run
from mporg_hpc.store.hdf5 import reading

pytestmark = pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")
PARALLEL = pytest.mark.parallel_hdf5

# A new file takes about 20 writes, as does an extended one; a checkpoint takes 7 and 2 syncs.
# In "resume" the file exists with some samples saved, so every write belongs to a checkpoint.
KILLS = [
    *(("create", None, "pwrite64", n) for n in (1, 4, 9, 14, 18)),
    ("create", None, "rename", 1),
    *(("resume", None, "pwrite64", n) for n in (1, 2, 3, 5, 7, 8, 9, 10, 16, 18)),
    *(("resume", None, "fsync", n) for n in (3, 4)),
    *(("extend", None, "pwrite64", n) for n in (1, 8, 12, 19, 24, 30, 34)),
    ("extend", None, "fsync", 1),
    ("extend", None, "rename", 1),
]
QUICK_KILLS = [
    ("create", None, "pwrite64", 9),
    ("resume", None, "pwrite64", 9),
    ("extend", None, "rename", 1),
]
PARALLEL_KILLS = [
    ("create", 0, "pwrite64", 10),
    *(("resume", 0, "pwrite64", n) for n in (1, 4, 7, 9)),
    *(("resume", 1, "pwrite64", n) for n in (2, 7, 8)),
    ("resume", 1, "fsync", 3),
    ("extend", 0, "rename", 1),
    ("extend", 0, "pwrite64", 31),
    ("extend", 1, "pwrite64", 6),
]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The job; its unbroken run; and the file that each phase starts from."""
    folder = tmp_path_factory.mktemp("kill")
    job = probe_job(folder)
    job.write_text(job.read_text().replace("samples = 12", "samples = 60"))
    run(job, folder / "unbroken.h5")
    run(job, folder / "extend.h5", overrides=["run.samples=10"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PROBE_STALL", "5")
        run(job, folder / "resume.h5", walltime=1)
    if shutil.which("mpiexec"):  # records the MPI version now, or resuming would rewrite the file
        mporg("run", job, "-o", folder / "resume.h5", "--walltime", 0, ranks=2)
    return folder


def run_with_fault(files, out, phase, rank, call, fault):
    """Returns the finished process, the trace of the rank at fault, and the marks at the start."""
    before = np.zeros((1, 60), bool)
    if phase != "create":
        shutil.copy(files / f"{phase}.h5", out)
        marks = datasets(out)["done"]
        before[:, : marks.shape[1]] = marks
    call = "rename,renameat,renameat2" if call == "rename" else call
    trace = out.with_name("trace")
    plain = [*MPORG, "run", files / "job.toml", "-o", out, "--checkpoint-every", 0]
    command = ["strace", "-o", trace, "-P", out, "-P", f"{out}.mporg-draft", "-y", "-s", 0]
    command += ["-e", f"inject={call}:{fault}", *plain]
    if rank is not None:
        command = on_one_rank(2, rank, command, plain)
    return execute(command, {"PROBE_SECONDS": "0.03"}), trace.read_text(), before


def assert_nothing_lost(files, out, phase, trace, before):
    assert out.exists() or phase == "create"
    seconds = np.full(before.shape, np.nan)
    if out.exists():
        left, unbroken = datasets(out), datasets(files / "unbroken.h5")
        done = np.nonzero(left["done"])
        assert left["done"][np.nonzero(before)].all()
        assert saved(out) >= before.sum() + marks_written(out, trace)
        for name in left.keys() - {"columns/seconds"}:
            if name.startswith("columns/"):
                assert left[name][done].tobytes() == unbroken[name][done].tobytes()
        seconds[done] = left["columns/seconds"][done]

    run(files / "job.toml", out)
    assert_same_bits(out, files / "unbroken.h5")
    kept = np.isfinite(seconds)
    assert np.array_equal(datasets(out)["columns/seconds"][kept], seconds[kept])
    assert not list(out.parent.glob("out.h5.lock")) and not list(out.parent.glob("*draft"))


def marks_written(out, trace):
    """How many writes to `done` the trace shows as completed. Each saved a sample at least."""
    with reading(out) as file:
        start, size = file["done"].id.get_offset(), file["done"].size
    offsets = re.findall(r"pwrite64\(\d+<\S+\.h5>, .*, (\d+)\) += \d+", trace)
    return sum(start <= int(offset) < start + size for offset in offsets)


@pytest.mark.parametrize(
    ("phase", "rank", "call", "number"),
    [
        *slow_but(QUICK_KILLS, KILLS),
        *slow_but([("resume", 1, "pwrite64", 7)], PARALLEL_KILLS, [PARALLEL]),
    ],
)
def test_a_kill_loses_nothing(files, tmp_path, phase, rank, call, number):
    out = tmp_path / "out.h5"
    done, trace, before = run_with_fault(
        files, out, phase, rank, call, f"signal=KILL:when={number}"
    )
    assert done.returncode != 0 and "killed by SIGKILL" in trace
    assert_nothing_lost(files, out, phase, trace, before)


@pytest.mark.parametrize(
    ("phase", "rank", "call", "when"),
    [
        slow("create", None, "fallocate", "1"),
        slow("extend", None, "fallocate", "1"),
        slow("extend", None, "pwrite64", "9+"),
        ("resume", None, "pwrite64", "11+"),
        slow("resume", None, "pwrite64", "3"),
        slow("resume", None, "fsync", "5"),
        slow("resume", 1, "pwrite64", "2", marks=[PARALLEL]),
        slow("resume", 0, "pwrite64", "9+", marks=[PARALLEL]),
    ],
)
def test_a_full_disk_is_named_and_loses_nothing(files, tmp_path, phase, rank, call, when):
    out = tmp_path / "out.h5"
    done, trace, before = run_with_fault(files, out, phase, rank, call, f"error=ENOSPC:when={when}")
    assert done.returncode == 1, done.stderr
    assert re.search("mporg: cannot (write|save)", done.stderr) and "Traceback" not in done.stderr
    assert "No space left on device" in done.stderr
    assert_nothing_lost(files, out, phase, trace, before)
