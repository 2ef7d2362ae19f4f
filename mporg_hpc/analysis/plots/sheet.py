"""The plotted numbers as CSV: one row a point of a curve."""

import csv
import io

from ...store import csv_cell
from ..scans import distinct, varying
from .request import Request

COLUMNS = ("panel", "curve", "x", "y", "error")


def to_csv(request: Request) -> str:
    """Panels count from 1. A scanned key is filled in where a curve has one value of it."""
    keys = list(dict.fromkeys(["length", *varying(request.points)]))
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow([*COLUMNS, *(csv_cell(f"model.{k}" if k in COLUMNS else k) for k in keys)])
    for series in request.series:
        found = [distinct(series.points, key) for key in keys]
        label = [csv_cell(values[0]) if len(values) == 1 else "" for values in found]
        start = request.grid.index(series.axes) + 1, csv_cell(series.name)
        for row in zip(series.x.tolist(), series.y.tolist(), series.error.tolist(), strict=True):
            writer.writerow([*start, *row, *label])
    return out.getvalue()
