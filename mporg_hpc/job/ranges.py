"""The values that a key of a job takes."""

import itertools
import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from .. import validate
from ..errors import InputError
from ..models.disorder import DISTRIBUTIONS

MAX_POINTS = 100_000
RANGES = ("linspace", "geomspace")
_ARITHMETIC = "{ linspace = [first, last, count] }, or list the values"
# What other programs call these forms. The nearest spelling would be a wrong hint.
_FOREIGN = {
    "logspace": "{ geomspace = [first, last, count] }, with the end values, not their exponents",
    "arange": _ARITHMETIC,
    "range": _ARITHMETIC,
    "gauss": "{ normal = [mean, sigma] }",
    "gaussian": "{ normal = [mean, sigma] }",
}


def plain(value: Any) -> Any:
    """`value` in the types of TOML, for a job that was written in Python."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    return list(map(plain, value)) if isinstance(value, list | tuple | range) else value


def whole(value: Any) -> Any:
    """1e4 as 10000; anything else as it is."""
    exact = isinstance(value, float) and value.is_integer() and abs(value) <= 2**53
    return int(value) if exact else value


def expand(key: str, value: Any) -> list[Any] | None:
    """The values of a scan, or None if `value` is a single one. A list may hold ranges."""
    if not isinstance(value, list):
        return _range(key, value)
    if not value:
        raise InputError(f"{key} = []: give at least one value")
    values = []
    for item in value:
        values += _range(key, item) or [item]
        if len(values) > MAX_POINTS:
            raise InputError(f"{key} has more values than the limit of {MAX_POINTS:,} scan points")
    return values


def refuse_foreign(key: str, value: Any) -> None:
    """Raise InputError for a form under the name that another program gives it."""
    for form in value if isinstance(value, dict) else ():
        if form.lower() in _FOREIGN:
            raise InputError(f"{key}: '{form}' is unknown: write {_FOREIGN[form.lower()]}")


def expand_coupling(key: str, value: Any) -> list[Any] | None:
    """As `expand`. A scan inside a distribution gives one whole distribution for each value."""
    outer = expand(key, value)
    if outer is None:
        return _distributions(key, value)
    values = []
    for item in outer:
        values += _distributions(key, item) or [item]
        limit_points({key: len(values)})
    return values


def limit_points(sizes: Mapping[str, int]) -> None:
    """Raise InputError if scans of these sizes have too many combinations."""
    count = math.prod(sizes.values())
    if count > MAX_POINTS:
        listed = " x ".join(f"{size} of {key}" for key, size in sizes.items())
        raise InputError(
            f"the scan has {count:,} points ({listed}), and the limit is {MAX_POINTS:,}: "
            "split it into several jobs"
        )


def _distributions(key: str, value: Any) -> list[Any] | None:
    if not isinstance(value, dict) or len(value) != 1:
        return None
    ((form, given),) = value.items()
    if form.strip().lower() not in DISTRIBUTIONS:
        return None
    listed = given if isinstance(given, list) else [given]
    parameters = {f"{key}.{form}[{i}]": parameter for i, parameter in enumerate(listed)}
    for name, parameter in parameters.items():
        refuse_foreign(name, parameter)
    scans = {name: scan for name, p in parameters.items() if (scan := expand(name, p))}
    limit_points({name: len(scan) for name, scan in scans.items()})
    choices = [scans.get(name, [parameter]) for name, parameter in parameters.items()]
    return [{form: list(row)} for row in itertools.product(*choices)] if scans else None


def _range(key: str, value: Any) -> list[Any] | None:
    if not isinstance(value, dict) or len(value) != 1:
        return None
    ((written, given),) = value.items()
    kind = written.lower()
    if kind not in RANGES:
        return None
    name = f"{key}.{kind}"
    if not isinstance(given, list) or len(given) != 3:
        raise InputError(f"{name} = {given!r}: give [first, last, count]")
    first, last = (validate.number(name, end) for end in given[:2])
    count = validate.integer(f"{name}: the count", whole(given[2]), 1, MAX_POINTS)
    if first > last:
        raise InputError(f"{name} = {given!r} is reversed: give the lower end first")
    if (count == 1) != (first == last):
        raise InputError(f"{name} = {given!r}: give two different ends and a count of 2 or more")
    if kind == "geomspace" and first <= 0:
        raise InputError(f"{name} = {given!r}: give ends above zero")

    # Values are rounded as if they had been typed, so that a finer range meets the coarser one's
    # points exactly and a results file can be extended.
    steps = range(1, count - 1)
    if kind == "linspace":
        low, high = Fraction(repr(first)), Fraction(repr(last))
        a, b = low.numerator * high.denominator, high.numerator * low.denominator
        divisor = low.denominator * high.denominator * (count - 1)
        inner = [(a * (count - 1 - step) + b * step) / divisor for step in steps]
    else:
        start, span = math.log(first), math.log(last) - math.log(first)
        inner = [float(f"{math.exp(start + span * (step / (count - 1))):.12g}") for step in steps]
    values = [first, *inner, last][:count]
    return list(map(whole, values)) if all(value.is_integer() for value in values) else values
