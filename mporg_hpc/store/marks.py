"""Which samples a file holds: those that are marked done, and whose values are there.

Release 0.1.0 believed MPI-IO, which can report success after a failed write. In its files any
column of a marked sample may still hold the NaN that it was created with, so all are searched.
Later releases read values back before they mark them, and only get a spot check.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..flags import Flag
from .layout import Header
from .legacy import is_legacy

SEARCH_BYTES = 4 * 2**20  # of samples in memory at a time
_MAY_BE_NAN = {"gap": Flag.FAILED | Flag.GAP_UNRESOLVED, "seconds": Flag(0)}  # else if it failed


def saved_by_point(file: Any, header: Header) -> Iterator[np.ndarray]:
    """For each point in turn, whether each row is saved."""
    points, rows = header.block(SEARCH_BYTES)
    for first in range(0, len(header.points), points):
        some = slice(first, min(first + points, len(header.points)))
        marks = np.empty((some.stop - first, header.rows), bool)
        for row in range(0, header.rows, rows):
            window = slice(row, row + rows)
            marks[:, window] = saved(file, header, some, window)
        yield from marks


def saved(file: Any, header: Header, points: slice | np.ndarray, rows: slice) -> np.ndarray:
    """Whether each sample of a window is saved, as an array (points, rows)."""
    # The marks are read first: a run that is still writing sets them last.
    marks: np.ndarray = file[f"{header.group}done"][points, rows] != 0
    if not marks.any():
        return marks
    numbers = np.arange(len(header.points))[points]
    columns = file[f"{header.group}columns"]
    flags = columns["flags"][points, rows]
    for name in _searched(header):
        widths = np.array([_filled(header, point, name) for point in numbers])
        if widths.any():
            blank = np.isnan(columns[name][points, rows]).reshape(*marks.shape, -1)
            blank &= np.arange(blank.shape[2]) < widths[:, None, None]
            marks &= ~blank.any(axis=2) | (flags & int(_MAY_BE_NAN.get(name, Flag.FAILED)) > 0)
    return marks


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
