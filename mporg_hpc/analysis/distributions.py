"""The distribution of one number a sample, with the correction of its job folded in."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..store import Point
from .averages import Levels, is_corrected, offers, shared, uncorrected
from .noise import floors, has_floor
from .statistics import Estimate, Floats, average

MAX_BINS = 40


class Entry(NamedTuple):
    """A column, and for an array the index of one entry."""

    column: str
    indices: tuple[int, ...]

    @classmethod
    def parse(cls, text: str) -> "Entry":
        """From m2, entropy[3], entropy[-1] or matrix[0,1]."""
        found = re.fullmatch(r"(.+?)\s*\[\s*(-?\d+(?:\s*,\s*-?\d+)*)\s*\]", text.strip())
        if not found:
            return cls(text.strip(), ())
        return cls(found[1], tuple(map(int, found[2].split(","))))

    def lies_in(self, point: Point) -> bool:
        if not offers(point, self.column):
            return False
        shape = point.columns.get(self.column, ())
        if len(shape) != len(self.indices):
            example = f"{self.column}[{','.join('0' * len(shape))}]" if shape else self.column
            raise InputError(f"a histogram is of one number a sample, such as {example}")
        return all(-size <= i < size for i, size in zip(self.indices, shape, strict=True))

    def levels(self, point: Point) -> Levels:
        """A value that is unresolved, or under its sample's noise floor, is NaN."""
        if point.correction is None or not is_corrected(point, self.column):
            return Levels(self._resolved(point))
        ours, theirs = shared(point, point.correction)
        return Levels(self._resolved(point), ours, self._resolved(point.correction)[theirs])

    @np.errstate(divide="ignore")
    def _resolved(self, level: Point) -> Floats:
        found = uncorrected(level, self.column)[(slice(None), *self.indices)]
        lost = ~np.isfinite(found) | ((found == 0) & (self.column == "gap"))
        if has_floor(self.column):
            logs = found if self.column.startswith("log_") else np.log(abs(found))
            lost |= logs <= np.log(floors(level)) + 1e-6
        return np.where(lost, np.nan, found)


def bin_edges(levels: Levels) -> Floats:
    """Equal bins over the values of both levels; none if there is no value."""
    best = levels.cheap if levels.good is None else levels.good
    found = np.append(levels.cheap, best)
    found = found[np.isfinite(found)]
    if not np.isfinite(best).any():
        return np.zeros(0)
    # The error of a corrected bin comes from both counts of samples.
    count = np.sqrt(np.isfinite(best).sum() * len(levels.cheap))
    bins = int(np.clip(1.5 * count ** (1 / 3), 1, MAX_BINS))
    low, high = found.min(), found.max()
    if not (found % 1).any():  # counts, such as sweeps_made: each bin holds as many integers
        step = np.ceil((high - low + 1) / max(bins, 10))
        return np.arange(low - 0.5, high + step, step)
    if high - low <= 1e-9 * abs(high):  # a clean chain has one value, up to rounding
        return high + abs(high) * np.array([-0.05, 0.05])
    return np.linspace(low, high + 1e-9 * (high - low), bins + 1)


def shares(levels: Levels, edges: Floats) -> Estimate:
    """The probability of each bin. Values that are NaN count in the norm.

    Noise in a correction can make a bin negative. It is emptied, and the others give up as much.
    """

    def share(low: float, high: float) -> Estimate:
        return average(levels.values(lambda x: 1.0 * ((low <= x) & (x < high))))

    mean, error = np.array([share(low, high) for low, high in pairwise(edges)]).T
    positive = np.maximum(mean, 0)
    if positive.sum() > 0:
        positive *= np.clip(mean.sum(), 0, 1) / positive.sum()
    return Estimate(positive, error)
