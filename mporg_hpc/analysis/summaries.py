"""The disorder averages of every point of a job."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..flags import Flag, flag_names
from ..job.keys import method_names
from ..store import Point
from ..store.layout import ATTEMPTS
from ..store.points import with_corrections
from .advice import commands
from .averages import (
    DETAILS,
    Levels,
    Quantity,
    is_corrected,
    plain,
    quantities,
    shared,
    succeeded,
)
from .pool import Source, before_retries, opened, stored_points
from .scans import best, group, select, varying
from .statistics import Estimate, Floats, average, jackknife


def summary(
    results: Source, *, where: Mapping[str, Any] | None = None, paired: bool = False
) -> dict[str, Any]:
    """Disorder averages with errors, laid out like `mporg summary --format json`.

    Each of `points` holds its `parameters`; the counts `samples` (averaged), `planned`, `failed`
    and `flags`; and for each observable its `mean`, `error` and, for a scalar, `median`.
    What is undefined is NaN. `where` keeps only the points with the given parameters.

    Under a correction these are corrected, and gain `uncorrected`, `bias` and `bias_error`; the
    point's `correction` is the summary of the correcting samples alone. With `paired`, they gain
    `difference` and `difference_error`: from the job's best method, the point's `reference`.

    With retries, a level counts those that were `retried`, and the means gain `retry_shift`: how
    far the retries have moved them. `advice` lists the commands that would mend flagged samples.
    """
    results = opened(results)
    points = select(results, where)
    entries = {id(point): summarize(point) for point in points}
    if paired:
        methods = method_names(points[0].parameters)
        if not set(methods) & set(varying(points)):
            raise InputError(
                "paired differences need a scan of a key of [method], as in states = [8, 16]"
            )
        for _, members in group(points, varying(points, but=methods)):
            reference = best(members)
            method = {key: reference.parameters[key] for key in varying(members)}
            for point in members:
                if point is not reference:
                    entries[id(point)]["reference"] = method
                    add_differences(entries[id(point)], point, reference)
    found = {"complete": results.complete, "points": list(entries.values())}
    advice = commands(results, points) if stored_points(points) else []
    return found | ({"advice": advice} if advice else {})


def summarize(point: Point) -> dict[str, Any]:
    flags = point["flags"]
    counts = {flag_names(flag)[0]: int(np.count_nonzero(flags & flag)) for flag in Flag}
    entry: dict[str, Any] = {
        "parameters": dict(point.parameters),
        "samples": int(succeeded(point).sum()),
        "planned": point.planned,
        "failed": counts.pop("failed"),
        "flags": {name: count for name, count in counts.items() if count},
    }
    if any(part.retries for part in stored_points([point])) and ATTEMPTS in point.columns:
        entry["retried"] = int(np.count_nonzero(point[ATTEMPTS] > 1))
    entry |= {name: describe(point, quantity) for name, quantity in quantities(point).items()}
    if any(part.retries for part in stored_points(with_corrections([point]))):
        first = before_retries(point)
        for name, quantity in quantities(point).items():
            if name not in DETAILS:
                shift = entry[name]["mean"] - estimate(quantity, quantity.terms(first)).mean
                entry[name]["retry_shift"] = finite(shift)
    if level := point.correction:
        entry["correction"] = summarize(level)
    return entry


def describe(point: Point, quantity: Quantity) -> dict[str, Any]:
    levels = [Levels.of(point, name) for name in quantity.columns]
    if quantity.columns[0] in DETAILS:  # samples of an older release may lack one
        levels = [Levels(levels[0].cheap[np.isfinite(levels[0].cheap)])]
    terms = [level.values() for level in levels]
    found = estimate(quantity, terms)._asdict()
    if quantity.function is plain and terms[0].ndim == 1:
        found["median"] = levels[0].median()
    if is_corrected(point, quantity.columns[0]):
        cheap = [level.cheap for level in levels]
        found["uncorrected"] = estimate(quantity, cheap).mean
        found["bias"], found["bias_error"] = difference(quantity, cheap, terms)
    return {statistic: finite(value) for statistic, value in found.items()}


def add_differences(entry: dict[str, Any], point: Point, reference: Point) -> None:
    """Both points have the same disorder, whose scatter drops out of their difference."""
    ours, theirs = shared(point, reference)
    comparable = quantities(reference).keys() - {"energy_flow", *DETAILS}
    for name, quantity in quantities(point).items():
        if name in comparable:
            mean, error = difference(
                quantity,
                [term[ours] for term in quantity.terms(point)],
                [term[theirs] for term in quantity.terms(reference)],
            )
            entry[name] |= {"difference": finite(mean), "difference_error": finite(error)}


def estimate(quantity: Quantity, terms: Sequence[Floats]) -> Estimate:
    return average(*terms) if quantity.function is plain else jackknife(quantity.function, *terms)


def difference(quantity: Quantity, ours: Sequence[Floats], theirs: Sequence[Floats]) -> Estimate:
    count, function = len(ours), quantity.function
    return jackknife(lambda *x: function(*x[:count]) - function(*x[count:]), *ours, *theirs)


def finite(value: Any) -> Any:
    """The logarithm of an unresolved gap has no value, though it has a place in the order."""
    if np.ndim(value):
        return value
    return float(value) if np.isfinite(value) else np.nan
