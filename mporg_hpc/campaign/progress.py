"""Progress on standard error: a bar on a terminal, plain lines in a log."""

import os
import shutil
import sys
import time

from ..launcher import launched
from .schedule import Schedule


def clock(seconds: float) -> str:
    """1:02:03."""
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{second:02d}"


def core_time(seconds: float) -> str:
    """3.2 ms, 41 s, 12 min or 1,234 h."""
    for unit, size, below in (("ms", 1e-3, 0.9995), ("s", 1, 120), ("min", 60, 7200)):
        if seconds < below:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 3600:,.{1 if seconds < 360_000 else 0}f} h"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def say(message: str) -> None:
    """One line on standard error. A closed pipe or a full log must not end the run."""
    _write(message + "\n")


class Progress:
    """Silent if `quiet`."""

    def __init__(self, schedule: Schedule, quiet: bool) -> None:
        self._schedule = schedule
        self._quiet = quiet
        self._bar = _on_terminal()
        self._start = time.monotonic()
        self._next = self._start + (0.2 if self._bar else 5)

    def update(self) -> None:
        now = time.monotonic()
        if self._quiet or now < self._next:
            return
        elapsed = now - self._start
        # Lines thin out, so that the log of a week's job stays readable.
        self._next = now + (0.2 if self._bar else min(max(elapsed / 4, 5), 600))
        finished, total = self._schedule.finished, self._schedule.total
        left = self._schedule.seconds_left()
        text = f"{100 * finished // total:3d}%  {finished:,}/{total:,} samples  {clock(elapsed)}"
        text += " elapsed" + ("" if left is None else f", {clock(left)} left")
        if self._bar:
            width = min(shutil.get_terminal_size().columns - len(text) - 4, 30)
            filled = width * finished // total
            bar = f"[{'#' * filled}{'.' * (width - filled)}] " if width > 4 else ""
            _write(f"\r{bar}{text}\x1b[K")
        else:
            say(text)

    def close(self) -> None:
        if self._bar and not self._quiet:
            _write("\r\x1b[K")


def _on_terminal() -> bool:
    if os.environ.get("TERM") == "dumb":
        return False
    if sys.stderr.isatty() or not launched():
        return sys.stderr.isatty()
    try:  # a launcher puts a pipe between its ranks and the terminal
        return os.readlink(f"/proc/{os.getppid()}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        return False


def _write(text: str) -> None:
    try:
        sys.stderr.write(text)
        sys.stderr.flush()
    except OSError:
        pass
