"""A point's samples as they enter averages, with the correction of its job folded in."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..flags import Flag
from ..store import Point
from .statistics import Floats, binder, pseudo_samples

# These tell how a sample was solved, not what it is: each level of a job has its own.
DETAILS = (
    "attempts",
    "correlation_floor",
    "discarded_weight",
    "dropped_amplitude",
    "energy_rg",
    "largest_bond",
    "petsc_merges",
    "seconds",
    "sweep_change",
    "sweeps_made",
)


def succeeded(point: Point) -> Any:
    """Which of the point's samples did not fail."""
    return point["flags"] & Flag.FAILED == 0


def shared(point: Point, other: Point) -> tuple[Any, Any]:
    """Where the samples that succeeded at both points lie among the values of each."""
    ours, theirs = (p.samples[succeeded(p)] for p in (point, other))
    return np.intersect1d(ours, theirs, assume_unique=True, return_indices=True)[1:]


def offers(point: Point, name: str) -> bool:
    """Whether `values` knows the name. `log_gap` is offered wherever `gap` is."""
    return name in point.columns or (name == "log_gap" and "gap" in point.columns)


def is_corrected(point: Point, name: str) -> bool:
    level = point.correction
    return level is not None and name not in DETAILS and offers(level, name)


def uncorrected(point: Point, name: str) -> Floats:
    """A column without its failed samples. An unresolved gap is zero, and its logarithm -inf."""
    if name == "log_gap" and name not in point.columns:
        with np.errstate(divide="ignore"):
            return np.log(uncorrected(point, "gap"))
    column = np.asarray(point[name], dtype=float)
    if name == "gap":
        column = np.where(point["flags"] & Flag.GAP_UNRESOLVED, 0.0, column)
    kept = succeeded(point)
    return column if kept.all() else column[kept]


class Levels(NamedTuple):
    """A column on all samples and, under a correction, its `good` values at some `places`."""

    cheap: Floats
    places: Any = None
    good: Any = None

    @classmethod
    def of(cls, point: Point, name: str) -> "Levels":
        level = point.correction
        if level is None or not is_corrected(point, name):
            return cls(uncorrected(point, name))
        ours, theirs = shared(point, level)
        return cls(uncorrected(point, name), ours, uncorrected(level, name)[theirs])

    def values(self, transform: Callable[[Floats], Any] = lambda column: column) -> Floats:
        """One entry a sample. Their mean is the corrected mean of `transform` of the column."""
        if self.good is None:
            return transform(self.cheap)
        return pseudo_samples(transform(self.cheap), self.places, transform(self.good))

    def median(self) -> float:
        def of(column: Floats) -> float:
            return float(np.median(column)) if len(column) else np.nan

        if self.good is None:
            return of(self.cheap)
        return of(self.good) + (of(self.cheap) - of(self.cheap[self.places]))


def values(point: Point, name: str) -> Floats:
    """A column, for means and functions of means. Under a correction these are pseudo-samples:
    any other function of a sample must go through `Levels.values`."""
    return Levels.of(point, name).values()


def order_parameters(point: Point) -> list[str]:
    """The names, like m and p, that have a second and a fourth moment among the columns."""
    scalars = [name for name, shape in point.columns.items() if not shape]
    return [name[:-1] for name in scalars if name.endswith("2") and f"{name[:-1]}4" in scalars]


class Quantity(NamedTuple):
    """A function of the disorder averages of some columns."""

    function: Callable[..., Any]
    columns: tuple[str, ...]

    def terms(self, point: Point) -> list[Floats]:
        return [values(point, name) for name in self.columns]


def plain(mean: Any) -> Any:
    return mean


def quantities(point: Point) -> dict[str, Quantity]:
    """All that can be averaged at a point, in the order of a summary."""
    found = {}
    for name in point.columns:
        if name != "flags":
            found[name] = Quantity(plain, (name,))
        if name == "gap":
            found["log_gap"] = Quantity(plain, ("log_gap",))
        if name.startswith("log_correlation_"):
            found[name.replace("log", "typical", 1)] = Quantity(np.exp, (name,))
    for name in order_parameters(point):
        found[f"binder_{name}"] = Quantity(binder, (f"{name}2", f"{name}4"))
    return found
