"""What every figure shares: panels, colors that the color-blind can tell apart, and labels."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ...errors import InputError
from ...store import Point, Results
from ..averages import order_parameters
from ..scans import PARAMETERS, text
from ..statistics import Estimate

STYLE: dict[Any, Any] = {
    "axes.titlesize": "medium",
    "errorbar.capsize": 1.5,
    "figure.titlesize": "medium",
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "savefig.dpi": 200,
    "xtick.direction": "in",
    "xtick.top": True,
    "ytick.direction": "in",
    "ytick.right": True,
}
GUIDE: dict[str, Any] = {"color": "0.45", "linestyle": "--", "linewidth": 0.8, "zorder": 0}
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}  # a legend's place
OKABE_ITO = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^v<>"
SYMBOLS = {"length": "$L$", "epsilon": r"$\epsilon$", "delta": r"$\Delta$", "spin": "$S$"}
FORMULAS = {"energy": "$[E_0]$", "gap": r"$[\Delta]$", "log_gap": r"$[\ln \Delta]$"}
PANEL_INCHES = (3.4, 2.6)
MAX_PANELS = 36
MAX_CURVES = 12
MAX_MARKERS = 40


@dataclass(frozen=True)
class Request:
    """What to draw."""

    results: Results
    points: list[Point]
    axis: str | None = None
    sample: int = 0
    job: str | os.PathLike[str] | None = None
    observable: str | None = None
    critical: float | None = None
    psi: float | str | None = None
    ax: Any = None  # the caller's own panels

    def panels(
        self, groups: int, each: int = 1, legend: bool = False, inches: Any = None
    ) -> tuple[Figure, list[list[Axes]]]:
        """As `panels`: of a size in `inches`, and with room for a `legend` beside them."""
        if self.ax is None:
            figure, grid = panels(groups, each)
            width, height = inches or figure.get_size_inches()
            figure.set_size_inches(width + 1.2 * legend, height)
            return figure, grid
        given = list(np.ravel(self.ax))
        if not all(isinstance(axes, Axes) for axes in given):
            raise InputError("ax must be a matplotlib Axes, or a list or an array of them")
        if len(given) != groups * each:
            raise InputError(
                f"this figure has {groups * each} panels, and ax has {len(given)}: "
                "give one Axes a panel, or pick points with where"
            )
        return given[0].figure.figure, [given[i : i + each] for i in range(0, len(given), each)]

    def shared_legend(self, figure: Figure) -> None:
        """One legend for all panels: in our own figure beside them, where it covers no data."""
        if self.ax is not None:
            return legend(np.ravel(self.ax)[0])
        entries: dict[str, Any] = {}
        for axes in figure.axes:
            handles, labels = axes.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        if entries:
            longest = max(len(re.sub(r"\\[a-z]+|[$_{}]", "", label)) for label in entries)
            figure.set_figwidth(figure.get_figwidth() + 0.7 + 0.06 * longest)
            figure.legend(list(entries.values()), list(entries), loc="outside right center")

    def having(self, column: str, observable: str) -> list[Point]:
        points = [p for p in self.points if column in p.columns and len(p.samples)]
        if not points:
            raise InputError(
                f'these results have no {column}: the job needs "{observable}" in '
                "run.observables, an algorithm that gives it, and finished samples"
            )
        return points


def panels(groups: int, each: int = 1) -> tuple[Figure, list[list[Axes]]]:
    """A figure with `each` panels side by side for every one of `groups`."""
    if groups * each > MAX_PANELS:
        raise InputError(
            f"that would be {groups * each} panels: pick points with --where KEY=VALUE"
        )
    abreast = 1 if each > 1 else 2 if groups == 4 else min(groups, 3)
    rows, columns = math.ceil(groups / abreast), abreast * each
    figure = Figure(
        figsize=(PANEL_INCHES[0] * columns + 0.4, PANEL_INCHES[1] * rows + 0.2),
        layout="constrained",
    )
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(groups * each)]
    return figure, [axes[start : start + each] for start in range(0, len(axes), each)]


def styles(count: int, points: int = 0) -> list[dict[str, Any]]:
    """A color for each of `count` curves, and a marker unless so many `points` would crowd."""
    if count > MAX_CURVES:
        raise InputError(
            f"that would be {count} curves a panel: pick points with --where KEY=VALUE"
        )
    colors: Sequence[Any] = OKABE_ITO[:count]
    if count > len(OKABE_ITO):
        colors = list(matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count)))
    markers = cycle(MARKERS if points <= MAX_MARKERS else [""])
    return [{"color": c, "marker": m} for c, m in zip(colors, markers, strict=False)]


def literal(words: str) -> str:
    """Text from a job must not be read as a formula."""
    return words.replace("$", r"\$")


def symbol(key: str) -> str:
    """A key of a job, or a distribution's parameter like h_max, as a paper would print it."""
    if key in SYMBOLS:
        return SYMBOLS[key]
    name, _, part = key.rpartition("_")
    if any(part in names for names in PARAMETERS.values()) and symbol(name).endswith("$"):
        return symbol(name)[:-1] + f"_{{{upright(part)}}}$"
    return f"${key}$" if len(key) == 1 and key.isalpha() else literal(key)


def upright(name: str) -> str:
    """A name inside a formula."""
    if name in ("mu", "sigma"):
        return "\\" + name
    return name if len(name) == 1 else r"\mathrm{" + name.replace("_", r"\_") + "}"


def formula(name: str, point: Point) -> str:
    """An entry of the summary as a formula: square brackets average over the disorder."""
    for order in order_parameters(point):
        m = upright(order)
        known = {
            f"binder_{order}": f"U_{{{m}}}",
            f"{order}2": rf"[\langle {m}^2 \rangle]",
            f"{order}4": rf"[\langle {m}^4 \rangle]",
        }
        if name in known:
            return f"${known[name]}$"
    if name.startswith("end_to_end_"):
        m = upright(name.removeprefix("end_to_end_"))
        return rf"$[\langle {m}_1 {m}_L \rangle]$"
    return FORMULAS.get(name, f"[{literal(name)}]")


def caption(parameters: Mapping[str, Any]) -> str:
    parts = [f"{symbol(key)} = {literal(text(value))}" for key, value in parameters.items()]
    return ", ".join(parts).replace("= uniform[", r"$\in$ [")


def draw(axes: Axes, x: Any, y: Estimate, style: Mapping[str, Any], **more: Any) -> None:
    """Markers with error bars; or, for a style with no marker, a line in its error band."""
    look = {**style, **more}
    if look["marker"]:
        axes.errorbar(x, y.mean, y.error, **look)
    else:
        axes.plot(x, y.mean, **look)
        axes.fill_between(
            x, y.mean - y.error, y.mean + y.error, color=look["color"], alpha=0.25, linewidth=0
        )


def legend(axes: Axes, **options: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(**options)


def log_scale(axes: Axes, which: str, ticks: Sequence[float] | None = None) -> None:
    """A logarithmic axis over a decade or two, labelled 0.2, 0.5, 1 rather than by powers."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    if ticks is None:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    else:
        axis.set_ticks(ticks)
        axis.set_ticks([], minor=True)
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())
