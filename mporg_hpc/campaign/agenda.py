"""What a run has to do: samples, columns that they lack, retries, and second chances.

Work of one sort at one slot is a lane of the schedule. Lane n, for each slot n of a level, is the
ordinary one. Two sorts of sample get special treatment:

- One that failed for lack of memory or time is tried again, after all else, unless this run has no
  more time for it than it has had.
- One that was being solved when a whole run died is a suspect. Suspects go first, but few at a
  time, so that another death points to fewer of them.
"""

import math
from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..store.flight import Sample, Unfinished
from ..store.history import History, awaits_columns, histories
from ..store.layout import Header
from ..store.marks import Cause, Marked, cause_of, lack_of
from .schedule import Schedule

NEARLY = 0.8  # of a run's time, which counts as the whole
_FEW = 8  # suspects, that are solved one by one; more are narrowed down by this factor a death


class Lane(NamedTuple):
    slot: int
    lack: int = 0
    late: bool = False
    suspect: bool = False


class Scope(NamedTuple):
    """The part of a file's job that was asked for."""

    points: set[int]
    rows: dict[str, np.ndarray]  # by the group of each layer that it has, whether each row is in it
    columns: set[str]


class Allowance(NamedTuple):
    """What this run can give a sample. The `pardoned` are worth another try whatever time they have
    had, and with `everything` each failure is."""

    time_limit: float
    wall_time: float
    pardoned: set[Sample]
    everything: bool


