"""Every sample as a row of CSV."""

import csv
import math
from collections.abc import Iterator
from typing import TextIO

import numpy as np

from ..text import csv_cell
from .layout import Shapes
from .results import Point, Results

CELLS_AT_A_TIME = 200_000


def export(results: Results, stream: TextIO) -> None:
    """Write the samples on offer, by point and then by index, with digits enough to round-trip."""
    keys = list(dict.fromkeys(["length", "algorithm", "states", *results.scanned]))
    columns = results._header.columns
    names = [
        f"{name}[{i}]" if shape else name
        for name, shape in columns.items()
        for i in range(math.prod(shape))
    ]
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(csv_cell, [*keys, "sample", *names]))
    step = max(CELLS_AT_A_TIME // len(names), 1)
    for point in results.points:
        label = [csv_cell(point.parameters[key]) for key in keys]
        samples = point.samples
        for start in range(0, len(point), step):
            indices = samples[start : start + step].tolist()
            cells = np.hstack(list(_cells(point, columns, start, len(indices)))).tolist()
            writer.writerows([*label, i, *row] for i, row in zip(indices, cells, strict=True))


def _cells(point: Point, columns: Shapes, start: int, count: int) -> Iterator[np.ndarray]:
    """Python numbers, and empty text for what this point does not measure."""
    for name, shape in columns.items():
        cells = np.full((count, math.prod(shape)), "", dtype=object)
        if name in point:
            width = math.prod(point.columns[name])
            cells[:, :width] = point.read(name, start, start + count).reshape(count, width)
        yield cells
