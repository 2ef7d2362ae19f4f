"""The points of a results file, whose columns are NumPy arrays."""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import suggest
from ..text import describe_point
from .layout import Header
from .source import Source


class Point:
    """One combination of the scanned values. `point["energy"]` has one entry a sample.

    `parameters` holds every key of the model and the method, and `columns` the shape of one
    sample's entry in each column. Of the `planned` samples, `saved` are in the file.

    Quick samples finish first, so the saved samples of an unfinished job lean toward them. A point
    therefore offers only those before its first unfinished one: `len(point)` of them.

    `correction` is None, or a point like this one with the samples of the job's [correction].
    """

    def __init__(self, source: Source, level: Header, number: int, done: np.ndarray) -> None:
        self._source = source
        self._level = level
        self._number = number
        self.parameters: dict[str, Any] = level.parameters(number)
        self.columns: dict[str, tuple[int, ...]] = level.shapes[number]
        self.planned: int = level.samples
        self.correction: Point | None = None
        self.saved = int(np.count_nonzero(done))
        self._offered = len(done) if self.saved == len(done) else int(done.argmin())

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

    def read(self, name: str, start: int = 0, stop: int | None = None) -> np.ndarray:
        """`point[name][start:stop]`, without reading the rest."""
        if name not in self.columns:
            raise KeyError(f"this point has no column '{name}': {suggest(name, self.columns)}")
        return self._source.read(self._level, name, self._number, range(len(self))[start:stop])


def with_corrections(points: Sequence[Point]) -> list[Point]:
    """The points, and then the correction of each that has one."""
    return [*points, *(point.correction for point in points if point.correction)]


class Contents:
    """The job of a file, and its points."""

    def __init__(self, path: Path) -> None:
        self.path = path
        source = Source(path)
        self._header = header = source.header
        self.job: dict[str, dict[str, Any]] = header.job
        self.versions: dict[str, str] = header.versions
        self.scanned: tuple[str, ...] = tuple(header.points[0])
        self.points, *corrections = (
            [Point(source, level, p, marks) for p, marks in enumerate(source.marks(level))]
            for level in header.levels
        )
        for point, correction in zip(self.points, chain(*corrections), strict=False):
            point.correction = correction

    @cached_property
    def complete(self) -> bool:
        return all(len(point) == point.planned for point in with_corrections(self.points))
