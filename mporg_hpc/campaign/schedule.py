"""Which samples to hand out next, and how many at a time.

Points advance side by side, each in the order of its samples, so that an unfinished job is a
smaller version of the whole. A hand-out is sized by time, from the samples measured so far: long
enough that the master's share of the work stays small, and shorter toward the end, so that the
ranks finish together. The schedule knows only lanes: a point of any level is one, and so is any
other sort of work at a point.
"""

import heapq
from collections import deque
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

HAND_OUT_SECONDS = 0.25  # of work, at least
SECONDS_A_RANK = 0.002  # which holds the master to about 500 requests a second


class Batch(NamedTuple):
    """Consecutive rows of one lane."""

    lane: int
    row: int
    size: int


@dataclass
class _Kind:
    """The samples of points that cost about the same."""

    waiting: int = 0
    unfinished: int = 0
    measured: int = 0
    seconds: float = 0.0

    @property
    def cost(self) -> float:
        return self.seconds / self.measured if self.measured else 0.0


def hand_out_seconds(ranks: int) -> float:
    return max(HAND_OUT_SECONDS, SECONDS_A_RANK * ranks)


class Schedule:
    """`done` yields, for each lane, which rows are in the file already."""

    def __init__(self, done: Iterable[np.ndarray], kinds: Sequence[Hashable], ranks: int) -> None:
        self._ranks = ranks
        self._kinds = {kind: _Kind() for kind in kinds}
        self._kind_of = [self._kinds[kind] for kind in kinds]
        self._gaps: list[deque[list[int]]] = []
        self._rows: list[int] = []
        for kind, marks in zip(self._kind_of, done, strict=True):
            edges = np.flatnonzero(np.diff(marks == 0, prepend=False, append=False))
            self._gaps.append(deque(edges.reshape(-1, 2).tolist()))
            kind.waiting += int(edges[1::2].sum() - edges[::2].sum())
            kind.unfinished = kind.waiting
            self._rows.append(len(marks))
        self._delays = [0.0] * len(self._rows)
        self.total = sum(self._rows)
        self.finished = self.total - sum(kind.waiting for kind in self._kinds.values())
        self._queue = [self._turn(lane) for lane, gaps in enumerate(self._gaps) if gaps]
        heapq.heapify(self._queue)
        self._waiting_seconds = 0.0
        self._costliest = 0.0

    def open(self, kind: Hashable, rows: int, delay: float) -> None:
        """One more lane, as yet empty. A `delay` of 1 puts it behind all others, and -1 before."""
        self._kind_of.append(self._kinds.setdefault(kind, _Kind()))
        self._gaps.append(deque())
        self._rows.append(rows)
        self._delays.append(delay)

    def add(self, lane: int, rows: np.ndarray) -> None:
        """More work, in ascending rows. It goes before the rest of its lane."""
        self.total += len(rows)
        self._kind_of[lane].unfinished += len(rows)
        self.take_back(lane, rows)

    def take_back(self, lane: int, rows: np.ndarray) -> None:
        """Rows that were handed out, and not begun."""
        kind, gaps = self._kind_of[lane], self._gaps[lane]
        was_queued = bool(gaps)
        starts = np.flatnonzero(np.diff(rows, prepend=-2) != 1)
        ends = rows[np.append(starts[1:], len(rows)) - 1] + 1
        gaps.extendleft(np.stack([rows[starts], ends], axis=1)[::-1].tolist())
        kind.waiting += len(rows)
        self._waiting_seconds += len(rows) * kind.cost
        if not was_queued:
            heapq.heappush(self._queue, self._turn(lane))

    def take(self, ahead: bool = False) -> list[Batch]:
        """The next hand-out. A rank that is still busy asks `ahead`, and gets nothing if others
        might then run dry while this work waits behind a long sample."""
        if ahead and self._waiting_seconds < 2 * self._ranks * self._costliest:
            return []
        budget = min(hand_out_seconds(self._ranks), self._waiting_seconds / (4 * self._ranks))
        batches: list[Batch] = []
        taken = 0
        while self._queue:
            lane = -self._queue[0][1]
            kind, gaps = self._kind_of[lane], self._gaps[lane]
            # A cost is trusted only for twice as many samples as it was measured on.
            size = min(int(budget / kind.cost), 2 * kind.measured - taken) if kind.cost else 0
            if size < 1 and (batches or (ahead and not kind.cost)):
                break
            row, stop = gaps[0]
            size = min(max(size, 1), stop - row)
            batches.append(Batch(lane, row, size))
            taken += size
            budget -= size * kind.cost
            kind.waiting -= size
            self._waiting_seconds -= size * kind.cost
            gaps[0][0] += size
            if row + size == stop:
                gaps.popleft()
            heapq.heappop(self._queue)
            if gaps:
                heapq.heappush(self._queue, self._turn(lane))
            if not kind.cost:
                break
        return batches

    def _turn(self, lane: int) -> tuple[float, int]:
        """The lane with the least share done is next. Among equals the later one goes first,
        since it has longer chains or a dearer method: that keeps the tail short."""
        return self._gaps[lane][0][0] / self._rows[lane] + self._delays[lane], -lane

    def record(self, lane: int, samples: int, seconds: float) -> None:
        """Learn that some samples have finished."""
        kind = self._kind_of[lane]
        before = kind.cost
        kind.measured += samples
        kind.seconds += seconds
        kind.unfinished -= samples
        self.finished += samples
        self._waiting_seconds += kind.waiting * (kind.cost - before)
        self._costliest = max(self._costliest, kind.cost)

    def seconds_left(self) -> float | None:
        """None until a sample of every kind has been timed."""
        kinds = [kind for kind in self._kinds.values() if kind.unfinished]
        if not all(kind.measured for kind in kinds):
            return None
        return sum(kind.unfinished * kind.cost for kind in kinds) / self._ranks
