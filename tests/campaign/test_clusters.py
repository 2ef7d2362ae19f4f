"""What launchers, schedulers and site software put around a run. Their commands are mocks here."""

import os
import shlex
import sys
import time
from pathlib import Path

import pytest
from launch import MPORG, assert_same_bits, execute, mporg, probe_job, saved, write_job
from marks import slow

from mporg_hpc import launcher, load, run
from mporg_hpc.campaign.stopping import Stop

JOBS = Path(__file__).parents[2] / "jobs"
QSTAT = """Job Id: 7.server
    Job_Name = chains
    Account_Name = physics
    queue = routed
    Resource_List.filesystems = home:scratch
    Resource_List.mem = 16gb
    Resource_List.mpiprocs = 16
    Resource_List.ncpus = 16
    Resource_List.nodect = 4
    Resource_List.place = scatter
    Resource_List.select = 4:ncpus=4:mpi
\tprocs=4
    Resource_List.walltime = 08:00:00
    project = _pbs_project_default
"""


@pytest.fixture
def mock(tmp_path, monkeypatch):
    """Puts a command on the PATH. Returns the file in which its arguments are noted."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")

    def make(name, script=""):
        notes = folder / f"{name}.calls"
        notes.touch()
        (folder / name).write_text(f'#!/bin/bash\necho "$*" >>{notes}\n{script}\n')
        (folder / name).chmod(0o755)
        return notes

    make("squeue")
    make("mporg", f'exec {shlex.join(MPORG)} "$@"')
    return make


@pytest.mark.slow
@pytest.mark.mpi
def test_a_task_farm_is_refused_unless_its_ranks_work_alone(tmp_path):
    job, rank = write_job(tmp_path), "${OMPI_COMM_WORLD_RANK:-$PMI_RANK}"
    farm = f"{shlex.join(MPORG)} run {job} --shard {rank}/2 -o {tmp_path}/s{rank}.h5"
    refused = execute(["mpiexec", "-n", 2, "sh", "-c", farm])
    assert refused.returncode == 2 and list(tmp_path.iterdir()) == [job]
    assert "shard: 0/2 -> 1/2" in refused.stderr and "--no-mpi" in refused.stderr
    assert execute(["mpiexec", "-n", 2, "sh", "-c", f"{farm} --no-mpi"]).returncode == 0
    assert [saved(tmp_path / f"s{k}.h5") for k in range(2)] == [20, 20]


@pytest.mark.parametrize(
    ("variables", "alone"),
    [
        ({}, True),
        ({"PMIX_RANK": "0", "SLURM_STEP_NUM_TASKS": "1"}, True),
        ({"PMIX_RANK": "0", "SLURM_STEP_NUM_TASKS": "2"}, False),
        ({"PMIX_RANK": "0"}, False),
        ({"PMI_SIZE": "1", "SLURM_STEP_NUM_TASKS": "2"}, False),
        ({"PMI_SIZE": "1", "SLURM_STEP_NUM_TASKS": "2", "MPI_LOCALNRANKS": "1"}, True),
        ({"OMPI_COMM_WORLD_SIZE": "2", "SLURM_STEP_NUM_TASKS": "1"}, False),
        ({"OMPI_COMM_WORLD_SIZE": "2", "MPORG_NO_MPI": "1"}, True),
        ({"OMPI_COMM_WORLD_SIZE": "2", "MPORG_NO_MPI": "0"}, False),
    ],
)
def test_who_works_alone(monkeypatch, variables, alone):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert launcher.alone() == alone
    with launcher.unseen():
        assert launcher.launched() != alone
    assert variables.items() <= os.environ.items()


@pytest.mark.mpi
def test_one_rank_does_not_start_mpi_and_so_can_run_twice(tmp_path):
    once = f"{shlex.join(MPORG)} run {write_job(tmp_path)} -o {tmp_path}/out.h5"
    done = execute(["mpiexec", "-n", 1, "sh", "-c", f"{once} && {once} --set run.samples=11"])
    assert done.returncode == 0 and "mpi" not in load(tmp_path / "out.h5").versions


@pytest.mark.slow
@pytest.mark.parallel_hdf5
@pytest.mark.parametrize(("io", "name"), [("^ompio", "run-15:40.h5"), ("ompio", "long" * 58)])
def test_names_that_mpi_io_cannot_take(tmp_path, io, name):
    job, out = write_job(tmp_path), tmp_path / name
    done = mporg("run", job, "-o", out, ranks=2, env={"OMPI_MCA_io": io})
    assert done.returncode == 0, done.stderr
    run(job, tmp_path / "one.h5")
    assert_same_bits(out, tmp_path / "one.h5")


def test_petsc4py_built_for_another_numpy_counts_as_missing(tmp_path):
    (tmp_path / "petsc4py.py").write_text(
        "__version__ = '3'\ndef init(*_, **__): raise ValueError('numpy.dtype size changed')"
    )
    (tmp_path / "slepc4py.py").touch()
    script = (
        f"import sys; sys.path.insert(0, {str(tmp_path)!r})\n"
        "from mporg_hpc.linalg.solvers import petsc; print(petsc.available()); petsc.require()"
    )
    done = execute([sys.executable, "-c", script])
    assert done.stdout == "False\n" and "InputError" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("answer", ["", "1:00:00", "UNLIMITED"])
def test_an_end_time_that_is_past_stops_nothing(tmp_path, monkeypatch, mock, answer):
    mock("squeue", f"echo {answer}")
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) - 30))
    assert run(write_job(tmp_path), tmp_path / "out.h5", walltime="1h").complete


@pytest.mark.parametrize(("answer", "stops"), [("1:00:00", False), ("0:03", True), ("", True)])
def test_slurm_is_asked_once_more_as_the_job_ends(monkeypatch, mock, answer, stops):
    calls = mock("squeue", f"echo {answer}")
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    stop = Stop()
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time())))
    stop.follow_slurm()
    assert [bool(stop.reason) for _ in range(3)] == [stops] * 3
    assert len(calls.read_text().splitlines()) == 1


@pytest.mark.parametrize("script", ["requeue.slurm", slow("array.slurm"), slow("resubmit.pbs")])
def test_a_script_goes_on_only_after_progress(tmp_path, mock, script):
    job, out = probe_job(tmp_path), tmp_path / "shard-0.h5"
    for name in ("srun", "mpiexec"):  # as if a slow rank was killed when another exited with 75
        mock(name, '[[ $1 == -* ]] && shift; "$@"; exit 143')
    mock("qstat", f"echo {shlex.quote(QSTAT)}")
    again = mock("qsub" if script.endswith("pbs") else "scontrol")
    variables = dict.fromkeys(["SLURM_JOB_ID", "SLURM_ARRAY_JOB_ID", "PBS_JOBID"], "7")
    variables |= {"SLURM_ARRAY_TASK_ID": "0", "PBS_O_WORKDIR": str(tmp_path), "PBS_O_QUEUE": "long"}
    variables |= {"JOB": str(job), "OUT": str(out), "SCRIPT": script, "PROBE_STOP": "5"}
    arguments = [job, tmp_path, 1] if script == "array.slurm" else [job, out]

    first, second = (execute(["bash", JOBS / script, *arguments], variables) for _ in range(2))
    assert saved(out) == 5 and "no sample" not in first.stderr
    assert second.returncode == 1 and "no sample was saved" in second.stderr
    assert again.read_text().splitlines() == [
        {
            "requeue.slurm": "requeue 7",
            "array.slurm": "requeue 7_0",
            "resubmit.pbs": "-N chains -A physics -q long -l filesystems=home:scratch "
            "-l place=scatter -l select=4:ncpus=4:mpiprocs=4 -l walltime=08:00:00 "
            f"-v JOB={job},OUT={out},SCRIPT={script} {script}",
        }[script]
    ]
