"""Binder crossings that keep their bootstrap replicas, so that differences are paired."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mporg_hpc.analysis.curves import Curve, binder_curves
from mporg_hpc.analysis.scans import choose_axis
from mporg_hpc.analysis.statistics import Floats, spread, with_error
from mporg_hpc.analysis.transitions import brackets, intersect
from mporg_hpc.store import Point

Pair = tuple[int, int]


class Crossing(NamedTuple):
    value: float
    replicas: Floats

    @property
    def error(self) -> float:
        return float(spread(self.replicas))

    def __sub__(self, other: "Crossing") -> "Crossing":
        return Crossing(self.value - other.value, self.replicas - other.replicas)

    def __str__(self) -> str:
        return with_error(self.value, self.error) if np.isfinite(self.value) else "none"


def crossing(short: Curve, long: Curve) -> Crossing:
    """The scan holds one transition of this cumulant, so all of it can serve as the bracket."""
    whole = 0, len(short.x) - 1
    first, last = whole if len(short.x) <= 4 else next(brackets(short, long), whole)
    if not (long.u[first] > short.u[first] and long.u[last] < short.u[last]):
        return Crossing(np.nan, np.full(len(short.replicas), np.nan))
    value, _ = intersect(short.x, short.u, long.u, first, last)
    return Crossing(value, intersect(short.x, short.replicas, long.replicas, first, last)[0])


def curves(points: Sequence[Point], order: str = "m") -> list[Curve]:
    return binder_curves(points, order, choose_axis(points, "h"))


def successive(lengths: Sequence[Curve]) -> dict[Pair, Crossing]:
    return {(short.length, long.length): crossing(short, long) for short, long in pairwise(lengths)}


def label(pair: Pair) -> str:
    return f"L = {pair[0]}, {pair[1]}"


def effort(points: Sequence[Point]) -> str:
    """How many samples Algo 4 solved, and how many of those carry a flag."""
    levels = [point.correction or point for point in points]
    flagged = [np.count_nonzero(level["flags"]) for level in levels]
    worst = max(count / len(level) for count, level in zip(flagged, levels, strict=True))
    return (
        f"Of {sum(map(len, points)):,} samples, Algo 4 solved {sum(map(len, levels)):,}. "
        f"{sum(flagged):,} of those are flagged, and at most {worst:.0%} at one point."
    )
