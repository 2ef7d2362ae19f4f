"""Where the Binder cumulants of successive lengths cross, and where one dips below zero."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from .. import validate
from ..errors import InputError
from ..store import Point
from .curves import Curve, binder_curves, measured_order_parameters, omissions
from .fits import Data, line
from .pool import Source, opened
from .scans import Axis, choose_axis, group, select, varying
from .statistics import Floats, spread

APART = 1.0  # standard errors between two curves, on each side of their crossing
CLEAR = 3.0  # standard errors for a change along a curve, or for a dip
ROUNDING = 1e-9  # differences of cumulants below this mean nothing, however small the errors


def crossings(
    results: Source,
    *,
    axis: str | None = None,
    where: Mapping[str, Any] | None = None,
    extrapolate: float | None = None,
) -> dict[str, Any]:
    """Binder crossings and negative dips, laid out like `mporg crossings --format json`.

    `axis` is the scanned key to follow (h by default), and `where` keeps only the points with the
    given parameters. Each pair of successive lengths has at least one entry in `crossings`; its
    `status` is "single", "several" or "none", and with "none" its `value` is NaN.

    With `extrapolate`, a power such as 1, `extrapolated` has their limits in L^-extrapolate.
    """
    results = opened(results)
    points = select(results, where)
    if extrapolate is not None and validate.number("extrapolate", extrapolate) <= 0:
        raise InputError(f"extrapolate = {extrapolate}: give a positive power of 1/L, such as 1")
    found = find_transitions(points, choose_axis(points, axis), extrapolate)
    return {"complete": results.complete, **found}


def find_transitions(
    points: Sequence[Point], axis: Axis, power: float | None = None
) -> dict[str, list[dict[str, Any]]]:
    if "length" not in varying(points):
        raise InputError("crossings need two lengths or more: scan model.length, as in [16, 32]")
    names = measured_order_parameters(points)
    found, dips, limits = [], [], []
    for _, members in group(points, varying(points, but=["length", axis.key])):
        fixed = {k: v for k, v in members[0].parameters.items() if k not in ("length", axis.key)}
        for name in names:
            common = {"observable": f"binder_{name}", "parameters": fixed, "axis": axis.key}
            curves = binder_curves(members, name, axis)
            line_up = [
                {**common, "lengths": [short.length, long.length], **entry}
                for short, long in pairwise(curves)
                for entry in cross(short, long)
            ]
            if power:
                limits.append({**common, **limit(line_up, power)})
            found += [{k: v for k, v in entry.items() if k != "replicas"} for entry in line_up]
            dips += [{**common, "length": c.length, **d} for c in curves for d in dip(c)]
    if not found and (causes := omissions(points)):
        raise InputError("crossings need two lengths, but there is " + "; ".join(causes))
    return {"crossings": found, "dips": dips} | ({"extrapolated": limits} if power else {})


def limit(found: Sequence[dict[str, Any]], power: float) -> dict[str, Any]:
    """Fit x_c + a L^-power to the single crossings, with L the geometric mean of each pair.

    Successive crossings share a curve, and their replicas share its resampling.
    """
    singles = [entry for entry in found if entry["status"] == "single"]
    lengths = sorted({length for entry in singles for length in entry["lengths"]})
    result = {"lengths": lengths, "power": power}
    if len(singles) < 2:
        return result | dict.fromkeys(("value", "error", "quality"), np.nan)
    pairs, value, error, replicas = (
        np.array([entry[key] for entry in singles], float)
        for key in ("lengths", "value", "error", "replicas")
    )
    mean = np.sqrt(pairs.prod(axis=1))
    best = line((mean.min() / mean) ** power, Data(value, error, replicas.T - value))
    x_c = best.estimate(0)
    return result | {"value": x_c.mean, "error": x_c.error, "quality": best.quality}


def cross(short: Curve, long: Curve) -> list[dict[str, Any]]:
    """The crossings of two curves, or one entry which says that there is none."""
    short, long = short.at(long.x), long.at(short.x)
    found = []
    for first, last in brackets(short, long):
        value, height = intersect(short.x, short.u, long.u, first, last)
        if height <= 0:  # the two tails of a dip cross too, far from the transition
            continue
        whole = np.isfinite(short.replicas + long.replicas).all(axis=1)
        replicas = np.full(len(whole), np.nan)
        replicas[whole], _ = intersect(
            short.x, short.replicas[whole], long.replicas[whole], first, last
        )
        known = np.isfinite((short.error + long.error)[first : last + 1]).all()
        error = spread(replicas[whole]) if known else np.nan
        entry = {"value": float(value), "error": float(error), "binder": float(height)}
        found.append({**entry, "replicas": replicas})
    if not found:
        return [{"status": "none", "value": np.nan, "error": np.nan, "binder": np.nan}]
    return [{"status": "single" if len(found) == 1 else "several", **entry} for entry in found]


def brackets(short: Curve, long: Curve) -> Iterator[tuple[int, int]]:
    """Pairs of indices between which the curves swap order as they do at a transition.

    The ends are the clearest points of two successive stretches of opposite order. Between them
    both curves must rise or fall, and the longer chain's clearly more. Noise on a plateau fails.
    """
    difference, total = long.u - short.u, long.u + short.u
    noise = np.nan_to_num(np.hypot(short.error, long.error))  # a clean chain has one sample
    replicas = long.replicas - short.replicas
    replicas = replicas[np.isfinite(replicas).all(axis=1)]
    clarity = np.abs(difference) / (APART * noise + ROUNDING)
    stretches = groupby(np.flatnonzero(clarity > 1), key=lambda index: difference[index] > 0)
    ends = [int(max(stretch, key=lambda index: clarity[index])) for _, stretch in stretches]
    for first, last in pairwise(ends):
        rise = (total[last] - total[first]) * np.sign(difference[last])
        swing = abs(difference[last] - difference[first])
        steep = rise > CLEAR * np.hypot(noise[first], noise[last]) + ROUNDING
        if steep and swing > CLEAR * spread(replicas[:, last] - replicas[:, first]):
            yield first, last


def intersect(x: Floats, short: Floats, long: Floats, first: int, last: int) -> tuple[Any, Any]:
    """Where two curves, or two stacks of them, cross between x[first] and x[last]; and how high.

    The place is x[first] plus the total length over which the curves keep their first order: the
    root itself if there is one, and a mean of the roots if noise makes several.
    """
    fine = np.interp(np.linspace(first, last, 16 * (last - first) + 1), np.arange(len(x)), x)
    short, long = (PchipInterpolator(x, u, axis=-1)(fine) for u in (short, long))
    difference = long - short
    difference *= np.sign(np.median(difference[..., 0]))
    left, right = difference[..., :-1], difference[..., 1:]
    ahead = np.maximum(left, 0) + np.maximum(right, 0)
    span = np.abs(left) + np.abs(right)
    fraction = np.divide(ahead, span, out=np.full_like(span, 0.5), where=span > 0)
    place = fine[0] + fraction @ np.diff(fine)
    return place, np.interp(place, fine, long.reshape(-1, len(fine)).mean(axis=0))


def dip(curve: Curve) -> Iterator[dict[str, float]]:
    """The lowest of the points that lie clearly below zero, if there is any."""
    negative = np.flatnonzero(curve.u < -CLEAR * np.nan_to_num(curve.error) - ROUNDING)
    if len(negative):
        lowest = negative[np.argmin(curve.u[negative])]
        yield {
            "value": float(curve.x[lowest]),
            "binder": float(curve.u[lowest]),
            "binder_error": float(curve.error[lowest]),
        }
