"""Every sample as a row of CSV."""

import csv
import math
from collections.abc import Iterator, Sequence
from typing import TextIO

import numpy as np

from ..text import csv_cell
from .layout import Shapes
from .legacy import NEWER_COLUMNS
from .results import Point, Results

CELLS_AT_A_TIME = 200_000


def label_keys(results: Results) -> list[str]:
    """The parameters that a row begins with."""
    return list(dict.fromkeys(["length", "algorithm", "states", *results.scanned]))


def cell_names(columns: Shapes) -> list[str]:
    return [
        f"{name}[{','.join(map(str, index))}]" if shape else name
        for name, shape in columns.items()
        for index in np.ndindex(shape)
    ]


def export(results: Results, stream: TextIO, points: Sequence[Point] | None = None) -> None:
    """Write the samples on offer, by point and then by index, with digits enough to round-trip."""
    keys, columns = label_keys(results), results._header.columns
    names = cell_names(columns)
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(csv_cell, [*keys, "sample", *names]))
    step = max(CELLS_AT_A_TIME // len(names), 1)
    for point in results.points if points is None else points:
        label = [csv_cell(point.parameters[key]) for key in keys]
        samples = point.samples
        for start in range(0, len(point), step):
            indices = samples[start : start + step].tolist()
            cells = np.hstack(list(_cells(point, columns, start, len(indices)))).tolist()
            writer.writerows([*label, i, *row] for i, row in zip(indices, cells, strict=True))


def _cells(point: Point, columns: Shapes, start: int, count: int) -> Iterator[np.ndarray]:
    """Python numbers, and empty text for what was not measured."""
    for name, shape in columns.items():
        cells = np.full((count, *shape), "", dtype=object)
        if name in point:
            values = point.read(name, start, start + count)
            corner = cells[tuple(map(slice, values.shape))]
            corner[...] = values
            if name in NEWER_COLUMNS:
                corner[np.isnan(values)] = ""
        yield cells.reshape(count, math.prod(shape))
