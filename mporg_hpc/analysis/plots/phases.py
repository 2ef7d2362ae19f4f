"""Figures of phase transitions: Binder curves, the phase diagram and the scaling collapse."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...errors import InputError
from ...store import Point
from ...text import identity
from ..collapse import fit_collapse
from ..curves import Curve, binder_curves, measured_order_parameters, omissions
from ..scans import (
    Axis,
    choose_axis,
    distinct,
    group,
    make_axis,
    model_axes,
    varying,
)
from ..statistics import Estimate, with_error
from ..transitions import find_transitions
from .canvas import (
    BESIDE,
    GUIDE,
    Request,
    caption,
    draw,
    legend,
    log_scale,
    panels,
    styles,
    symbol,
)

KNOWN_LINES = ("ashkin-teller", "epsilon", "h")  # the model and plane of `draw_predictions`


def cumulant(name: str) -> str:
    return f"$U_{name}$" if len(name) == 1 else f"$U$ of {symbol(name)}"


def critical(axis: Axis) -> str:
    return f"{symbol(axis.key)}$_c$"


def binder_panels(request: Request, axis: Axis) -> tuple[Figure, list[tuple[Axes, list[Curve]]]]:
    """A titled panel, and its curves, for each order parameter and each family of points."""
    names = measured_order_parameters(request.points)
    families = group(request.points, varying(request.points, but=["length", axis.key]))
    figure, grid = panels(len(families), len(names))
    filled = []
    for (shared, members), row in zip(families, grid, strict=True):
        for name, axes in zip(names, row, strict=True):
            axes.set(title=caption(shared), ylabel=cumulant(name))
            if curves := binder_curves(members, name, axis):
                filled.append((axes, curves))
    return figure, filled


def binder(request: Request) -> Figure:
    by_length = request.axis is None and not model_axes(request.points)
    axis = make_axis(request.points, "length") if by_length else None
    axis = axis or choose_axis(request.points, request.axis)
    figure, filled = binder_panels(request, axis)
    for axes, curves in filled:
        for curve, style in zip(curves, styles(len(curves)), strict=True):
            label = caption({"length": curve.length})
            draw(axes, curve.x, Estimate(curve.u, curve.error), style, label=label)
        axes.axhline(0, **GUIDE)
        axes.set_xlabel(symbol(axis.label))
        if is_wide_geometric(curves[0].x):
            log_scale(axes, "x")
        legend(axes)
    return figure


def collapse(request: Request) -> Figure:
    axis = choose_axis(request.points, request.axis)
    figure, filled = binder_panels(request, axis)
    refusals = []
    for axes, curves in filled:
        try:
            fit = fit_collapse(curves)
        except InputError as refusal:
            refusals.append(refusal)
            axes.text(0.5, 0.5, "no fit", ha="center", transform=axes.transAxes)
            axes.set(xticks=[], yticks=[])
            continue
        for curve, style in zip(curves, styles(len(curves)), strict=True):
            scaled = (curve.x - fit.critical.mean) * curve.length ** (1 / fit.nu.mean)
            label = caption({"length": curve.length})
            draw(axes, scaled, Estimate(curve.u, curve.error), style, label=label, linestyle="")
        low, high = axes.get_xlim()  # long plateaus would squeeze the part that was fitted
        axes.set_xlim(max(low, -2 * fit.reach), min(high, 2 * fit.reach))
        axes.set_xlabel(rf"({symbol(axis.key)} $-$ {critical(axis)}) $L^{{1/\nu}}$")
        lines = [
            f"{critical(axis)} = {with_error(*fit.critical)}",
            rf"$\nu$ = {with_error(*fit.nu)}",
        ]
        if np.isfinite(fit.misfit):
            lines.append(rf"$\chi^2/n$ = {fit.misfit:.2g}")
        axes.legend(title="\n".join(lines), alignment="left")
    if len(refusals) == len(filled):
        raise InputError("; ".join([*omissions(request.points), str(refusals[0])]))
    return figure


def phase_diagram(request: Request) -> Figure:
    axis = choose_axis(request.points, request.axis)
    others = model_axes(request.points, but=[axis.key])
    if not others:
        raise InputError(
            f"a phase diagram needs a second scanned coupling beside {axis.key}, "
            "as in epsilon = [0.5, 1, 2, 4]"
        )
    across = others[0]
    families = group(request.points, varying(request.points, but=["length", axis.key, across.key]))
    figure, grid = panels(len(families))
    if len(families) == 1:
        figure.set_size_inches(4.8, 3.4)
    figure.set_figwidth(figure.get_figwidth() + 1.2)  # for the legend
    for (shared, members), (axes,) in zip(families, grid, strict=True):
        draw_crossings(axes, find_transitions(members, axis)["crossings"], across)
        if (request.results.job["model"]["name"], across.key, axis.key) == KNOWN_LINES:
            draw_predictions(axes, members)
        axes.set(title=caption(shared), xlabel=symbol(across.label), ylabel=critical(axis))
        if is_wide_geometric(np.sort(list(across.coordinates.values()))):
            log_scale(axes, "x")
    grid[-1][0].legend(**BESIDE)
    return figure


def draw_crossings(axes: Axes, crossings: list[dict[str, Any]], across: Axis) -> None:
    """One color a pair of lengths, one marker an order parameter."""
    pairs = sorted({tuple(entry["lengths"]) for entry in crossings})
    observables = list(dict.fromkeys(entry["observable"] for entry in crossings))
    for pair, style in zip(pairs, styles(len(pairs)), strict=True):
        axes.plot([], [], color=style["color"], label=f"$L$ = {pair[0]}, {pair[1]}")
    for observable, marker in zip(observables, "xos^vD", strict=False):
        look: dict[str, Any] = {"marker": marker, "markersize": 5, "mfc": "none", "linestyle": ""}
        axes.plot([], [], color="black", label=cumulant(observable.removeprefix("binder_")), **look)
        for pair, style in zip(pairs, styles(len(pairs)), strict=True):
            rows = [
                (across.coordinates[identity(e["parameters"][across.key])], e["value"], e["error"])
                for e in crossings
                if e["observable"] == observable and tuple(e["lengths"]) == pair
            ]
            x, value, error = np.reshape(sorted(rows), (-1, 3)).T
            axes.errorbar(x, value, error, color=style["color"], **look)
            if len(set(x)) == len(x):  # several crossings at one place make no single line
                axes.plot(x, value, color=style["color"], linewidth=0.6, alpha=0.6)


def draw_predictions(axes: Axes, points: list[Point]) -> None:
    """The lines known for J uniform in [0, J_max], in units of J_max: 1/e from self-duality and,
    for two colors, the branches epsilon/2e and 2/(epsilon e) that SDRG gives at large epsilon."""
    couplings, fields = distinct(points, "J"), distinct(points, "h")
    bounds = couplings[0].get("uniform") if isinstance(couplings[0], dict) else None
    if not bounds or bounds[0] != 0 or isinstance(fields[0], dict):
        return
    self_dual = bounds[1] / math.e
    low, high = min(distinct(points, "epsilon")), max(distinct(points, "epsilon"))
    split = points[0].parameters["colors"] == 2
    end = min(high, 1) if split else high
    if low <= end:
        axes.plot([low, end], [self_dual] * 2, label="self-dual", **GUIDE)
    if split and high > 2:  # where the branches part
        epsilon = np.geomspace(max(low, 2), high)
        dotted = {**GUIDE, "linestyle": ":", "linewidth": 1.2}
        axes.plot(epsilon, self_dual * epsilon / 2, label=r"SDRG, $\epsilon \gg 1$", **dotted)
        axes.plot(epsilon, self_dual * 2 / epsilon, **dotted)


def is_wide_geometric(x: Any) -> bool:
    """Whether the values are evenly spaced in their logarithm, or nearly, over a wide range."""
    if len(x) < 3 or x[0] <= 0 or x[-1] < 4 * x[0]:
        return False
    steps = np.diff(np.log(x))
    return bool(steps.max() < 2.1 * steps.min())
