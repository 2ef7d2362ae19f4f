"""Disorder averages along one scanned key, with bootstrap replicas of whole curves."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..store import Point
from .averages import order_parameters, quantities, shared, succeeded, values
from .fits import Data
from .scans import Axis, group
from .statistics import Floats, average, jackknife

REPLICAS = 1000
# Beyond this many samples they are resampled in bins, so that the cost of a replica stays fixed.
MAX_BINS = 1000

Terms = Callable[[Point], list[Floats]]


@dataclass(frozen=True)
class Curve:
    """An average u(x), such as a Binder cumulant, at one length, in order of x."""

    length: int
    x: Floats
    u: Floats
    error: Floats
    replicas: Floats  # (REPLICAS, len(x)); the points of a replica share one resampling

    @property
    def data(self) -> Data:
        return Data(self.u, self.error, self.replicas - self.u)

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
        if (level := point.correction) and len(shared(point, level)[0]) < 2:
            return "fewer than two samples of the correction are there yet"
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
    return observable_curves(points, f"binder_{name}", axis)


def observable_curves(points: Sequence[Point], name: str, axis: Axis) -> list[Curve]:
    """The curves of a scalar of the summary, through the points at which it has a value."""
    points = [p for p in points if name in quantities(p) and succeeded(p).any()]
    if not points:
        return []
    quantity = quantities(points[0])[name]
    return curves_of(points, axis, quantity.function, quantity.terms)


def curves_of(
    points: Sequence[Point], axis: Axis, function: Callable[..., Any], terms: Terms
) -> list[Curve]:
    """A function of the means of `terms`: one curve a length, shortest first, from points that
    differ in length and along `axis`."""
    lengths = group(points, ["length"])
    curves = [curve_of(axis.sort(members), axis, function, terms) for _, members in lengths]
    curves = [curve.at(curve.x[np.isfinite(curve.u)]) for curve in curves]
    return sorted((curve for curve in curves if len(curve.x)), key=lambda curve: curve.length)


def curve_of(
    points: Sequence[Point], axis: Axis, function: Callable[..., Any], terms: Terms
) -> Curve:
    length = points[0].parameters["length"]
    indices = [point.samples[succeeded(point)] for point in points]
    known = np.unique(np.concatenate(indices))
    bins = min(len(known), MAX_BINS)

    estimates, sums = [], []
    for point, samples in zip(points, indices, strict=True):
        columns = terms(point)
        estimates.append(jackknife(function, *columns))
        # A sample has the same disorder at every point, so it goes to the same bin at each.
        owner = np.searchsorted(known, samples) % bins
        sums.append([np.bincount(owner, weights, minlength=bins) for weights in (None, *columns)])

    with np.errstate(invalid="ignore", divide="ignore"):
        count, *totals = resamplings(length, bins) @ np.moveaxis(np.array(sums, float), 0, -1)
        replicas = function(*(total / count for total in totals))
    u, error = np.array(estimates).T
    return Curve(length, axis.positions(points), u, error, replicas)


@np.errstate(invalid="ignore")
def resampled(point: Point, samples: Floats) -> Data:
    """The means of some columns of numbers, which have one row for each of a point's samples."""
    bins = min(max(len(samples), 1), MAX_BINS)
    owner = np.arange(len(samples)) % bins
    sums = np.zeros((bins, samples.shape[1]))
    np.add.at(sums, owner, samples)
    counts = resamplings(point.parameters["length"], bins)
    mean, error = average(samples)
    return Data(
        mean, error, counts @ sums / (counts @ np.bincount(owner, minlength=bins))[:, None] - mean
    )


@functools.lru_cache(maxsize=8)
def resamplings(length: int, bins: int) -> Floats:
    """How often each replica holds each bin.

    Like the disorder, this depends on the length and on nothing else that is scanned. So the
    replicas of two methods are paired, and those of two lengths are independent.
    """
    rng = np.random.default_rng(length)
    return rng.multinomial(bins, np.full(bins, 1 / bins), REPLICAS).astype(float)
