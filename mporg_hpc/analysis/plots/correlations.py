"""Figures of mean and typical correlations by distance, down to their noise floor."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...store import Point
from ..averages import values
from ..distances import POWER, TYPICAL_DECAY, chord, decay_profile, is_ring, power_profile
from ..noise import floor, typical_is_resolved
from ..regime import DECAYING, Chains, correlation_columns
from ..statistics import Estimate, average, typical
from .canvas import GUIDE
from .floors import frame_means, mark_floor
from .labels import formula, sample_formula
from .profiles import CHORD, draw_law, draw_parities, lone_chains, longest
from .request import Request

DASHED: dict[str, Any] = {"linestyle": "--", "mfc": "white", "label": ""}


def by_distance(name: str) -> bool:
    return name.startswith(("correlation_", "log_correlation_", "typical_correlation_"))


def correlations(request: Request, only: str | None = None) -> Figure:
    """All of them, or `only` one name of the summary."""

    def wanted(point: Point) -> list[str]:
        if only:
            column = "correlation_" + only.partition("correlation_")[2]
            return [column] if column in point.columns or f"log_{column}" in point.columns else []
        arrays = [name for name, shape in point.columns.items() if len(shape) == 1]
        return [n for n in arrays if n.startswith("correlation_") or n == "string_order"]

    points = [point for point in request.finished() if wanted(point)]
    points = points or request.having("correlations", "correlations")
    names = list(dict.fromkeys(name for point in points for name in wanted(point)))
    figure, placed = request.traces(points, len(names), longest(points))
    for row in {id(trace.panels): trace.panels for trace in placed}.values():
        traces = [trace for trace in placed if trace.panels is row]
        for name, axes in zip(names, row, strict=True):
            styles = {point: style for point, _, style in traces if name in wanted(point)}
            if styles:
                Panel(request, axes, name, only, list(styles)).draw(styles)
    return figure


class Panel:
    """One correlation: on logarithmic axes, or against the plain distance if it decays so."""

    def __init__(
        self, request: Request, axes: Axes, name: str, only: str | None, points: list[Point]
    ) -> None:
        self.request, self.axes, self.name, self.only = request, axes, name, only
        self.points = points
        self.means = only in (None, name)
        self.typicals = only != name and all(f"log_{name}" in p.columns for p in points)
        self.as_logarithm = only == f"log_{name}"
        self.paired = all(name in correlation_columns(point) for point in points)
        decaying = self.paired and all(Chains([p], {}).decay(name) == DECAYING for p in points)
        self.xscale = request.view.xscale or ("linear" if decaying or self.as_logarithm else "log")
        self.chords = self.xscale == "log" and all(map(is_ring, points))

    def draw(self, styles: dict[Point, dict[str, Any]]) -> None:
        axes, both = self.axes, self.means and self.typicals
        axes.set(xscale=self.xscale, yscale="linear" if self.as_logarithm else "log")
        for point, style in styles.items():
            if self.means:
                mean, error = average(values(point, self.name))
                sure = (abs(mean) > floor(point)) & ~(error > abs(mean))
                self._curve(self.name, point, Estimate(abs(mean), error), sure, style)
            if self.typicals:
                logs = values(point, f"log_{self.name}")
                y = average(logs) if self.as_logarithm else typical(logs)
                sure = typical_is_resolved(point, f"log_{self.name}") & np.isfinite(y.mean)
                look = style | (DASHED if both else {})
                self._curve(self.only or f"typical_{self.name}", point, y, sure, look)
        if both:
            axes.plot([], [], **{**GUIDE, "linestyle": "-"}, label="mean")
            axes.plot([], [], **GUIDE, label="typical")
        self._laws()
        mark_floor(self.request, axes, self.points, self.as_logarithm)
        if not self.as_logarithm:
            frame_means(self.request, axes)
        label = f"$|[{sample_formula(self.name, self.points[0])}]|$"
        axes.set_ylabel(label if self.means else formula(str(self.only), self.points[0]))
        axes.set_xlabel(CHORD.format("r") if self.chords else "distance $r$")

    def _curve(self, name: str, point: Point, y: Estimate, sure: Any, look: dict[str, Any]) -> None:
        r = np.flatnonzero(sure[1:]) + 1
        if len(r) > 2 and len(set(r % 2)) == 1 and name == (self.only or self.name):
            lacking = "even" if r[0] % 2 else "odd"
            self.axes.plot([], [], **{**GUIDE, "linestyle": ""}, label=f"zero at {lacking} $r$")
        x = chord(r, point.parameters["length"]) if self.chords else r
        shown = Estimate(y.mean[r], y.error[r])
        draw_parities(self.request, self.axes, name, point, r, x, shown, **look)

    def _laws(self) -> None:
        chains = lone_chains(self.request, self.points) if self.paired else None
        if not chains:
            return
        decay = chains.decay(self.name)

        def draw(law: Any, profiles: Any, symbol: str, *transform: Any) -> None:
            def place(profile: Any) -> Any:
                return profile.chords if self.chords else profile.r

            draw_law(self.request, self.axes, law, profiles, symbol, place, *transform)

        if self.means and False not in (decay.critical, chains.verdict.critical):
            draw(POWER, [power_profile(p, self.name) for p in chains.points], r"\eta")
        elif self.typicals and decay == DECAYING:
            profiles = [decay_profile(p, f"log_{self.name}") for p in chains.points]
            transform = [] if self.as_logarithm else [np.exp]
            draw(TYPICAL_DECAY, profiles, r"\xi_\mathrm{typ}", *transform)
