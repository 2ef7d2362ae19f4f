"""The attempts at the samples of one point: whose values stand, and which retries are due.

Attempt 0 is the level's own method, and attempt n its retry number n. A sample goes to the next
retry that is for one of its flags. An attempt that fails leaves the values before it standing.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..flags import Flag
from .layout import Header
from .marks import Marked, cause_of, lack_of, marked_by_point


class History(NamedTuple):
    level: Header
    attempts: list[Marked]

    def flags(self) -> np.ndarray:
        """Of the values that stand."""
        flags = np.full(self.level.rows, int(Flag.FAILED), np.uint32)
        for attempt in self.attempts:
            flags = np.where((attempt.marks > 0) & ~attempt.failed, attempt.flags, flags)
        return flags

    def due(self) -> np.ndarray:
        """The retry that each sample waits for, or 0."""
        due = np.zeros(self.level.rows, np.uint8)
        if self.level.retries:
            flags, waiting = self.flags(), self.attempts[0].marks > 0
            for number in range(len(self.attempts) - 1, 0, -1):
                waiting &= self.attempts[number].marks == 0
                due[waiting & (flags & self.level.retries[number - 1].flags > 0)] = number
        return due


def histories(file: Any, level: Header) -> Iterator[History]:
    """Of each point in turn."""
    for attempts in zip(*(marked_by_point(file, layer) for layer in level.attempts), strict=True):
        yield History(level, list(attempts))


def awaits_columns(marks: np.ndarray) -> np.ndarray:
    """Which samples are yet to be solved for columns that the job has gained."""
    return (lack_of(marks) > 0) & (cause_of(marks) == 0)  # type: ignore[no-any-return]
