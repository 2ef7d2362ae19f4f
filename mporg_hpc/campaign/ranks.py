"""What each rank does during a run. All have a solver; rank 0, the master, also hands out work.

    worker                                  master
    Request(ahead, report)      ------>
                                <------     HandOut(work); ahead, it may be empty
    Report(...)                 ------>     if it has news that cannot wait
    Plea(reason to stop, or None to save) ->
                                <------     Checkpoint(last)
    Farewell(report, ...)       ------>     after the last checkpoint was called

A worker asks for its next hand-out as it starts one, so it seldom waits, and hands back what would
wait behind a slow sample. Samples stay on the rank that solved them until a checkpoint. No rank
computes itself (see nursery.py), so each looks for messages, signals and results at every tick.
"""

import abc
import itertools
import math
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..flags import Flag
from ..job.problem import Rows
from ..store.flight import Flight, Sample
from ..store.layout import Header
from ..store.marks import Cause
from ..store.writer import Buffer, CollectiveWriter, FunnelWriter
from .agenda import Agenda, Lane
from .bench import Failure, Task
from .minder import Minder, Result
from .plan import Plan
from .progress import Progress, say
from .schedule import Batch
from .stopping import Stop
from .verdicts import failure_notice
from .world import NAP, World

MASTER_TICK = 0.01  # seconds
WORKER_TICK = 0.05
CHECKPOINT_SECONDS = 60.0
CHECKPOINT_SHARE = 0.02  # of the time, beyond which the default interval is stretched
GRACE = 30.0  # seconds that a rank with an error waits for the others to save
FAILURES_SHOWN = 3  # by each rank


class Order(NamedTuple):
    """A batch, with all that another rank needs to solve it."""

    batch: Batch
    lane: Lane
    flags: list[int]
    rows: Rows


@dataclass
class Report:
    finished: dict[int, tuple[int, float]] = field(default_factory=dict)  # by lane, and the seconds
    flagged: list[tuple[int, int, int, bool]] = field(
        default_factory=list
    )  # slot, row, flags, failed
    returned: list[tuple[int, int]] = field(default_factory=list)  # lane and row


class Request(NamedTuple):
    rank: int
    ahead: bool
    report: Report


class HandOut(NamedTuple):
    work: list[Order]


class Plea(NamedTuple):
    reason: str | None


class Checkpoint(NamedTuple):
    last: bool


class Cut(NamedTuple):
    """A sample that was dropped as the run stopped."""

    sample: Sample
    lane: int
    seconds: float


class Farewell(NamedTuple):
    report: Report
    failed: dict[Cause, int]
    cut: list[Cut]
    error: Exception | None


@dataclass
class Context:
    """What every rank needs."""

    world: World
    header: Header
    minder: Minder
    writer: CollectiveWriter | FunnelWriter
    stop: Stop
    flight: Flight


@dataclass
class Outcome:
    """How a run ended, as the master saw it."""

    stopped_by: str | None = None
    error: Exception | None = None
    solved: int = 0
    failed: dict[Cause, int] = field(default_factory=dict)  # of those
    cut: list[Cut] = field(default_factory=list)
    seconds: float = 0.0
    checkpoints: list[float] = field(default_factory=list)  # the seconds of each


