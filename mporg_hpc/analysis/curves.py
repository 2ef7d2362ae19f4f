"""Binder cumulants along one scanned key, with bootstrap replicas of whole curves."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..store import Point
from .averages import order_parameters, succeeded, values
from .scans import Axis, group
from .statistics import Floats, binder, jackknife

REPLICAS = 1000
# Beyond this many samples they are resampled in bins, so that the cost of a replica stays fixed.
MAX_BINS = 1000


@dataclass(frozen=True)
class Curve:
    """U(x) at one length, in order of x."""

    length: int
    x: Floats
    u: Floats
    error: Floats
    replicas: Floats  # (REPLICAS, len(x)); the points of a replica share one resampling

    def at(self, x: Floats) -> "Curve":
        kept = np.isin(self.x, x)
        return Curve(
            self.length, self.x[kept], self.u[kept], self.error[kept], self.replicas[:, kept]
        )


def measured_order_parameters(points: Sequence[Point]) -> list[str]:
    """The order parameters that have a Binder cumulant at one point at least."""
    names = dict.fromkeys(name for point in points for name in order_parameters(point))
    measured = [name for name in names if any(has_binder(point, name) for point in points)]
    if not measured:
        advice = 'no Binder cumulant: the job needs "moments" in run.observables, and samples'
        raise InputError("; ".join(omissions(points)) or advice)
    return measured


def has_binder(point: Point, name: str) -> bool:
    return name in order_parameters(point) and succeeded(point).any() and not obstacle(point, name)


def obstacle(point: Point, name: str) -> str:
    """Why a point's samples give no cumulant, or nothing."""
    if not np.isfinite(values(point, f"{name}4")).all():
        return f"the algorithm does not give {name}4 there; use algorithm 2"
    return "" if values(point, f"{name}2").sum() > 0 else f"{name}2 is zero"


def omissions(points: Sequence[Point]) -> list[str]:
    """A sentence for each cause that keeps finished points off the Binder curves."""
    lengths: dict[tuple[str, str], set[int]] = {}
    for point in points:
        for name in order_parameters(point) if succeeded(point).any() else ():
            if cause := obstacle(point, name):
                lengths.setdefault((name, cause), set()).add(point.parameters["length"])
    return [
        f"no Binder cumulant of {name} at length {', '.join(map(str, sorted(found)))}: {cause}"
        for (name, cause), found in lengths.items()
    ]


def binder_curves(points: Sequence[Point], name: str, axis: Axis) -> list[Curve]:
    """One curve a length, shortest first, from points that differ in length and along `axis`."""
    lengths = group([point for point in points if has_binder(point, name)], ["length"])
    curves = [binder_curve(axis.sort(members), name, axis) for _, members in lengths]
    return sorted(curves, key=lambda curve: curve.length)


def binder_curve(points: Sequence[Point], name: str, axis: Axis) -> Curve:
    length = points[0].parameters["length"]
    indices = [point.samples[succeeded(point)] for point in points]
    known = np.unique(np.concatenate(indices))
    bins = min(len(known), MAX_BINS)

    estimates = []
    sums = np.empty((3, bins, len(points)))  # of 1, m^2 and m^4
    for column, (point, samples) in enumerate(zip(points, indices, strict=True)):
        second, fourth = values(point, f"{name}2"), values(point, f"{name}4")
        estimates.append(jackknife(binder, second, fourth))
        # A sample has the same disorder at every point, so it goes to the same bin at each.
        owner = np.searchsorted(known, samples) % bins
        for row, weights in enumerate((None, second, fourth)):
            sums[row, :, column] = np.bincount(owner, weights, minlength=bins)

    count, second, fourth = resamplings(length, bins) @ sums
    with np.errstate(invalid="ignore"):
        replicas = binder(second / count, fourth / count)
    u, error = np.array(estimates).T
    return Curve(length, axis.positions(points), u, error, replicas)


@functools.lru_cache(maxsize=8)
def resamplings(length: int, bins: int) -> Floats:
    """How often each replica holds each bin.

    Like the disorder, this depends on the length and on nothing else that is scanned. So the
    replicas of two methods are paired, and those of two lengths are independent.
    """
    rng = np.random.default_rng(length)
    return rng.multinomial(bins, np.full(bins, 1 / bins), REPLICAS).astype(float)
