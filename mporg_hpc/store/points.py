"""The points of a results file, whose columns are NumPy arrays."""

import copy
from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import validate
from ..errors import suggest
from ..flags import Flag
from ..text import describe_point
from .history import History, awaits_columns
from .layout import ATTEMPTS, Header
from .marks import CAUSES, Cause, cause_of, lack_of
from .source import Source


class _Attempt(NamedTuple):
    """The rows at which an attempt needs a word: all that a retry holds, and the first attempt's
    where a `Cause` ended it."""

    layer: Header
    rows: np.ndarray
    marks: np.ndarray
    failed: np.ndarray


class Point:
    """One combination of the scanned values. `point["energy"]` has one entry a sample.

    `parameters` holds every key of the model and the method, and `columns` the shape of one
    sample's entry in each column. Of the `planned` samples, `saved` are in the file, and need no
    more work.

    Quick samples finish first, so the saved samples of an unfinished job lean toward them. A point
    therefore offers only those before its first unfinished one: `len(point)` of them. A column
    that the job has gained is offered once all of those have it.

    `correction` is None, or a point like this one with the samples of the job's [correction].
    """

    _attempts: Sequence[_Attempt] = ()
    _waiting = 0  # samples that are in the file, and wait for a retry or a column

    def __init__(self, source: Source, level: Header, number: int, history: History) -> None:
        self._source = source
        self._level = level
        self._number = number
        self.parameters: dict[str, Any] = level.parameters(number)
        self.planned: int = level.samples
        self.correction: Point | None = None
        stored = history.attempts[0].marks > 0
        self._offered = len(stored) if stored.all() else int(stored.argmin())

        waiting, missing, attempts = history.due() > 0, set[str](), []
        for layer, attempt in zip(history.level.attempts, history.attempts, strict=True):
            marks, rows = attempt.marks, np.empty(0, int)
            if layer is not history.level or marks.max(initial=0) > 1:
                rows = np.flatnonzero(cause_of(marks) if layer is history.level else marks)
                waiting |= (awaits := awaits_columns(marks))
                for lack in np.unique(lack_of(marks[: len(self)][awaits[: len(self)]])):
                    missing.update(level.lacking[lack - 1])
            if len(rows) or level.retries:
                attempts.append(_Attempt(layer, rows, marks[rows], attempt.failed[rows]))
        self._attempts = attempts
        self._waiting = int(np.count_nonzero(waiting & stored))
        self.saved = int(np.count_nonzero(stored)) - self._waiting
        self.columns: dict[str, tuple[int, ...]] = {
            name: shape for name, shape in level.shapes[number].items() if name not in missing
        }

    def __len__(self) -> int:
        return self._offered

    def __bool__(self) -> bool:
        return True

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> np.ndarray:
        return self.read(name)

    def __repr__(self) -> str:
        scanned = describe_point(self._level.points[self._number])
        return f"<point {scanned}{': ' if scanned else 'of '}{len(self)} samples>"

    @property
    def samples(self) -> np.ndarray:
        """The index of each sample on offer."""
        return self._level.shards.index(np.arange(len(self)))

    @property
    def retries(self) -> list[dict[str, Any]]:
        """Each [retry] that this level has had, the latest last."""
        return [dict(retry.settings) for retry in self._level.retries[: len(self._attempts) - 1]]

    @property
    def failures(self) -> dict[int, str]:
        """The cause of each failed sample on offer, by its index."""
        rows = np.flatnonzero(self["flags"] & int(Flag.FAILED))
        causes = dict.fromkeys(rows.tolist(), Cause.SOLVER)
        for attempt in self._attempts:
            for row, mark in zip(attempt.rows.tolist(), attempt.marks, strict=True):
                if row in causes:
                    causes[row] = Cause(cause_of(mark) or Cause.SOLVER)
        return {int(self._level.shards.index(row)): CAUSES[why] for row, why in causes.items()}

    @property
    def releases(self) -> np.ndarray:
        """The version of mporg that solved each sample on offer; all of the file's versions where
        an older release has mixed them."""
        known = self._level.releases
        names = np.array([*known, " | ".join(known)])
        numbers = self._source.releases(self._level, self._number)[: len(self)]
        for layer, rows, _, failed in self._attempts[1:]:
            rows = rows[~failed & (rows < len(self))]
            numbers[rows] = self._source.releases(layer, self._number)[rows]
        return names[np.minimum(numbers, len(known))]

    def before(self, retry: int = 1) -> "Point":
        """This point, and its correction, as they stood before their retry of that number."""
        earlier = copy.copy(self)
        earlier._attempts = self._attempts[: validate.integer("retry", retry, 1, 255)]
        earlier.correction = self.correction.before(retry) if self.correction else None
        return earlier

    def read(self, name: str, start: int = 0, stop: int | None = None) -> np.ndarray:
        """`point[name][start:stop]`, without reading the rest."""
        if name not in self.columns:
            raise KeyError(f"this point has no column '{name}': {suggest(name, self.columns)}")
        window = range(len(self))[start:stop]
        counting = name == ATTEMPTS and bool(self._level.retries)
        if counting:
            values = np.ones(len(window))
        else:
            values = self._source.read(self._level, name, self._number, window)
        for number, (layer, rows, marks, failed) in enumerate(self._attempts):
            inside = (rows >= window.start) & (rows < window.stop)
            places = rows[inside] - window.start
            if counting:
                values[places] += number > 0
            elif not number:
                self._blank(values, name, places, lack_of(marks[inside]))
            elif len(places) and name != "energy_flow":  # which follows the first method's merges
                later = np.full_like(values, 0 if name == "flags" else np.nan)
                if name in layer.shapes[self._number]:
                    later = self._source.read(layer, name, self._number, window, whole=False)
                if name == "seconds":
                    values[places] += later[places]
                else:
                    values[places[~failed[inside]]] = later[places[~failed[inside]]]
        return values

    def _blank(self, values: np.ndarray, name: str, places: np.ndarray, lacks: np.ndarray) -> None:
        """Of samples that a `Cause` ended. They keep what they had before the job gained more."""
        if name == "flags":
            values[places] = np.where(lacks, values[places], 0) | int(Flag.FAILED)
        elif name != "seconds":
            lost = np.array([True, *(name in columns for columns in self._level.lacking)])
            values[places[lost[lacks]]] = np.nan

    def _solved_by(self, index: int) -> dict[str, Any]:
        """The parameters behind the values of one sample."""
        row = self._level.shards.rows_before(index)
        if self._level.shards.index(row) == index:
            for layer, rows, _, failed in self._attempts[:0:-1]:
                if row in rows[~failed]:
                    return layer.parameters(self._number)
        return self.parameters

    def _failed_retries(self) -> dict[int, str]:
        """The cause for each sample that has values, but not from its last retry."""
        causes: dict[int, int] = {}
        for _, rows, marks, failed in self._attempts[1:]:
            found = np.where(failed, np.where(cause_of(marks), cause_of(marks), Cause.SOLVER), 0)
            causes |= zip(self._level.shards.index(rows).tolist(), found.tolist(), strict=True)
        lost = self.failures if any(causes.values()) else {}
        return {i: CAUSES[Cause(why)] for i, why in causes.items() if why and i not in lost}


def with_corrections(points: Sequence[Point]) -> list[Point]:
    """The points, and then the correction of each that has one."""
    return [*points, *(point.correction for point in points if point.correction)]


class Contents:
    """The job of a file, and its points."""

    def __init__(self, path: Path) -> None:
        self.path = path
        source = Source(path)
        self._header = header = source.header.as_read()
        self.job: dict[str, dict[str, Any]] = header.job
        self.versions: dict[str, str] = header.versions
        self.scanned: tuple[str, ...] = tuple(header.points[0])
        self.points, *corrections = (
            [Point(source, level, p, history) for p, history in enumerate(source.histories(stored))]
            for level, stored in zip(header.levels, source.header.levels, strict=True)
        )
        for point, correction in zip(self.points, chain(*corrections), strict=False):
            point.correction = correction

    @cached_property
    def complete(self) -> bool:
        points = with_corrections(self.points)
        return all(len(point) == point.planned and not point._waiting for point in points)
