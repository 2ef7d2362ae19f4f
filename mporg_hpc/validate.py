"""Checks of single values, with messages that name the key and the fix."""

import math
import numbers
from collections.abc import Sequence

from .errors import InputError, suggest


def integer(key: str, value: object, low: int, high: int) -> int:
    """`value` as a whole number from `low` to `high`."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not low <= int(value) <= high:  # type: ignore[call-overload]
        raise InputError(f"{key} = {value!r}: give a whole number from {low} to {high:,}")
    return int(value)  # type: ignore[call-overload,no-any-return]


def number(key: str, value: object) -> float:
    """`value` as a finite real number."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            if math.isfinite(value):
                return float(value)
        except OverflowError:
            pass
    raise InputError(f"{key} = {value!r}: give a finite number")


def choice(key: str, value: object, choices: Sequence[str]) -> str:
    """The one of `choices` that `value` spells, in any letter case."""
    if isinstance(value, str) and value.strip().lower() in choices:
        return value.strip().lower()
    raise InputError(f"{key} = {value!r} is unknown: {suggest(value, choices)}")
