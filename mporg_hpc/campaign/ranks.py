"""What each rank does during a run. All solve samples; rank 0, the master, also hands them out.

    worker                                  master
    Request(ahead, finished)    ------>
                                <------     HandOut(work), empty if there is none for now
    Plea(reason to stop, or None to save) ->
                                <------     Checkpoint(last)
    Farewell(finished, ...)     ------>     after the last checkpoint was called

A worker asks for its next hand-out as it starts one, so it seldom waits. Samples stay on the rank
that solved them until a checkpoint. Ranks look for messages between samples and, through the
ticker, within them.
"""

import abc
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, NumericalError
from ..flags import Flag
from ..job.problem import Problem, Rows
from ..store.layout import Header
from ..store.writer import Buffer, CollectiveWriter, FunnelWriter
from .plan import Plan
from .progress import Progress, say
from .schedule import Batch, Schedule
from .stopping import Stop
from .ticker import Abandon, Ticker
from .world import NAP, World, portable

MASTER_TICK = 0.005  # seconds
WORKER_TICK = 0.02
CHECKPOINT_SECONDS = 60.0
CHECKPOINT_SHARE = 0.02  # of the time, beyond which the default interval is stretched
GRACE = 5.0  # seconds that a rank with an error waits for the others to save
FAILURES_SHOWN = 3  # by each rank

Work = list[tuple[Batch, Rows]]
Finished = list[tuple[int, int, float]]  # slot, samples, seconds


class Request(NamedTuple):
    rank: int
    ahead: bool
    finished: Finished


class HandOut(NamedTuple):
    work: Work


class Plea(NamedTuple):
    reason: str | None


class Checkpoint(NamedTuple):
    last: bool


class Farewell(NamedTuple):
    finished: Finished
    failed: int
    error: Exception | None


@dataclass
class Context:
    """What every rank needs."""

    world: World
    header: Header
    problem: Callable[[int], Problem]
    writer: CollectiveWriter | FunnelWriter
    stop: Stop


@dataclass
class Outcome:
    """How a run ended, as the master saw it."""

    stopped_by: str | None = None
    error: Exception | None = None
    solved: int = 0
    failed: int = 0  # of those
    seconds: float = 0.0
    checkpoints: list[float] = field(default_factory=list)  # the seconds of each


class Rank(abc.ABC):
    """Solves samples and takes part in checkpoints."""

    def __init__(self, context: Context, tick: float) -> None:
        self.context = context
        self.world = context.world
        self._buffers = {level.group: Buffer(level) for level in context.header.levels}
        self.over = False  # once the last checkpoint has begun
        self.error: Exception | None = None
        self._finished: dict[int, tuple[int, float]] = {}
        self._tick = tick
        self._ticker = Ticker(self._interrupt, tick)
        self._due = 0.0
        self._give_up = math.inf
        self.failed = 0
        self._broken: Exception | None = None

    @property
    def full(self) -> bool:
        return any(buffer.full for buffer in self._buffers.values())

    def run(self) -> None:
        with self._ticker:
            while not self.over:
                self.poll()
                if work := None if self.over or self.error else self.next_work():
                    self._work(work)
                elif not self.over:
                    self.idle()
        if self._broken:
            raise self._broken

    @abc.abstractmethod
    def next_work(self) -> Work | None:
        """The next hand-out, if one is at hand."""

    @abc.abstractmethod
    def attend(self) -> None:
        """Deal with messages, signals and the clock."""

    def poll(self) -> None:
        try:
            self.attend()
        except Exception as error:
            # Raised from here, it might pass through a solver that takes it for its own.
            self.over, self._broken = True, error
            if self.world.size > 1:
                self.world.abort(error)
        self._due = time.monotonic() + self._tick

    def idle(self) -> None:
        if self.error and time.monotonic() > self._give_up:
            self.world.abort(self.error)
        time.sleep(NAP)

    def checkpoint(self) -> None:
        with self._ticker.paused():
            parcels = [buffer.take() for buffer in self._buffers.values()]
            self.world.meet(self.idle)
            try:
                for parcel in parcels:
                    self.context.writer.write(parcel)
            except (OSError, RuntimeError) as error:
                raise OSError(
                    f"cannot save a checkpoint; earlier ones are kept: {error}"
                ) from error

    def take_finished(self) -> Finished:
        finished, self._finished = self._finished, {}
        return [(slot, *totals) for slot, totals in finished.items()]

    def _interrupt(self) -> None:
        if not self.over:
            self.poll()
        if self.over:
            raise Abandon

    def _work(self, work: Work) -> None:
        for (slot, first, size), tables in work:
            indices = self.context.header.shards.index(np.arange(first, first + size)).tolist()
            for place, index in enumerate(indices):
                rows = {key: table[place] for key, table in tables.items()}
                self._solve(slot, first + place, index, rows)
                if not self.over and (time.monotonic() >= self._due or self.full):
                    self.poll()
                if self.over or self.error:
                    return

    def _solve(self, slot: int, row: int, index: int, rows: Rows) -> None:
        try:
            values, seconds = self._ticker.timed(lambda: self._evaluate(slot, index, rows))
            if not self.over:
                level, point = self.context.header.locate(slot)
                self._buffers[level.group].add(point, row, values | {"seconds": seconds})
                samples, total = self._finished.get(slot, (0, 0.0))
                self._finished[slot] = samples + 1, total + seconds
        except Abandon:
            pass
        except (Exception, SystemExit) as error:
            if not self.over:
                where = self._name(slot, index)
                if isinstance(error, InputError):
                    self.error = InputError(f"{where}: {error}")
                else:
                    self.error = portable(error, f"rank {self.world.rank}, {where},")
                self._give_up = time.monotonic() + GRACE

    def _evaluate(self, slot: int, index: int, rows: Rows) -> dict[str, Any]:
        try:
            level, point = self.context.header.locate(slot)
            return self.context.problem(slot).evaluate(index, rows, level.shapes[point])
        except NumericalError as error:
            self.failed += 1
            if self.failed <= FAILURES_SHOWN and not self.over:
                say(f"mporg: {self._name(slot, index)} is recorded as failed: {error}")
            return {"flags": int(Flag.FAILED)}

    def _name(self, slot: int, index: int) -> str:
        level, point = self.context.header.locate(slot)
        return f"sample {index} {level.place(point)}".strip()


