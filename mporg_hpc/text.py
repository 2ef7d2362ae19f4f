"""Values of parameters: as text, and as keys."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def identity(value: Any) -> Any:
    """A hashable stand-in for a parameter's value, or for a table of them."""
    if isinstance(value, dict):
        return frozenset((key, identity(item)) for key, item in value.items())
    return tuple(map(identity, value)) if isinstance(value, list) else value


def describe_value(value: Any) -> str:
    """A parameter's value at full precision: 0.4, open, uniform[0.0, 1.0] or file[J.txt]."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return " ".join(
            f"{form}{describe_value(given if isinstance(given, list) else [given])}"
            for form, given in value.items()
        )
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(describe_value, value))}]"
    if value is None:
        return "default"
    return json.dumps(value) if isinstance(value, bool) else str(value)


def describe_point(parameters: Mapping[str, Any]) -> str:
    """Parameters for a message: length = 8, h = 0.4."""
    return ", ".join(f"{key} = {brief(value)}" for key, value in parameters.items())


def brief(value: Any, width: int = 72) -> str:
    text = describe_value(value)
    return text if len(text) <= width else text[: width - 3] + "..."


def csv_cell(value: Any) -> str:
    """A value for a CSV file. Text that a spreadsheet would run as a formula gets an apostrophe."""
    text = describe_value(value)
    is_number = isinstance(value, int | float | np.number)
    return f"'{text}" if not is_number and text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def describe_size(size: float) -> str:
    """A number of bytes: 1.2 MB."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"
