"""Means over disorder and their errors. Samples run along the first axis of every array."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]


class Estimate(NamedTuple):
    """A value and its standard error: numbers, or arrays of one shape. NaN where undefined."""

    mean: Any
    error: Any


@np.errstate(invalid="ignore", divide="ignore")
def average(values: Floats) -> Estimate:
    """The mean and its standard error, which is what the jackknife gives for a plain mean."""
    count = len(values)
    mean = values.sum(axis=0, dtype=float) / count
    deviations = values - mean
    # Squares of numbers like 1e-200 would underflow, and claim an error of zero.
    scale = np.maximum(np.abs(deviations).max(axis=0, initial=0), np.finfo(float).tiny)
    deviations /= scale
    return Estimate(mean, scale * np.sqrt((deviations**2).sum(axis=0) / (count * (count - 1))))


@np.errstate(invalid="ignore")
def pseudo_samples(cheap: Floats, places: Any, good: Floats) -> Floats:
    """Fold a few `good` values, of the samples at `places`, into the `cheap` values of all.

    With c the N cheap values and d the n differences, the corrected mean is [c] + [d]. Sample i
    moves it by (c_i - [c]) / N and, if it has a difference, by (d_i - [d]) / n as well. The result
    has that mean, and each entry has that pull on it. So a jackknife or a bootstrap of the result
    resamples both levels together. It is NaN until there are two differences, or all.
    """
    many, few = len(cheap), len(good)
    if few == many:
        return good
    if few < 2:
        return np.full(cheap.shape, np.nan)
    differences = np.subtract(good, cheap[places], dtype=float)
    shift = differences.mean(axis=0)
    result = cheap + shift
    result[places] += (differences - shift) * np.sqrt(many * (many - 1) / (few * (few - 1)))
    return result


def typical(logarithms: Floats) -> Estimate:
    """exp(mean of the logarithms): the value that most samples are near."""
    mean, error = average(logarithms)
    return Estimate(np.exp(mean), np.exp(mean) * error)


@np.errstate(invalid="ignore", divide="ignore")
def jackknife(function: Callable[..., Any], *columns: Floats) -> Estimate:
    """f(means of the columns), with the error from leaving out one sample at a time.

    `function` must work element by element. The value is f of the full means, with no bias
    correction, so that it follows from the means that are reported beside it.
    """
    count = len(columns[0])
    totals = [column.sum(axis=0, dtype=float) for column in columns]
    left_out = function(*[(t - c) / (count - 1) for t, c in zip(totals, columns, strict=True)])
    return Estimate(function(*[t / count for t in totals]), (count - 1) * average(left_out).error)


@np.errstate(invalid="ignore", divide="ignore")
def binder(second: Any, fourth: Any) -> Any:
    """U = 1 - <m^4> / (3 <m^2>^2), from the disorder averages of the two moments."""
    return 1 - fourth / (3 * second**2)


def spread(replicas: Floats) -> Any:
    """Half the width of the central 68% of bootstrap replicas: a standard error that a few
    runaway replicas cannot inflate."""
    if not len(replicas):
        return np.full(replicas.shape[1:], np.nan)[()]
    low, high = np.percentile(replicas, [15.865, 84.135], axis=0)
    return (high - low) / 2


def with_error(value: float, error: float) -> str:
    """-305.21(12) or 1.23(45)e-07: two digits of the error, in units of the last digit."""
    if not np.isfinite(value):
        return "-" if np.isnan(value) else str(value)
    if not error > 1e-12 * abs(value) or not np.isfinite(error):
        return f"{value:.10g}"
    last = int(f"{error:.1e}".split("e")[1]) - 1
    leading = int(f"{max(abs(value), error):e}".split("e")[1])
    exponent = 0 if leading >= -4 and last <= 0 else leading
    # Decimal shifts the point exactly, even for numbers near the end of the floats' range.
    digits = f"{Decimal(value).scaleb(-exponent):.{max(exponent - last, 0)}f}"
    uncertainty = f"{Decimal(error).scaleb(-last):.0f}"
    return f"{digits}({uncertainty})" + (f"e{exponent:+03d}" if exponent else "")
