"""Give up a trial sample in the middle, when the time for an estimate is up.

A timer signal calls a function while the sample is being solved. Python runs it in the main thread
between two bytecodes, so a single long LAPACK call delays it.
"""

import signal
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import TypeVar

T = TypeVar("T")


class Abandon(BaseException):
    """Raised by the timer's function to give up the sample. `except Exception` lets it pass."""


class Ticker:
    """Calls `attend` every `period` seconds, during `timed` only."""

    def __init__(self, attend: Callable[[], None], period: float) -> None:
        self._attend = attend
        self._period = period
        self._inside = False
        self._away = 0.0
        # Only the main thread may handle signals. Elsewhere, samples run undisturbed.
        self._usable = threading.current_thread() is threading.main_thread()

    def __enter__(self) -> "Ticker":
        if self._usable:
            self._handler = signal.signal(signal.SIGALRM, self._tick)
            signal.siginterrupt(signal.SIGALRM, False)
            self._timer = signal.setitimer(signal.ITIMER_REAL, self._period, self._period)
        return self

    def __exit__(self, *_: object) -> None:
        if self._usable:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, self._handler or signal.SIG_DFL)
            signal.setitimer(signal.ITIMER_REAL, *self._timer)

    def timed(self, function: Callable[[], T]) -> tuple[T, float]:
        """The result of `function`, and the seconds that it took apart from the calls."""
        self._away = 0.0
        start = time.perf_counter()
        try:
            self._inside = True
            result = function()
        finally:
            self._inside = False
        return result, time.perf_counter() - start - self._away

    def _tick(self, number: int, frame: FrameType | None) -> None:
        if not self._inside:
            return
        self._inside = False
        start = time.perf_counter()
        try:
            self._attend()
        finally:
            self._away += time.perf_counter() - start
            # Also after Abandon: if a destructor swallows it, the next tick raises it again.
            self._inside = True
