"""What to draw, and what has been drawn."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...errors import InputError, suggest
from ...store import Point, Results
from ..averages import quantities, succeeded
from ..scans import group, varying
from ..statistics import Estimate, Floats
from .canvas import OKABE_ITO, caption, panels, styles
from .view import View


class Series(NamedTuple):
    """The numbers of one curve, and the points that they come from."""

    axes: Axes
    name: str
    points: Sequence[Point]
    x: Floats
    y: Floats
    error: Floats


class Trace(NamedTuple):
    point: Point
    panels: list[Axes]
    style: dict[str, Any]


@dataclass(frozen=True)
class Request:
    """The options are those of `plot`. A painter fills the last four fields."""

    results: Results
    points: list[Point]
    view: View
    axis: str | None = None
    sample: int = 0
    job: str | os.PathLike[str] | None = None
    observable: str | None = None
    critical: float | None = None
    psi: float | str | None = None
    ax: Any = None  # the caller's own panels
    log: bool = False
    rescale: float | None = None
    grid: list[Axes] = field(default_factory=list)
    series: list[Series] = field(default_factory=list)
    titles: dict[Axes, str] = field(default_factory=dict)  # of legends
    notes: list[str] = field(default_factory=list)

    def panels(
        self, groups: int, each: int = 1, inches: Any = None
    ) -> tuple[Figure, list[list[Axes]]]:
        """As `panels`, of a size in `inches`; or else the caller's."""
        if self.ax is None:
            figure, grid = panels(groups, each)
            if inches:
                figure.set_size_inches(inches)
            self.grid.extend(figure.axes)
            return figure, grid
        given = list(np.ravel(self.ax))
        if not all(isinstance(axes, Axes) for axes in given):
            raise InputError("ax must be a matplotlib Axes, or a list or an array of them")
        if len(given) != groups * each:
            raise InputError(
                f"this figure has {groups * each} panels, and ax has {len(given)}: "
                "give one Axes a panel, or pick points with where"
            )
        self.grid.extend(given)
        return given[0].figure.figure, [given[i : i + each] for i in range(0, len(given), each)]

    def traces(
        self, points: Sequence[Point], each: int = 1, size: int = 0
    ) -> tuple[Figure, list[Trace]]:
        """For every point, its `each` panels and its labelled style, for curves of `size` points.

        A few points share their panels. Of many, a panel keeps one scan: the length's.
        """
        keys = varying(points)
        few = len(points) <= len(OKABE_ITO)
        inner = keys if few else ["length"] if "length" in keys else keys[:1]
        families = group(points, [key for key in keys if key not in inner])
        figure, grid = self.panels(len(families), each)
        placed = []
        for (shared, members), row in zip(families, grid, strict=True):
            for axes in row:
                axes.set_title(caption(shared))
            for point, style in zip(members, styles(len(members), size), strict=True):
                label = caption({key: point.parameters[key] for key in inner})
                placed.append(Trace(point, row, {**style, "label": label}))
        return figure, placed

    def having(self, column: str, observable: str) -> list[Point]:
        points = [p for p in self.finished() if column in p.columns]
        if not points:
            raise InputError(
                f'these results have no {column}: the job needs "{observable}" in '
                "run.observables, an algorithm that gives it, and finished samples"
            )
        return points

    def finished(self) -> Iterator[Point]:
        return (point for point in self.points if succeeded(point).any())

    def is_scalar(self, name: str) -> bool:
        """Raises InputError unless the summary has this name."""
        known = {key: (p, q) for p in self.points for key, q in quantities(p).items()}
        if name not in known:
            raise InputError(f"these results have no observable '{name}'; {suggest(name, known)}")
        point, quantity = known[name]
        return not point.columns.get(quantity.columns[0])

    def record(
        self, axes: Axes, name: str, points: Sequence[Point], x: Any, y: Any, error: Any = np.nan
    ) -> None:
        columns = np.broadcast_arrays(*(np.asarray(c, dtype=float) for c in (x, y, error)))
        self.series.append(Series(axes, name, points, *columns))

    def heights(self, axes: Axes) -> Floats:
        """The finite values that a panel shows so far."""
        found = np.hstack([[], *(series.y for series in self.series if series.axes is axes)])
        return found[np.isfinite(found)]

    def draw(
        self,
        axes: Axes,
        name: str,
        points: Sequence[Point],
        x: Any,
        y: Estimate,
        lowest: float = -np.inf,
        **look: Any,
    ) -> None:
        """Markers with error bars; or, with no marker, a line in its error band. No bar reaches
        under the `lowest` value that the quantity can take."""
        self.record(axes, name, points, x, *y)
        down = np.minimum(y.error, y.mean - lowest)
        if look["marker"]:
            axes.errorbar(x, y.mean, np.array([down, y.error]) if len(x) else None, **look)
        else:
            axes.plot(x, y.mean, **look)
            band = {"color": look["color"], "alpha": 0.25, "linewidth": 0}
            axes.fill_between(x, y.mean - down, y.mean + y.error, **band)

    def line(
        self, axes: Axes, name: str, points: Sequence[Point], x: Any, y: Any, **look: Any
    ) -> None:
        self.record(axes, name, points, x, y)
        axes.plot(x, y, **look)
