"""What the environment says about the launcher of this process. Nothing here starts MPI.

A launcher's variables pass on to all that its processes start: to the commands typed into
`srun --pty bash`, and to the batch jobs submitted from there. MPI aborts or hangs on those.
"""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

NO_MPI = "MPORG_NO_MPI"
# The innermost first: mpirun may run inside a Slurm step.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "PALS_RANKID", "ALPS_APP_PE")
_HYDRA = "MPI_LOCALNRANKS"  # tells MPICH's mpiexec from srun --mpi=pmi2
_NO_DAEMON = "OMPI_MCA_ess_singleton_isolated"  # or Open MPI 4 starts one, which needs a network
_LAUNCHERS = re.compile(r"PMIX?_(?!MCA_)|SLURM_|OMPI_(COMM_WORLD|APP_CTX|MCA_(ess|orte_|pmix))")
_LINES = re.compile(r"PMIX_(?!MCA_)|PMI_(FD|PORT)|OMPI_(APP_CTX|MCA_(ess|orte_|pmix))")


def announced() -> tuple[str, int]:
    """The variable that gives the number of processes, and that number; 0 if there is none."""
    sizes = {name: int(os.environ[name]) for name in _SIZES if os.environ.get(name, "").isdecimal()}
    if sizes.get("PMI_SIZE") == 1 and len(sizes) > 1 and _HYDRA not in os.environ:
        del sizes["PMI_SIZE"]  # it may be left from an outer step
    return next(iter(sizes.items()), ("", 0))


def launched() -> bool:
    """Whether a launcher started this process, alone or not."""
    return any(name in os.environ for name in _SIZES + _RANKS) and not _inherited()


def alone() -> bool:
    """Whether this process is to work by itself."""
    forbidden = os.environ.get(NO_MPI, "").lower() not in ("", "0", "false", "no")
    return forbidden or not launched() or announced()[1] == 1


@contextlib.contextmanager
def unseen() -> Iterator[None]:
    """If this process is alone, a library that starts MPI in this block finds no launcher."""
    if not alone():
        yield
        return
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if _LAUNCHERS.match(name)}
    os.environ[_NO_DAEMON] = "1"
    try:
        yield
    finally:
        del os.environ[_NO_DAEMON]
        os.environ.update(hidden)


def disown() -> None:
    """For a process that a rank has started: no MPI in it may pass itself off as that rank."""
    os.environ[NO_MPI] = "1"
    for name in filter(_LINES.match, list(os.environ)):
        del os.environ[name]


def _inherited() -> bool:
    """Whether the variables are only those of a Slurm task that is a terminal or a batch script."""
    try:
        task = int(os.environ.get("SLURM_TASK_PID", ""))
        entries = os.fsdecode(Path(f"/proc/{task}/environ").read_bytes()).split("\0")
        theirs = dict(entry.partition("=")[::2] for entry in entries)
        if any(theirs.get(name) != os.environ.get(name) for name in (*_SIZES, *_RANKS, _HYDRA)):
            return False
        status = Path(f"/proc/{task}/stat").read_bytes().rpartition(b")")[2].split()
        _, parent, _, _, terminal = status[:5]
        if "SLURM_PTY_PORT" in theirs and int(terminal) and task != os.getpid():
            return True
        # The parent calls itself "slurmstepd: [JOB.STEP]".
        return b".batch]" in Path(f"/proc/{int(parent)}/cmdline").read_bytes()
    except (OSError, ValueError):
        return False
