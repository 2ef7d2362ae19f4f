"""What tests read from a figure."""

import csv

import numpy as np

from mporg_hpc import plot


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def drawn(results, kind, folder, **options):
    """The figure, and the x, y and error of each of its curves by name."""
    figure = plot(results, kind, data=folder / "drawn.csv", **options)
    curves = {}
    for row in rows_of(folder / "drawn.csv"):
        curves.setdefault(row["curve"], []).append([float(row[k]) for k in ("x", "y", "error")])
    return figure, {name: np.array(rows).T for name, rows in curves.items()}


def legends(figure):
    return [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]


def legend_text(figure):
    texts = [t for legend in legends(figure) for t in (legend.get_title(), *legend.get_texts())]
    return "\n".join(text.get_text() for text in texts)


def assert_legends_clear(figure):
    figure.draw_without_rendering()
    for box in (legend.get_window_extent() for legend in legends(figure)):
        assert not any(box.overlaps(axes.get_window_extent()) for axes in figure.axes)
        assert box.x1 <= figure.bbox.x1 + 1 and box.y0 >= -1
