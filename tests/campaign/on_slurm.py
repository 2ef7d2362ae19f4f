"""The batch scripts of jobs/ on a real Slurm. Only `make test-slurm` runs these tests."""

import contextlib
import os
import re
import shlex
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest
from launch import ENVIRONMENT, MPORG, TIMEOUT, assert_same_bits, mporg, probe_job, saved

from mporg_hpc import load, run

JOBS = Path(__file__).parents[2] / "jobs"
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={home}/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
SlurmctldLogFile={home}/slurmctld.log
SlurmdLogFile={home}/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
MpiDefault=pmix
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=4
PartitionName=all Nodes={host} Default=YES State=UP
"""
# Python's own exit handlers run before MPI is finalized, and would hold back all ranks.
LATE_RANK = """import ctypes, os
if os.environ.get("SLURM_PROCID") == "1":
    libc = ctypes.CDLL(None)
    libc.__cxa_atexit(libc.sleep, ctypes.c_void_p(3), None)
"""


def shell(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def eventually(condition):
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert time.monotonic() < deadline, shell("scontrol", "show", "job")
        time.sleep(0.2)


@pytest.fixture(scope="module", autouse=True)
def slurm():
    assert os.getpid() == 1, "this needs namespaces of its own: run `make test-slurm`"
    shell("ip", "link", "set", "lo", "up")
    shell("ip", "addr", "add", "127.0.0.2/8", "dev", "lo")  # without it, getaddrinfo finds nothing
    with contextlib.ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        home.chmod(0o755)
        (home / "munge.key").write_bytes(os.urandom(128))
        (home / "munge.key").chmod(0o600)
        host = socket.gethostname().split(".")[0]
        (home / "slurm.conf").write_text(CONFIGURATION.format(home=home, host=host))
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("SLURM_CONF", str(home / "slurm.conf"))
        patch.setenv("PYTHONPATH", ENVIRONMENT["PYTHONPATH"])

        def start(*command):
            daemon = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            stack.callback(daemon.wait)
            stack.callback(daemon.terminate)

        files = [f"--{name}-file={home}/munge.{name}" for name in ("key", "pid", "seed")]
        start("munged", "--foreground", f"--socket={home}/munge.socket", *files)
        eventually((home / "munge.socket").exists)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        eventually(lambda: shell("sinfo", "--noheader", "--format=%T") == "idle")
        yield
        for log in home.glob("*.log"):  # pytest shows these if the last test fails, or with -s
            print(log.read_text())


def submit(folder, *arguments, **variables):
    options = ["--parsable", f"--output={folder}/log", f"--chdir={folder}", "--open-mode=append"]
    return shell("sbatch", *options, *arguments, env=os.environ | variables)


def state(job):
    return dict(re.findall(r"(\w+)=(\S*)", shell("scontrol", "show", "job", job)))


def release_after_requeue(job):
    eventually(lambda: state(job)["JobState"] == "PENDING" and state(job)["Restarts"] == "1")
    time.sleep(3)  # a start in the second of the requeue would get the revoked credential
    shell("scontrol", "update", f"JobId={job}", "StartTime=now")  # skip Slurm's two-minute pause


def assert_completes(job, restarts):
    eventually(lambda: state(job)["JobState"] in ("COMPLETED", "FAILED"))
    assert (state(job)["JobState"], state(job)["Restarts"]) == ("COMPLETED", str(restarts))


def test_signal_requeue_and_completion(tmp_path):
    """Rank 1 is slow to exit, so srun kills it, and does not return the 75."""
    job, out = probe_job(tmp_path), tmp_path / "out.h5"
    options = ["--set=run.samples=200", "--checkpoint-every=0.5"]
    script = ["--ntasks=2", JOBS / "requeue.slurm", job, out, *options]
    (tmp_path / "sitecustomize.py").write_text(LATE_RANK)
    path = os.pathsep.join([str(tmp_path), os.environ["PYTHONPATH"]])
    number = submit(tmp_path, *script, PROBE_SECONDS="0.1", PYTHONPATH=path)
    eventually(lambda: saved(out))
    shell("scancel", "--batch", "--signal=USR1", number)
    release_after_requeue(number)
    assert 0 < saved(out) < 200
    assert_completes(number, restarts=1)

    log = (tmp_path / "log").read_text()
    assert re.search("2 ranks with parallel HDF5.*by SIGUSR1.*saved already.*finished", log, re.S)
    assert re.search("task 1: (Terminated|Killed)", log)
    run(job, tmp_path / "unbroken.h5", overrides=["run.samples=200"])
    assert_same_bits(out, tmp_path / "unbroken.h5")


def test_an_array_whose_last_shard_meets_its_time_limit(tmp_path):
    job = probe_job(tmp_path)
    script = ["--array=0-2", "--time=1", JOBS / "array.slurm", job, "shards", 3]
    number = submit(tmp_path, *script, PROBE_STALL="5")
    release_after_requeue(f"{number}_2")
    for shard in range(3):
        assert_completes(f"{number}_{shard}", restarts=int(shard == 2))
    assert "stopped by the end of the Slurm job" in (tmp_path / "log").read_text()

    assert mporg("merge", *tmp_path.glob("shards/*.h5"), "-o", tmp_path / "out.h5").returncode == 0
    run(job, tmp_path / "unbroken.h5")
    assert_same_bits(tmp_path / "out.h5", tmp_path / "unbroken.h5")


def test_solvers_start_petsc_under_srun(tmp_path):
    job, out = probe_job(tmp_path), tmp_path / "out.h5"
    shell("srun", "-n", 2, *MPORG, "run", job, "-o", out, "--set=method.solver=petsc")
    assert load(out).complete and load(out).points[0]["petsc_merges"].all()


def test_srun_without_the_plugin_of_this_mpi_is_refused(tmp_path):
    command = ["srun", "--mpi=none", "-n", "2", "mporg", "run", probe_job(tmp_path), "-o", "out.h5"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=TIMEOUT)
    assert done.returncode != 0 and re.search("PMI|rank 0 of 1", done.stderr)
    assert not (tmp_path / "out.h5").exists()


def in_a_task(folder, options, script):
    """Run shell commands in task 0 of a step, as if typed into `srun bash`."""
    command = ["srun", *options, "bash", "-c", f"((SLURM_PROCID)) || {{ {script}; }}"]
    primary, terminal = os.openpty()
    with open(primary), open(terminal):
        streams = {"stdin": terminal, "stdout": terminal, "stderr": subprocess.PIPE}
        done = subprocess.run(command, cwd=folder, timeout=TIMEOUT, **streams)
        os.write(terminal, b"end")  # so that reading does not wait
        assert done.returncode == 0, (done.stderr, os.read(primary, 4096))


def plain_run(job, name, *options):
    return shlex.join([*MPORG, "run", str(job), "-q", "-o", name, *options])


@pytest.mark.parametrize("options", [["-n1"], ["-n2", "--pty"], ["-n1", "--mpi=none"]])
def test_plain_runs_inside_a_task(tmp_path, options):
    job, petsc = probe_job(tmp_path), ["--set=method.solver=petsc", "--set=method.states=2"]
    in_a_task(tmp_path, options, " && ".join(plain_run(job, f"{k}.h5", *petsc) for k in range(2)))
    for k in range(2):
        results = load(tmp_path / f"{k}.h5")
        assert results.complete and results.points[0]["petsc_merges"].all()


def test_launchers_still_work_inside_a_terminal(tmp_path):
    job = probe_job(tmp_path)
    launchers = ["srun --overlap -n2", "mpiexec --mca oob_tcp_if_include lo -n 2"]
    runs = [f"{launcher} {plain_run(job, f'{k}.h5')}" for k, launcher in enumerate(launchers)]
    in_a_task(tmp_path, ["-n2", "--pty"], " && ".join(runs))
    assert all("mpi" in load(tmp_path / f"{k}.h5").versions for k in range(2))


def test_batch_jobs_submitted_from_a_task(tmp_path):
    job = probe_job(tmp_path)
    scripts = [
        ["--array=0", JOBS / "array.slurm", job, ".", 1],
        ["--wrap", plain_run(job, "own.h5")],
    ]
    submissions = [shlex.join(map(str, ["sbatch", "-n1", "--wait", *words])) for words in scripts]
    in_a_task(tmp_path, ["-n2"], " && ".join(submissions))
    assert load(tmp_path / "shard-0.h5").complete and load(tmp_path / "own.h5").complete
