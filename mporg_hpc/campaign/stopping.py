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
_UNITS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}


class Stop:
    """The reasons to stop, as they arise in this process. Its clock starts when it is made."""

    def __init__(self) -> None:
        self.signal: signal.Signals | None = None
        self._start = time.monotonic()
        self._deadline = math.inf
        self._limit = ""

    @property
    def reason(self) -> str | None:
        if self.signal is not None:
            return self.signal.name
        return self._limit if time.monotonic() >= self._deadline else None

    def limit_walltime(self, seconds: float) -> None:
        self._limit_to(self._start, seconds, "the wall time")

    def follow_slurm(self) -> None:
        seconds = slurm_seconds_left()
        if seconds is not None:
            self._limit_to(time.monotonic(), seconds, "the end of the Slurm job")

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

    def _limit_to(self, start: float, seconds: float, name: str) -> None:
        deadline = start + seconds - min(0.05 * seconds, 60)  # leaves time to save
        if deadline < self._deadline:
            self._deadline, self._limit = deadline, name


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


def slurm_seconds_left() -> float | None:
    """The time left to the Slurm job around this process, if there is one and it has a limit."""
    if os.environ.get("SLURM_JOB_END_TIME", "").isdigit():  # from Slurm 23.02 on
        return max(int(os.environ["SLURM_JOB_END_TIME"]) - time.time(), 0)
    if "SLURM_JOB_ID" not in os.environ:
        return None
    job = os.environ["SLURM_JOB_ID"]
    # The id of an array's last task is also that of the whole array.
    if "SLURM_ARRAY_TASK_ID" in os.environ:
        job = f"{os.environ.get('SLURM_ARRAY_JOB_ID', job)}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    try:
        query = ["squeue", "--noheader", "--jobs", job, "--format", "%L"]
        answer = subprocess.run(query, capture_output=True, text=True, timeout=10).stdout
        return parse_duration("squeue", answer)
    except (OSError, subprocess.TimeoutExpired, InputError):
        return None
