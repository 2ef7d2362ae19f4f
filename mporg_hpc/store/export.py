"""Every sample as a row of CSV."""

import csv
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, TextIO

import numpy as np

from ..flags import flag_names
from ..text import csv_cell
from .layout import Header
from .legacy import NEWER_COLUMNS
from .points import Contents, Point, with_corrections

CELLS_AT_A_TIME = 200_000


def label_keys(results: Contents) -> list[str]:
    """The parameters that a row begins with."""
    return list(dict.fromkeys(["length", "algorithm", "states", *results.scanned]))


class Column(NamedTuple):
    """A column of one level, at its widest. Those of a correction stand beside the others."""

    level: Header
    name: str

    @property
    def title(self) -> str:
        return f"correction_{self.name}" if self.level.group else self.name

    @property
    def shape(self) -> tuple[int, ...]:
        return self.level.columns[self.name]

    @property
    def cell_names(self) -> list[str]:
        if not self.shape:
            return [self.title]
        return [f"{self.title}[{','.join(map(str, index))}]" for index in np.ndindex(self.shape)]

    def fill(self, cells: np.ndarray, point: Point, start: int = 0) -> None:
        """Put what the point has, from its row `start` on, into the corner of `cells`."""
        source = point.correction if self.level.group else point
        if source and self.name in source:
            values = source.read(self.name, start, min(start + len(cells), len(point)))
            cells[tuple(map(slice, values.shape))] = values


def all_columns(results: Contents) -> list[Column]:
    return [Column(level, name) for level in results._header.levels for name in level.columns]


def named_flags(results: Contents) -> dict[str, Column]:
    """The columns of flags, by the titles under which a table spells them out, after all others.

    A file with no flag has none, so that its table can stay all numbers.
    """
    if not any(point["flags"].any() for point in with_corrections(results.points)):
        return {}
    columns = all_columns(results)
    taken = {*label_keys(results), *(column.title for column in columns)}
    found = {}
    for column in columns:
        if column.name == "flags":
            title = column.title.replace("flags", "flag_names")
            while title in taken:  # by an observable of the user's
                title += "_"
            found[title] = column
    return found


def spell_flags(column: Column, point: Point, start: int, count: int) -> list[str]:
    """Such as unconverged+states_capped; empty for no flag, or no sample."""
    bits = np.zeros(count, dtype=np.int64)
    column.fill(bits, point, start)
    return list(map(_spelled, bits.tolist()))


@functools.cache
def _spelled(bits: int) -> str:
    return "+".join(flag_names(bits))


def export(results: Contents, stream: TextIO, points: Sequence[Point] | None = None) -> None:
    """Write the samples on offer, by point and then by index, with digits enough to round-trip."""
    keys, columns = label_keys(results), all_columns(results)
    names = [name for column in columns for name in column.cell_names]
    flags = named_flags(results)
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(csv_cell, [*keys, "sample", *names, *flags]))
    step = max(CELLS_AT_A_TIME // len(names), 1)
    for point in results.points if points is None else points:
        label = [csv_cell(point.parameters[key]) for key in keys]
        samples = point.samples
        for start in range(0, len(point), step):
            indices = samples[start : start + step].tolist()
            cells = np.hstack([_cells(c, point, start, len(indices)) for c in columns]).tolist()
            spelled = [spell_flags(c, point, start, len(indices)) for c in flags.values()]
            rows = zip(indices, cells, *spelled, strict=True)
            writer.writerows([*label, index, *row, *words] for index, row, *words in rows)


def _cells(column: Column, point: Point, start: int, count: int) -> np.ndarray:
    """Python numbers, and empty text for what was not measured."""
    cells = np.full((count, *column.shape), "", dtype=object)
    column.fill(cells, point, start)
    if column.name in NEWER_COLUMNS:
        cells[cells != cells] = ""  # NaN
    return cells.reshape(count, math.prod(column.shape))
