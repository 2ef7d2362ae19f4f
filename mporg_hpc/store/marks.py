"""The marks in `done`: which samples a file holds, and in what state.

    0                       nothing is saved
    1 + cause + 8 * lack    saved; just 1 unless a `Cause` ended its solve, or it lacks the columns
                            of entry number lack - 1 of the header's `lacking`

One byte says all, so one write takes a sample from one state to the next. A mark outranks the
columns: what it calls failed or lacking may hold half of a later solve.

Release 0.1.0 believed MPI-IO, which can report success after a failed write. In its files any
column of a marked sample may still hold the NaN that it was created with, so all are searched.
Later releases read values back before they mark them, and only get a spot check.
"""

import enum
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..flags import Flag
from .layout import Header
from .legacy import is_legacy

SEARCH_BYTES = 4 * 2**20  # of samples in memory at a time
MOST_LACKS = 30
_MAY_BE_NAN = {"gap": Flag.FAILED | Flag.GAP_UNRESOLVED, "seconds": Flag(0)}  # else if it failed


class Cause(enum.IntEnum):
    """What ended a solve. The numbers are stored in results files."""

    NONE = 0
    MEMORY = 1
    TIME_LIMIT = 2
    WALL_TIME = 3
    KILLED = 4
    CRASHED = 5
    FATAL = 6
    SOLVER = 7  # only with a lack: else the flag `failed` says it


CAUSES = {
    Cause.MEMORY: "it ran out of memory",
    Cause.TIME_LIMIT: "it outlasted run.time_limit",
    Cause.WALL_TIME: "it outlasted the wall time of a whole run",
    Cause.KILLED: "its process was killed, probably for lack of memory",
    Cause.CRASHED: "its process crashed",
    Cause.FATAL: "the whole run died each time that it was being solved",
    Cause.SOLVER: "a solver failed",
}


def mark_of(cause: Any = Cause.NONE, lack: Any = 0) -> Any:
    return 1 + cause + 8 * lack


def cause_of(marks: Any) -> Any:
    return (np.maximum(marks, 1) - 1) % 8


def lack_of(marks: Any) -> Any:
    return (np.maximum(marks, 1) - 1) // 8


class Marked(NamedTuple):
    """Of some samples: the marks that can be believed, and the flags as they are stored."""

    marks: np.ndarray
    flags: np.ndarray

    @property
    def failed(self) -> np.ndarray:
        flagged = self.flags & int(Flag.FAILED) > 0
        return (self.marks > 0) & (flagged | (cause_of(self.marks) > 0))


def marked_by_point(file: Any, header: Header) -> Iterator[Marked]:
    """All rows of each point in turn."""
    points, rows = header.block(SEARCH_BYTES)
    for first in range(0, len(header.points), points):
        some = slice(first, min(first + points, len(header.points)))
        marks = np.empty((some.stop - first, header.rows), np.uint8)
        flags = np.empty(marks.shape, np.uint32)
        for row in range(0, header.rows, rows):
            window = slice(row, row + rows)
            marks[:, window], flags[:, window] = marked(file, header, some, window)
        yield from map(Marked, marks, flags)


def marked(file: Any, header: Header, points: slice | np.ndarray, rows: slice) -> Marked:
    """A window of the file, as arrays (points, rows)."""
    # The marks are read first: a run that is still writing sets them last.
    marks: np.ndarray = file[f"{header.group}done"][points, rows]
    if not marks.any():
        return Marked(marks, np.zeros(marks.shape, np.uint32))
    numbers = np.arange(len(header.points))[points]
    columns = file[f"{header.group}columns"]
    flags = columns["flags"][points, rows]
    for name in _searched(header):
        widths = np.array([_filled(header, point, name) for point in numbers])
        if widths.any():
            blank = np.isnan(columns[name][points, rows]).reshape(*marks.shape, -1)
            blank &= np.arange(blank.shape[2]) < widths[:, None, None]
            excused = flags & int(_MAY_BE_NAN.get(name, Flag.FAILED)) > 0
            marks[(marks == 1) & blank.any(axis=2) & ~excused] = 0
    return Marked(marks, flags)


def _searched(header: Header) -> list[str]:
    if is_legacy(header):
        return [name for name in header.columns if name != "flags"]
    # A user's own observable may have the name energy, and may be NaN.
    return ["seconds", "energy"] if "energy" in header.job["run"]["observables"] else ["seconds"]


def _filled(header: Header, point: int, name: str) -> int:
    """How many entries of a column are numbers in a sound sample."""
    if name == "m4" and header.parameters(point)["algorithm"] == "exact":
        return 0  # free fermions give none for long chains
    return math.prod(header.shapes[point].get(name, (0,)))