class Worker(Rank):
    def __init__(self, context: Context) -> None:
        super().__init__(context, WORKER_TICK)
        self._next: Work | None = None
        self._asked: Request | None = None
        self._retired = False
        self._pleaded: set[Plea] = set()

    def next_work(self) -> Work | None:
        work, self._next = self._next, None
        if not self._asked and not self._retired:
            self._asked = Request(self.world.rank, bool(work), self.take_finished())
            self.world.send(0, self._asked)
        return work

    def attend(self) -> None:
        reason = "an error" if self.error else self.context.stop.reason
        if (reason or self.full) and Plea(reason) not in self._pleaded:
            self._pleaded.add(Plea(reason))
            self.world.send(0, Plea(reason))
        while not self.over and (message := self.world.receive()) is not None:
            if isinstance(message, HandOut):
                assert self._asked is not None
                self._retired = not message.work and not self._asked.ahead
                self._next, self._asked = message.work, None
                continue
            if message.last:
                self.over = True
                self.world.send(0, Farewell(self.take_finished(), self.failed, self.error))
            self.checkpoint()
            self._pleaded.discard(Plea(None))


class Master(Rank):
    def __init__(
        self, context: Context, plan: Plan, schedule: Schedule, interval: float | None, quiet: bool
    ) -> None:
        super().__init__(context, MASTER_TICK if context.world.size > 1 else WORKER_TICK)
        self.outcome = Outcome()
        self._plan = plan
        self._schedule = schedule
        self._progress = Progress(schedule, quiet)
        self._interval = interval
        self._next_checkpoint = self._after(0.0)
        self._save_wanted = False
        self._present = context.world.size - 1

    def run(self) -> None:
        start, before = time.perf_counter(), self._schedule.finished
        try:
            super().run()
        finally:
            self._progress.close()
        self.outcome.seconds = time.perf_counter() - start
        self.outcome.solved = self._schedule.finished - before
        self.outcome.failed += self.failed
        self.outcome.error = self.error or self.outcome.error
        if self._schedule.finished == self._schedule.total:
            self.outcome.stopped_by = None

    def next_work(self) -> Work:
        return self._hand_out(ahead=False)

    def attend(self) -> None:
        self._record(self.take_finished())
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
                continue
            self._record(message.finished)
            if isinstance(message, Farewell):
                self._present -= 1
                self.outcome.failed += message.failed
                self.outcome.error = self.outcome.error or message.error
            elif not self.over:
                self.world.send(message.rank, HandOut(self._hand_out(message.ahead)))

    def _hand_out(self, ahead: bool) -> Work:
        return [(batch, self._rows(batch)) for batch in self._schedule.take(ahead)]

    def _rows(self, batch: Batch) -> Rows:
        """Only the master reads coupling files. Their rows travel with the work."""
        if not self._plan.problems[batch.point].files:
            return {}
        rows = np.arange(batch.row, batch.row + batch.size)
        return self._plan.rows(batch.point, self.context.header.shards.index(rows))

    def _record(self, finished: Finished) -> None:
        for slot, samples, seconds in finished:
            self._schedule.record(slot, samples, seconds)

    def _call_checkpoint(self, last: bool) -> None:
        start = time.perf_counter()
        self.over = last
        for rank in range(1, self.world.size):
            self.world.send(rank, Checkpoint(last))
        self.checkpoint()
        # Farewells are the last messages, so none is left in flight once they are all here.
        self._serve()
        while last and self._present:
            time.sleep(NAP)
            self._serve()
        self._save_wanted = False
        self.outcome.checkpoints.append(time.perf_counter() - start)
        self._next_checkpoint = self._after(self.outcome.checkpoints[-1])

    def _after(self, cost: float) -> float:
        """When the next checkpoint is due, given the seconds that the last one took."""
        default = max(CHECKPOINT_SECONDS, cost / CHECKPOINT_SHARE)
        return time.monotonic() + (default if self._interval is None else self._interval)
