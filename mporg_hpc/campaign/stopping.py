"""When a run must stop: on a signal, at its wall time, or as its Slurm job ends."""

import contextlib
import math
import os
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from types import FrameType

from ..errors import InputError
from ..job.durations import parse_duration

SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
_MARGIN = 60.0  # seconds left for saving, at most


class Stop:
    """The reasons to stop, as they arise in this process. Its clock starts when it is made."""

    def __init__(self) -> None:
        self.signal: signal.Signals | None = None
        self._start = time.monotonic()
        self._walltime = self._job_end = math.inf  # when to stop for each
        self._job_ends = False  # once Slurm has confirmed it

    @property
    def reason(self) -> str | None:
        if self.signal is not None:
            return self.signal.name
        now = time.monotonic()
        if now >= self._walltime:
            return "the wall time"
        if self._job_end <= now and not self._job_ends:
            # The job may have been given more time since we asked.
            seconds = _ask_slurm()
            self._job_ends = seconds is None or seconds < _MARGIN + 5
            if seconds is not None and not self._job_ends:
                self._job_end = now + _usable(seconds)
        return "the end of the Slurm job" if now >= self._job_end else None

    @property
    def seconds_left(self) -> float:
        """Infinite if no end is known."""
        return min(self._walltime, self._job_end) - time.monotonic()

    def limit_walltime(self, seconds: float) -> None:
        self._walltime = self._start + _usable(seconds)

    def follow_slurm(self) -> None:
        """Stop as the Slurm job around this process ends, if there is one and it has a limit."""
        end = os.environ.get("SLURM_JOB_END_TIME", "")  # from Slurm 23.02 on
        seconds = int(end) - time.time() if end.isdecimal() else None
        # It is set once, as the job starts: a time before our own start is out of date.
        if seconds is None or seconds < self._start - time.monotonic() - 2:
            seconds = _ask_slurm()
        if seconds is not None:
            self._job_end = time.monotonic() + _usable(seconds)

    def listen(self) -> None:
        """Catch the signals from now on."""
        for number in SIGNALS:
            signal.signal(number, self._catch)

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Catch the signals for a while, if this thread may."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        before = {number: signal.getsignal(number) for number in SIGNALS}
        self.listen()
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _catch(self, number: int, frame: FrameType | None) -> None:
        self.signal = signal.Signals(number)


def _usable(seconds: float) -> float:
    return seconds - min(0.05 * seconds, _MARGIN)


def _ask_slurm() -> float | None:
    """The seconds left to the Slurm job around this process, if Slurm tells."""
    if "SLURM_JOB_ID" not in os.environ:
        return None
    job = os.environ["SLURM_JOB_ID"]
    # The id of an array's last task is also that of the whole array.
    if "SLURM_ARRAY_TASK_ID" in os.environ:
        job = f"{os.environ.get('SLURM_ARRAY_JOB_ID', job)}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    try:
        query = ["squeue", "--noheader", "--jobs", job, "--format", "%L"]
        answer = subprocess.run(query, capture_output=True, text=True, timeout=10).stdout
        return math.inf if answer.strip() == "UNLIMITED" else parse_duration("squeue", answer)
    except (OSError, subprocess.TimeoutExpired, InputError):
        return None