class Rank(abc.ABC):
    """Keeps its solver busy, and takes part in checkpoints."""

    def __init__(self, context: Context, tick: float) -> None:
        self.context = context
        self.world = context.world
        self.minder = context.minder
        self.over = False  # once the last checkpoint has begun
        self.error: Exception | None = None
        self.report = Report()
        self._buffers: dict[tuple[int, int], Buffer] = {}  # by layer and lack
        self._tick = tick
        self._give_up = math.inf
        self._failed: dict[Cause, int] = {}
        header = context.header
        retried = {a.group for level in header.levels for a in level.attempts[:-1]}
        self._has_retry = [layer.group in retried for layer in header.layers]

    @property
    def full(self) -> bool:
        return any(buffer.full for buffer in self._buffers.values())

    def run(self) -> None:
        try:
            while not self.over:
                self._keep(self.minder.results())
                self.hand_back(self.minder.spare)
                self.attend()
                if not (self.over or self.error or self.minder.busy) and (work := self.next_work()):
                    self.minder.give(self.tasks(work))
                if self.minder.busy:
                    self.minder.wait(self._tick)
                elif not self.over:
                    self.idle()
        except Exception:
            self.context.flight.drop_notes()  # no sample is to blame for this
            raise

    @abc.abstractmethod
    def next_work(self) -> list[Order]:
        """The next hand-out, if one is at hand."""

    @abc.abstractmethod
    def attend(self) -> None:
        """Deal with messages, signals and the clock."""

    def idle(self) -> None:
        if self.error and time.monotonic() > self._give_up:
            raise self.error
        time.sleep(NAP)

    def tasks(self, work: list[Order]) -> list[Task]:
        tasks = []
        for (number, first, size), lane, flags, tables in work:
            indices = self.context.header.shards.index(np.arange(first, first + size)).tolist()
            for place, index in enumerate(indices):
                rows = {key: table[place] for key, table in tables.items()}
                row = first + place
                tasks.append(Task(number, lane.slot, row, index, lane.lack, flags[place], rows))
        return tasks

    def hand_back(self, tasks: list[Task]) -> None:
        self.report.returned += [(task.lane, task.row) for task in tasks]
        tasks.clear()

    def take_report(self) -> Report:
        report, self.report = self.report, Report()
        return report

    def leave(self) -> Farewell:
        """Drop the sample that is being solved, and keep all before it."""
        self.over = True
        results, task, seconds = self.minder.stop()
        self._keep(results)
        cut = [Cut((task.slot, task.row), task.lane, seconds)] if task else []
        return Farewell(self.take_report(), self._failed, cut, self.error)

    def checkpoint(self) -> float:
        """Returns the seconds of the writing, without the wait for other ranks."""
        self.world.meet(self.idle)
        start = time.perf_counter()
        filled = self.world.union({key for key, buffer in self._buffers.items() if len(buffer)})
        try:
            for key in sorted(filled):
                self.context.writer.write(self._buffer(*key).take())
        except (OSError, RuntimeError) as error:
            raise OSError(f"cannot save a checkpoint; earlier ones are kept: {error}") from error
        return time.perf_counter() - start

    def _buffer(self, layer: int, lack: int) -> Buffer:
        if (layer, lack) not in self._buffers:
            self._buffers[layer, lack] = Buffer(self.context.header.layers[layer], lack)
        return self._buffers[layer, lack]

    def _keep(self, results: list[Result]) -> None:
        for task, result, seconds in results:
            if isinstance(result, Exception):
                self.error = self.error or result
                self._give_up = min(self._give_up, time.monotonic() + GRACE)
            elif isinstance(result, Failure):
                self._keep_failure(task, result, seconds)
            else:
                result["flags"] |= task.flags
                self._add(task, result, seconds)

    def _keep_failure(self, task: Task, failure: Failure, seconds: float) -> None:
        self._failed[failure.cause] = self._failed.get(failure.cause, 0) + 1
        if sum(self._failed.values()) <= FAILURES_SHOWN:
            say(failure_notice(self.context.header, task.slot, task.sample, failure.message))
        if task.lack:
            self._add(task, {"flags": task.flags}, seconds, failure.cause)
        else:
            cause = Cause.NONE if failure.cause == Cause.SOLVER else failure.cause
            self._add(task, {"flags": int(Flag.FAILED)}, seconds, cause)

    def _add(
        self, task: Task, values: dict[str, Any], seconds: float, cause: Cause = Cause.NONE
    ) -> None:
        layer, point = divmod(task.slot, len(self.context.header.points))
        values["seconds"] = seconds
        self._buffer(layer, task.lack).add(point, task.row, values, cause)
        samples, total = self.report.finished.get(task.lane, (0, 0.0))
        self.report.finished[task.lane] = samples + 1, total + seconds
        flags = int(Flag.FAILED) if cause else values["flags"]
        if flags and self._has_retry[layer]:
            self.report.flagged.append((task.slot, task.row, flags, bool(flags & Flag.FAILED)))


class Worker(Rank):
    def __init__(self, context: Context) -> None:
        super().__init__(context, WORKER_TICK)
        self._next: list[Order] = []
        self._asked = False
        self._pleaded: set[Plea] = set()

    def next_work(self) -> list[Order]:
        work, self._next = self._next, []
        if not self._asked:
            self._asked = True
            self.world.send(0, Request(self.world.rank, bool(work), self.take_report()))
        return work

    def attend(self) -> None:
        reason = "an error" if self.error else self.context.stop.reason
        if (reason or self.full) and Plea(reason) not in self._pleaded:
            self._pleaded.add(Plea(reason))
            self.world.send(0, Plea(reason))
        while not self.over and (message := self.world.receive()) is not None:
            if isinstance(message, HandOut):
                self._next, self._asked = message.work, False
                continue
            if message.last:
                self.world.send(0, self.leave())
            self.checkpoint()
            self._pleaded.discard(Plea(None))
        if self.minder.busy and self.minder.stalled:
            self.hand_back(self.tasks(self._next))
            self._next = []
        stalled = self.minder.stalled and self.report.finished
        if not self.over and (self.report.returned or self.report.flagged or stalled):
            self.world.send(0, self.take_report())


