"""When a run must stop: on a signal, at its wall time, or as its Slurm job ends."""

import contextlib
import math
import os
import re
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from types import FrameType

from ..errors import InputError

SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
_MARGIN = 60.0  # seconds left for saving, at most
_UNITS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}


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


def parse_duration(key: str, value: str | float) -> float:
    """Seconds, from 5400, "90m", "1.5h", "MM:SS", "H:MM:SS" or Slurm's "D-H:MM:SS"."""
    text = str(value).strip().lower()
    seconds = math.nan
    if plain := re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) ?([smhd]?)", text):
        seconds = float(plain[1]) * _UNITS[plain[2]]
    elif clock := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d\d?){0,2}(?:\.\d+)?)", text):
        fields = list(map(float, clock[2].split(":")))
        units = (3600, 60, 1) if clock[1] else (3600, 60, 1)[-len(fields) :]
        seconds = 86400 * float(clock[1] or 0) + sum(
            map(math.prod, zip(fields, units, strict=False))
        )
    if not 0 <= seconds < math.inf:
        raise InputError(f"{key} {value}: give a time as seconds, 90m, 1.5h, 1:30:00 or 2-12:00:00")
    return seconds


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
