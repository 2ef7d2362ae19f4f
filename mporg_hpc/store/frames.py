"""Results as the tables of pandas and xarray, which are optional."""

import importlib
import math
from numbers import Real
from typing import Any

import numpy as np

from ..flags import Flag, flag_names
from ..text import describe_value
from .export import all_columns, label_keys, named_flags, spell_flags
from .points import Contents
from .temperatures import temperatures_of


def dataframe(results: Contents) -> Any:
    pandas = _library("pandas")
    counts = list(map(len, results.points))
    table = {
        name: np.repeat(values, counts)
        for key in label_keys(results)
        for name, values in _coordinates(key, [p.parameters[key] for p in results.points]).items()
    }
    table["sample"] = np.concatenate([point.samples for point in results.points])
    for column in all_columns(results):
        cells = column.level.blank(column.name, sum(counts))
        for point, part in zip(results.points, np.split(cells, np.cumsum(counts)), strict=False):
            column.fill(part, point)
        flat = cells.reshape(len(cells), math.prod(column.shape)).T
        table |= zip(column.cell_names, flat, strict=True)
    for title, column in named_flags(results).items():
        words = [word for p in results.points for word in spell_flags(column, p, 0, len(p))]
        table[title] = np.array(words, dtype=object)
    return pandas.DataFrame(table)


def dataset(results: Contents) -> Any:
    xarray, header = _library("xarray"), results._header
    scans = {key: (header.job["model"] | header.job["method"])[key] for key in results.scanned}
    coordinates: dict[str, Any] = {
        name: (key, values)
        for key, scan in scans.items()
        for name, values in _coordinates(key, scan).items()
    }
    rows = max(map(len, results.points))
    coordinates["sample"] = header.shards.index(np.arange(rows))
    # Points are stored in the order of the scans, the last one varying fastest.
    axes, grid = (*scans, "sample"), (*map(len, scans.values()), rows)
    done = np.array([np.arange(rows) < len(point) for point in results.points])
    coordinates["done"] = axes, done.reshape(grid)
    variables: dict[str, Any] = {}
    for column in all_columns(results):
        name, shape = column.title, column.shape
        cells = column.level.blank(column.name, len(results.points), rows)
        for point, part in zip(results.points, cells, strict=True):
            column.fill(part, point)
        own = [f"{name}_index{axis if len(shape) > 1 else ''}" for axis in range(len(shape))]
        temperatures = temperatures_of(results.job, column.name, shape)
        if temperatures is not None and "temperature" not in {*scans, *header.columns}:
            own, coordinates["temperature"] = ["temperature"], temperatures
        meanings = _flag_attributes() if column.name == "flags" else {}
        variables[name] = (*axes, *own), cells.reshape(grid + shape), meanings
    fixed = {"name": header.job["model"]["name"], **results.points[0].parameters}
    attributes = {
        key: value if type(value) in (int, float) else describe_value(value)
        for key, value in (fixed | {"seed": header.job["run"]["seed"]}).items()
        if key not in scans
    }
    return xarray.Dataset(variables, coordinates, attributes)


def _flag_attributes() -> dict[str, Any]:
    """The names of the bits, by the CF conventions of netCDF."""
    masks = np.array([int(flag) for flag in Flag], dtype=np.uint32)
    return {"flag_masks": masks, "flag_meanings": " ".join(flag_names(int(masks.sum())))}


def _coordinates(key: str, values: list[Any]) -> dict[str, np.ndarray]:
    """A key's values as numbers, where they can be, and else as text.

    Distributions of one family stand for the parameter in which they differ. If they differ in
    several, the key is text, and KEY_0, KEY_1 and so on are those parameters.
    """
    if all(isinstance(value, Real) for value in values):
        return {key: np.array(values)}
    text = {key: np.array(list(map(describe_value, values)), object)}
    families = {tuple(value) if isinstance(value, dict) else () for value in values}
    if len(families) > 1 or families & {(), ("values",), ("file",)}:
        return text
    try:
        parameters = np.array([np.ravel(list(value.values())) for value in values], float)
    except (TypeError, ValueError):  # a table that is an argument of a user's model
        return text
    varying = {f"{key}_{i}": p for i, p in enumerate(parameters.T) if len(set(p)) > 1}
    return {key: varying.popitem()[1]} if len(varying) == 1 else text | varying


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f'this needs {name}: pip install {name}, or the extra "data"') from error
