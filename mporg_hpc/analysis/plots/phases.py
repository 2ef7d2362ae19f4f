"""Figures of phase transitions: the collapse of a scan, and the phase diagram."""

import contextlib
import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...errors import InputError
from ...store import Point
from ...text import identity
from ..averages import order_parameters
from ..collapse import Collapse, fit_collapse
from ..curves import Curve, binder_curves, omissions
from ..fits import POOR
from ..lengths import OMEGA
from ..scans import Axis, choose_axis, distinct, group, model_axes, varying
from ..statistics import Estimate, with_error
from ..transitions import find_transitions
from .canvas import GUIDE, caption, log_scale, styles, symbol
from .labels import formula
from .request import Request
from .scalars import curve_panels, is_wide_geometric

KNOWN_LINES = ("ashkin-teller", "epsilon", "h")  # the model and plane of `draw_predictions`


def critical(axis: Axis) -> str:
    name = symbol(axis.label)
    return f"{name[:-1]}^c$" if name.endswith("}$") else f"{name}$_c$"


def collapse(request: Request) -> Figure:
    axis = choose_axis(request.points, request.axis)
    name = request.observable
    if name is not None and not request.is_scalar(name):
        raise InputError(f"a collapse needs one number a sample, and {name} is an array")
    cumulant = name is None or name.startswith("binder_")
    figure, filled = curve_panels(request, axis, name)
    refusals = []
    for axes, shown, curves, members in filled:
        try:
            known = None if request.critical is None else Estimate(request.critical, 0.0)
            if name and not cumulant:
                known = known or binder_critical(members, name, axis)
            found = fit_collapse(curves, cumulant, critical=known.mean if known else None)
        except InputError as refusal:
            refusals.append(refusal)
            words = textwrap.fill(str(refusal), 36)
            axes.text(0.5, 0.5, words, ha="center", va="center", transform=axes.transAxes)
            axes.set(xticks=[], yticks=[])
            continue
        for curve, style in zip(curves, styles(len(curves)), strict=True):
            scaled = (curve.x - found.critical.mean) * curve.length ** (1 / found.nu.mean)
            factor, label = curve.length**found.kappa.mean, caption({"length": curve.length})
            y = Estimate(factor * curve.u, factor * curve.error)
            own = [point for point in members if point.parameters["length"] == curve.length]
            request.draw(axes, shown, own, scaled, y, **style, label=label, linestyle="")
        low, high = axes.get_xlim()  # long plateaus would squeeze the part that was fitted
        axes.set_xlim(max(low, -2 * found.reach), min(high, 2 * found.reach))
        axes.set_xlabel(rf"({symbol(axis.label)} $-$ {critical(axis)}) $L^{{1/\nu}}$")
        if not cumulant:
            axes.set_ylabel(rf"{axes.get_ylabel()} $L^\kappa$")
        found = found._replace(critical=known or found.critical)
        request.titles[axes] = collapse_title(found, curves, axis, cumulant, request.critical)
    if len(refusals) == len(filled):
        causes = omissions(request.points) if cumulant else []
        raise InputError("; ".join([*causes, str(refusals[0])]))
    return figure


def collapse_title(
    drawn: Collapse, curves: list[Curve], axis: Axis, cumulant: bool, given: float | None
) -> str:
    """The errors of the drawn values leave out their drift with the length, so the fit of
    `exponents` stands beside them."""

    def lines(found: Collapse) -> list[str]:
        fitted = {critical(axis): found.critical} if given is None else {}
        fitted |= {r"$\nu$": found.nu} | ({} if cumulant else {r"$\kappa$": found.kappa})
        return [f"  {label} = {with_error(*value)}" for label, value in fitted.items()]

    title = [] if given is None else [f"{critical(axis)} = {given:g}, given"]
    title += ["effective, as drawn:", *lines(drawn)]
    if np.isfinite(drawn.fit.chi2):
        title.append(rf"  $\chi^2$/dof = {drawn.fit.chi2 / drawn.fit.dof:.2g}")
        title[-1] += ", a poor fit" if drawn.fit.quality < POOR else ""
        with contextlib.suppress(InputError):
            if cumulant:
                title += ["with corrections:", *lines(fit_collapse(curves, True, OMEGA, given))]
    return "\n".join(title)


def binder_critical(points: list[Point], name: str, axis: Axis) -> Estimate | None:
    """Cumulants, where they cross, fix the critical point far better than another observable."""
    orders = order_parameters(points[0])
    if not orders:
        return None
    order = name[:-1] if name[:-1] in orders else orders[0]
    try:
        return fit_collapse(binder_curves(points, order, axis)).critical
    except InputError:
        return None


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
    inches = (4.8, 3.4) if len(families) == 1 else None
    figure, grid = request.panels(len(families), inches=inches)
    for (shared, members), (axes,) in zip(families, grid, strict=True):
        found = find_transitions(members, axis)["crossings"]
        draw_crossings(request, axes, found, across, members)
        if unresolved := sum(entry["status"] == "none" for entry in found):
            request.notes.append(f"{unresolved} of {len(found)} pairs of curves show no crossing")
        if (request.results.job["model"]["name"], across.key, axis.key) == KNOWN_LINES:
            draw_predictions(axes, members)
        axes.set(title=caption(shared), xlabel=symbol(across.label), ylabel=critical(axis))
        if is_wide_geometric(np.sort(list(across.coordinates.values()))):
            log_scale(axes, "x")
    return figure


def draw_crossings(
    request: Request, axes: Axes, crossings: list[dict[str, Any]], across: Axis, points: list[Point]
) -> None:
    """One color a pair of lengths, one marker an order parameter."""
    pairs = sorted({tuple(entry["lengths"]) for entry in crossings})
    observables = list(dict.fromkeys(entry["observable"] for entry in crossings))
    for pair, style in zip(pairs, styles(len(pairs)), strict=True):
        axes.plot([], [], color=style["color"], label=f"$L$ = {pair[0]}, {pair[1]}")
    for observable, marker in zip(observables, "xos^vD", strict=False):
        look: dict[str, Any] = {"marker": marker, "markersize": 5, "mfc": "none", "linestyle": ""}
        axes.plot([], [], color="black", label=formula(observable, points[0]), **look)
        for pair, style in zip(pairs, styles(len(pairs)), strict=True):
            rows = [
                (across.coordinates[identity(e["parameters"][across.key])], e["value"], e["error"])
                for e in crossings
                if e["observable"] == observable and tuple(e["lengths"]) == pair
            ]
            x, value, error = np.reshape(sorted(rows), (-1, 3)).T
            curve = f"crossing of {observable} at {pair[0]} and {pair[1]}"
            y = Estimate(value, error)
            request.draw(axes, curve, points, x, y, color=style["color"], **look)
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
