"""The disorder averages of every point of a job."""

from typing import Any

import numpy as np

from ..flags import Flag, flag_names
from ..store import Point
from .scans import Source, opened
from .statistics import Floats, average, binder, jackknife, typical


def succeeded(point: Point) -> Any:
    """Which of the point's samples did not fail."""
    return point["flags"] & Flag.FAILED == 0


def values(point: Point, name: str) -> Floats:
    """A column as it enters averages: without failed samples, an unresolved gap being zero.

    `log_gap` is offered wherever `gap` is. An unresolved gap is left-censored: minus infinity.
    """
    if name == "log_gap" and name not in point.columns:
        with np.errstate(divide="ignore"):
            return np.log(values(point, "gap"))
    column = np.asarray(point[name], dtype=float)
    if name == "gap":
        column = np.where(point["flags"] & Flag.GAP_UNRESOLVED, 0.0, column)
    kept = succeeded(point)
    return column if kept.all() else column[kept]


def order_parameters(point: Point) -> list[str]:
    """The names, like m and p, that have a second and a fourth moment among the columns."""
    return [c[:-1] for c in point.columns if c.endswith("2") and f"{c[:-1]}4" in point.columns]


def summary(results: Source) -> dict[str, Any]:
    """Disorder averages with errors, laid out like `mporg summary --format json`.

    Each of `points` holds its `parameters`; the counts `samples` (averaged), `planned`, `failed`
    and `flags`; and for each observable its `mean`, `error` and, for a scalar, `median`.
    What is undefined is NaN.
    """
    results = opened(results)
    return {"complete": results.complete, "points": [summarize(p) for p in results.points]}


def summarize(point: Point) -> dict[str, Any]:
    kept = succeeded(point)
    flags = point["flags"]
    counts = {flag_names(flag)[0]: int(np.count_nonzero(flags & flag)) for flag in Flag}
    entry: dict[str, Any] = {
        "parameters": dict(point.parameters),
        "samples": int(kept.sum()),
        "planned": point.planned,
        "failed": counts.pop("failed"),
        "flags": {name: count for name, count in counts.items() if count},
    }
    names = [name for name in point.columns if name != "flags"]
    if "gap" in names and "log_gap" not in names:
        names.insert(names.index("gap") + 1, "log_gap")
    for name in names:
        entry[name] = describe(values(point, name))
        if name.startswith("log_correlation_"):
            entry[name.replace("log", "typical", 1)] = typical(values(point, name))._asdict()
    for name in order_parameters(point):
        mean, error = jackknife(binder, values(point, f"{name}2"), values(point, f"{name}4"))
        entry[f"binder_{name}"] = {"mean": float(mean), "error": float(error)}
    return entry


def describe(column: Floats) -> dict[str, Any]:
    mean, error = average(column)
    if column.ndim > 1:
        return {"mean": mean, "error": error}
    median = np.median(column) if len(column) else np.nan
    # The logarithm of an unresolved gap has no value, though it has a place in the order.
    scalars = {"mean": mean, "error": error, "median": median}
    return {name: float(x) if np.isfinite(x) else np.nan for name, x in scalars.items()}
