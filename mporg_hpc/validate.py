"""Checks of single values, with messages that name the key and the fix."""

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .errors import InputError, suggest

MAX_TEMPERATURES = 1000


def integer(key: str, value: object, low: int, high: int) -> int:
    """`value` as a whole number from `low` to `high`."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not low <= int(value) <= high:  # type: ignore[call-overload]
        raise InputError(
            f"{key} = {value!r}: give a whole number from {low} to {high:,}{_unquoted(value)}"
        )
    return int(value)  # type: ignore[call-overload,no-any-return]


def number(key: str, value: object) -> float:
    """`value` as a finite real number."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            if math.isfinite(value):
                return float(value)
        except OverflowError:
            pass
    raise InputError(f"{key} = {value!r}: give a finite number{_unquoted(value)}")


def _unquoted(value: object) -> str:
    return ", without quotes" if isinstance(value, str) else ""


def choice(key: str, value: object, choices: Sequence[str]) -> str:
    """The one of `choices` that `value` spells, in any letter case."""
    if isinstance(value, str) and value.strip().lower() in choices:
        return value.strip().lower()
    raise InputError(f"{key} = {value!r} is unknown: {suggest(value, choices)}")


def temperatures(given: object) -> list[float]:
    """One temperature or several, in the order given."""
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    items: Any = given if several and getattr(given, "shape", None) != () else [given]
    values = [number("temperatures", t) for t in itertools.islice(items, MAX_TEMPERATURES + 1)]
    if not 0 < len(values) <= MAX_TEMPERATURES:
        count = "too many" if values else "no"
        raise InputError(f"there are {count} temperatures: give 1 to {MAX_TEMPERATURES:,}")
    for value in values:
        if not 1e-150 <= value <= 1e150:
            raise InputError(
                f"temperatures = {value:g}: give values above zero, from 1e-150 to 1e150. The "
                "other observables are those of T = 0"
            )
    return values
