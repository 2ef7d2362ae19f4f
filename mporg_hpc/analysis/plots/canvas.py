"""What every figure shares: panels, colors that the color-blind can tell apart, and labels."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ...errors import InputError
from ..scans import PARAMETERS, text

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
LAW: dict[str, Any] = {"color": "black", "linewidth": 0.9, "zorder": 3}
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}  # a legend's place
OKABE_ITO = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^v<>"
SYMBOLS = {"length": "$L$", "epsilon": r"$\epsilon$", "delta": r"$\Delta$", "spin": "$S$"}
PANEL_INCHES = (3.4, 2.6)
MAX_PANELS = 36
MAX_CURVES = 12
MAX_MARKERS = 40


def panels(groups: int, each: int = 1) -> tuple[Figure, list[list[Axes]]]:
    """A figure with `each` panels side by side for every one of `groups`."""
    if groups * each > MAX_PANELS:
        raise InputError(
            f"that would be {groups * each} panels: pick points with --where KEY=VALUE"
        )
    abreast = 1 if each > 1 else 2 if groups == 4 else min(groups, 3)
    rows, columns = math.ceil(groups / abreast), abreast * each
    if groups == 1 and each > 3:
        rows, columns = (2, 2) if each == 4 else (math.ceil(each / 3), 3)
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


def caption(parameters: Mapping[str, Any]) -> str:
    parts = [f"{symbol(key)} = {literal(text(value))}" for key, value in parameters.items()]
    return ", ".join(parts).replace("= uniform[", r"$\in$ [")


def spans_decades(values: Any) -> bool:
    """Whether positive numbers differ so much that a linear axis would hide some."""
    values = np.asarray(values)
    return bool(len(values) and values.min() > 0 and values.max() > 300 * values.min())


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
