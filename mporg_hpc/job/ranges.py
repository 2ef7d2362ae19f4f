"""The values that a key of a job takes."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from .. import validate
from ..errors import InputError

MAX_POINTS = 100_000
RANGES = ("linspace", "geomspace")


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