class Master(Rank):
    def __init__(
        self, context: Context, plan: Plan, agenda: Agenda, interval: float | None, quiet: bool
    ) -> None:
        super().__init__(context, MASTER_TICK if context.world.size > 1 else WORKER_TICK)
        self.outcome = Outcome()
        self._plan = plan
        self._agenda = agenda
        self._schedule = agenda.schedule
        self._progress = Progress(self._schedule, quiet)
        self._interval = interval
        self._next_checkpoint = self._after(0.0)
        self._save_wanted = False
        self._present = context.world.size
        self._idle: deque[int] = deque()  # the ranks that wait for work

    def run(self) -> None:
        start, before = time.perf_counter(), self._schedule.finished
        try:
            super().run()
        finally:
            self._progress.close()
        self.outcome.seconds = time.perf_counter() - start
        self.outcome.solved = self._schedule.finished - before
        if self._schedule.finished == self._schedule.total:
            self.outcome.stopped_by = None

    def next_work(self) -> list[Order]:
        return self._hand_out(ahead=False)

    def attend(self) -> None:
        self._record(self.take_report())
        self._serve()
        self._progress.update()
        own_reason = "an error" if self.error else self.context.stop.reason
        self.outcome.stopped_by = self.outcome.stopped_by or own_reason
        if self.outcome.stopped_by or self._schedule.finished == self._schedule.total:
            self._call_checkpoint(last=True)
        elif self._save_wanted or self.full or time.monotonic() >= self._next_checkpoint:
            self._call_checkpoint(last=False)

    def _serve(self) -> None:
        while (message := self.world.receive()) is not None:
            if isinstance(message, Plea):
                self._save_wanted = True
                self.outcome.stopped_by = self.outcome.stopped_by or message.reason
            elif isinstance(message, Farewell):
                self._see_off(message)
            elif isinstance(message, Report):
                self._record(message)
            else:
                self._record(message.report)
                if not message.ahead:
                    self._idle.append(message.rank)
                elif not self.over:
                    work = [] if self._idle else self._hand_out(ahead=True)
                    self.world.send(message.rank, HandOut(work))
                self._employ()
        self._employ()

    def _employ(self) -> None:
        while self._idle and not self.over and (work := self._hand_out(ahead=False)):
            self.world.send(self._idle.popleft(), HandOut(work))

    def _see_off(self, farewell: Farewell) -> None:
        self._present -= 1
        self._record(farewell.report)
        for cause, count in farewell.failed.items():
            self.outcome.failed[cause] = self.outcome.failed.get(cause, 0) + count
        self.outcome.cut += farewell.cut
        self.outcome.error = self.outcome.error or farewell.error

    def _hand_out(self, ahead: bool) -> list[Order]:
        return list(map(self._order, self._schedule.take(ahead)))

    def _order(self, batch: Batch) -> Order:
        """Only the master reads coupling files. Their rows travel with the work."""
        lane, window = self._agenda.lanes[batch.lane], slice(batch.row, batch.row + batch.size)
        rows: Rows = {}
        if self._plan.problems[lane.slot].files:
            indices = self.context.header.shards.index(np.arange(window.start, window.stop))
            rows = self._plan.rows(lane.slot, indices)
        return Order(batch, lane, self._agenda.flags(lane, window), rows)

    def _record(self, report: Report) -> None:
        for flagged in report.flagged:
            self._agenda.follow_up(*flagged)
        for lane, (samples, seconds) in report.finished.items():
            self._agenda.record(lane, samples, seconds)
        for lane, returned in itertools.groupby(sorted(report.returned), lambda task: task[0]):
            self._schedule.take_back(lane, np.array([row for _, row in returned]))

    def _call_checkpoint(self, last: bool) -> None:
        for rank in range(1, self.world.size):
            self.world.send(rank, Checkpoint(last))
        if last:
            self._see_off(self.leave())
        self.outcome.checkpoints.append(self.checkpoint())
        # Farewells are the last messages, so none is left in flight once they are all here.
        self._serve()
        while last and self._present:
            time.sleep(NAP)
            self._serve()
        self._save_wanted = False
        self._next_checkpoint = self._after(self.outcome.checkpoints[-1])

    def _after(self, cost: float) -> float:
        """When the next checkpoint is due, given the seconds that the last one took."""
        default = max(CHECKPOINT_SECONDS, cost / CHECKPOINT_SHARE)
        return time.monotonic() + (default if self._interval is None else self._interval)
