"""Keeps a solver at its tasks, and turns whatever befalls it into their results."""

import math
import signal
import time
from typing import Any

from ..store.marks import Cause
from .bench import Failure, Task
from .nursery import Nursery, Solved, Solver
from .progress import core_time

Result = tuple[Task, Any, float]  # with values, a Failure or an Exception; and the seconds


class Minder:
    """Tasks that would wait behind one of over `patience` seconds are put among the `spare`."""

    def __init__(self, nursery: Nursery, time_limit: float, patience: float = math.inf) -> None:
        self.spare: list[Task] = []
        self.stalled = False
        self._solver = Solver(nursery)
        self._time_limit = time_limit
        self._patience = patience
        self._seen = 0.0  # when the solver was last known to have begun a sample
        self._killed: tuple[int, int] | None = None  # the slot and row at the solver's last death

    @property
    def busy(self) -> bool:
        return self._solver.busy

    def give(self, tasks: list[Task]) -> None:
        self.stalled, self._seen = False, time.monotonic()
        self._solver.give(tasks, self._patience)

    def wait(self, seconds: float) -> None:
        self._solver.wait(seconds)

    def results(self) -> list[Result]:
        solver, now = self._solver, time.monotonic()
        results = _plain(solver.collect())
        # Not from the end of the last sample: its result may have waited for a slow checkpoint.
        self._seen = now if results else self._seen
        spent = now - self._seen
        if solver.died or (solver.busy and solver.tasks and spent > self._time_limit):
            results += self._after_death(spent, solver.died)
        elif any(isinstance(r, Failure) and r.cause == Cause.MEMORY for _, r, _ in results):
            results += _plain(solver.end()[1])  # a library may not have got over it
        if solver.busy and solver.tasks and now - solver.since > self._patience:
            self.stalled = True
        if self.stalled or not solver.busy:
            kept = int(solver.busy)
            self.spare += solver.tasks[kept:]
            del solver.tasks[kept:]
        return results

    def stop(self) -> tuple[list[Result], Task | None, float]:
        """The last results; the task that is cut short, if any, and the seconds that it had."""
        solver, busy = self._solver, self.busy
        results = _plain(solver.end()[1])
        task = solver.tasks[0] if busy and solver.tasks else None
        solver.tasks = []
        return results, task, time.monotonic() - solver.since

    def _after_death(self, spent: float, of_itself: bool) -> list[Result]:
        solver, busy = self._solver, self.busy
        status, last = solver.end()
        if last or not busy or not solver.tasks:  # the one that was timed has finished after all
            return _plain(last)
        task = solver.tasks.pop(0)
        if not of_itself:
            message = f"it outlasted run.time_limit, {core_time(self._time_limit)}"
            return [(task, Failure(Cause.TIME_LIMIT, message), self._time_limit)]
        if self._killed != (task.slot, task.row):
            # Once may be another's fault: a neighbour's appetite, or what earlier samples leaked.
            self._killed = task.slot, task.row
            self.spare += solver.tasks
            self.give([task])
            return []
        return [(task, _death(status), spent)]


def _plain(solved: list[tuple[Task, Solved]]) -> list[Result]:
    return [(task, result, seconds) for task, (result, seconds, _) in solved]


def _death(status: int) -> Failure:
    if status == -signal.SIGKILL:
        return Failure(Cause.KILLED, "its process was killed twice, probably for lack of memory")
    how = f"exit status {status}"
    if status < 0:
        how = {int(known): known.name for known in signal.Signals}.get(-status, f"signal {-status}")
    return Failure(Cause.CRASHED, f"its process crashed twice, with {how}")