class Agenda:
    def __init__(
        self,
        file: Any,
        header: Header,
        kinds: Sequence[Hashable],
        scope: Scope,
        allowance: Allowance,
        unfinished: dict[Sample, Unfinished],
        ranks: int,
    ) -> None:
        self._header, self._kinds, self._scope, self._allowance = header, kinds, scope, allowance
        self.lanes = [Lane(slot) for slot in range(len(header.levels) * len(header.points))]
        self.open: set[Sample] = set()  # those of `unfinished` that this run is to solve
        self.second_chances = 0
        self.solved_before = 0  # samples that have values
        self._numbers = {lane: number for number, lane in enumerate(self.lanes)}
        self._flags: dict[int, np.ndarray] = {}  # by slot, where samples lack columns
        self._before: dict[Sample, int] = {}  # the flags of each sample that a retry is to solve
        self._taken: set[Sample] = set()  # at retries: solved, or on this agenda
        self._unfinished: dict[int, dict[int, Unfinished]] = {}
        for (slot, row), entry in unfinished.items():
            self._unfinished.setdefault(slot, {})[row] = entry
        self._more: list[tuple[Lane, np.ndarray]] = []
        self._suspects: list[tuple[int, Lane, int]] = []  # deaths, lane and row

        self.schedule = Schedule(self._ordinary(file), kinds[: len(self.lanes)], ranks)
        for lane, rows in self._more:
            self._add(lane, rows)
        self._more.clear()
        self._queue = deque(sorted(self._suspects))
        self._on_trial = 0
        self._call_suspects()

    def flags(self, lane: Lane, rows: slice) -> list[int]:
        """Those that the samples have in the file, if the lane adds columns to them."""
        if not lane.lack:
            return [0] * (rows.stop - rows.start)
        return self._flags[lane.slot][rows].tolist()  # type: ignore[no-any-return]

    def record(self, lane: int, samples: int, seconds: float) -> None:
        self.schedule.record(lane, samples, seconds)
        if self.lanes[lane].suspect:
            self._on_trial -= samples
            self._call_suspects()

    def follow_up(self, slot: int, row: int, flags: int, failed: bool) -> None:
        """Put a sample that has ended with flags on the agenda of the next retry for them."""
        flags = self._before.get((slot, row), flags) if failed else flags
        layer, point = self._header.locate(slot)
        level = next(v for v in self._header.levels if any(layer is a for a in v.attempts))
        done = [attempt is layer for attempt in level.attempts].index(True)
        later = [(self._header.first_slot(a) + point, row) for a in level.attempts[done + 1 :]]
        if self._taken.intersection(later):
            return
        for sample, retry in zip(later, level.retries[done:], strict=True):
            if flags & retry.flags and self._header.locate(sample[0])[0].group in self._scope.rows:
                self._before[sample] = flags
                self._taken.add(sample)
                self._add(Lane(sample[0]), np.array([row]))
                return

    def _ordinary(self, file: Any) -> Iterator[np.ndarray]:
        """For each slot of a level, the rows that need no first solve. Notes all other work."""
        for level in self._header.levels:
            for point, history in enumerate(histories(file, level)):
                wanted = self._scope.rows.get(level.group)
                if wanted is None or point not in self._scope.points:
                    yield np.ones(0, bool)
                    continue
                slot, first = self._header.first_slot(level) + point, history.attempts[0]
                self.solved_before += np.count_nonzero((first.marks > 0) & ~first.failed)
                new = self._without_suspects(Lane(slot), wanted & (first.marks == 0))
                if level.retries or first.marks.max(initial=0) > 1:
                    self._mend(file, history, point, wanted)
                yield ~new[: len(wanted) - wanted[::-1].argmax() if wanted.any() else 0]

    def _mend(self, file: Any, history: History, point: int, wanted: np.ndarray) -> None:
        layers = history.level.attempts
        slots = [self._header.first_slot(layer) + point for layer in layers]
        flags, agains, hoped = history.flags(), [], []
        for layer, slot, attempt in zip(layers, slots, history.attempts, strict=True):
            marks, lacks = attempt.marks, lack_of(attempt.marks)
            again = self._worth_another(file, layer, point, marks) & wanted
            for lack in np.unique(lacks[lacks > 0]).tolist():
                if self._scope.columns.intersection(layer.lacking[lack - 1]):
                    self._flags[slot], these = attempt.flags, wanted & (lacks == lack)
                    self._note(Lane(slot, lack), these & awaits_columns(marks))
                    self._note(Lane(slot, lack, late=True), these & again)
            agains.append(again & (lacks == 0))
            hoped.append(Marked(np.where(agains[-1], 0, marks), attempt.flags))
        # One that a retry has rescued needs no second chance.
        rescued = np.any([(a.marks > 0) & ~a.failed for a in history.attempts], axis=0)
        self._note(Lane(slots[0], late=True), agains[0] & ~rescued)
        hoped[0] = Marked(
            np.where(rescued, history.attempts[0].marks, hoped[0].marks), hoped[0].flags
        )
        due = History(history.level, hoped).due()
        for number, slot in enumerate(slots[1:], start=1):
            these = wanted & (due == number) & (layers[number].group in self._scope.rows)
            rows = np.flatnonzero(these | (hoped[number].marks > 0)).tolist()
            self._taken.update((slot, row) for row in rows)
            self._before.update({(slot, row): int(flags[row]) for row in rows})
            self._note(Lane(slot), these & ~agains[number])
            self._note(Lane(slot, late=True), these & agains[number])

    def _worth_another(self, file: Any, layer: Header, point: int, marks: np.ndarray) -> np.ndarray:
        causes, (time_limit, wall_time, pardoned, everything) = cause_of(marks), self._allowance
        if everything or not causes.any():
            return causes > 0  # type: ignore[no-any-return]
        # Where a sample has only gained columns, its seconds are those of its first solve.
        spent = file[f"{layer.group}columns/seconds"][point]
        more_time = (spent < time_limit) & (spent < NEARLY * wall_time)
        slot = self._header.first_slot(layer) + point
        more_time[[row for place, row in pardoned if place == slot]] = True
        for_time = np.isin(causes, (Cause.TIME_LIMIT, Cause.WALL_TIME)) & more_time
        return for_time | np.isin(causes, (Cause.MEMORY, Cause.KILLED, Cause.CRASHED))  # type: ignore[no-any-return]

    def _note(self, lane: Lane, rows: np.ndarray) -> None:
        self.second_chances += int(np.count_nonzero(rows)) * lane.late
        if (rows := self._without_suspects(lane, rows)).any():
            self._more.append((lane, np.flatnonzero(rows)))

    def _without_suspects(self, lane: Lane, rows: np.ndarray) -> np.ndarray:
        for row, entry in self._unfinished.get(lane.slot, {}).items():
            if rows[row]:
                self.open.add((lane.slot, row))
                if entry.deaths:
                    rows[row] = False
                    self._suspects.append((entry.deaths, lane._replace(suspect=True), row))
        return rows

    def _call_suspects(self) -> None:
        while self._queue:
            deaths = self._queue[0][0]
            count = sum(suspect[0] == deaths for suspect in self._suspects)
            at_once = math.ceil(count / _FEW ** (deaths - 1)) if count > _FEW else 1
            if self._on_trial >= at_once:
                return
            while self._queue and self._queue[0][0] == deaths and self._on_trial < at_once:
                _, lane, row = self._queue.popleft()
                self._on_trial += 1
                self._add(lane, np.array([row]))

    def _add(self, lane: Lane, rows: np.ndarray) -> None:
        if lane not in self._numbers:
            self._numbers[lane] = len(self.lanes)
            self.lanes.append(lane)
            # Suspects and second chances may be slow, and must not spoil the costs of the others.
            kind = self._kinds[lane.slot], lane.lack, lane.late, lane.suspect
            turn = 1.0 if lane.late else -1.0 if lane.suspect else 0.0
            self.schedule.open(kind, self._header.locate(lane.slot)[0].rows, turn)
        self.schedule.add(self._numbers[lane], rows)
