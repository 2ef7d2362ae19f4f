"""An Ising chain that misbehaves on request, for the tests of campaigns.

The coupling `tag` changes no energy. Read from a file whose row i holds i, it tells the model
which sample it is in.
"""

import ctypes
import faulthandler
import os
import signal
import time
from pathlib import Path

import numpy as np

from mporg_hpc import Model, NumericalError

X = np.diag([1.0, -1.0])
Z = np.array([[0.0, 1.0], [1.0, 0.0]])
RANK = int(os.environ.get("OMPI_COMM_WORLD_RANK", os.environ.get("PMI_RANK", 0)))


def misbehave(index):
    """The variables are not part of the job, so a run without them resumes the same file."""

    def listed(name, value):
        return str(value) in os.environ.get(name, "").split(",")

    if folder := os.environ.get("PROBE_BEGUN"):
        Path(folder, str(index)).touch()
    if listed("PROBE_FAIL", index):
        raise NumericalError("the probe did not converge")
    if listed("PROBE_RAISE_ON_RANK", RANK) and index >= 4:
        raise ZeroDivisionError(f"the probe broke on rank {RANK}")
    if listed("PROBE_STALL", index) and "SLURM_RESTART_COUNT" not in os.environ:
        Path(os.environ.get("PROBE_NOTE", os.devnull)).write_text("stalled")
        time.sleep(600)
    if listed("PROBE_STOP", index):
        signal.raise_signal(signal.SIGUSR1)
        time.sleep(600)
    if listed("PROBE_DEAF", index) or (listed("PROBE_DEAF_RANK", RANK) and index >= 4):
        Path(os.environ.get("PROBE_NOTE", os.devnull)).write_text("deaf")
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        ctypes.PyDLL(None).sleep(600)  # holds the interpreter, as one endless LAPACK call does
    if listed("PROBE_MEMORY", index):
        np.empty(2**60, np.uint8)
    if listed("PROBE_CRASH", index):
        faulthandler.disable()
        ctypes.string_at(0)
    if listed("PROBE_KILL", index):
        os.kill(os.getpid(), signal.SIGKILL)
    if listed("PROBE_KILL_RANK", index):  # as a batch system does when a job is over its memory
        os.killpg(0, signal.SIGKILL)
    time.sleep(float(os.environ.get("PROBE_SECONDS", 0)))


def probe():
    def field(h, tag=0.0):
        if tag[0] > 0:  # sample 0 is also drawn when the job is checked
            misbehave(int(tag[0]))
        return -h

    model = Model(2, charges=[0, 1], modulus=2)
    model.bond_term("exchange", [(Z, Z)], lambda J: -J)
    model.site_term("field", X, field)
    model.order_parameter("m", Z)
    return model
