"""Figures of phase transitions: averages along a scan, their collapse, and the phase diagram."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...errors import InputError, suggest
from ...store import Point
from ...text import identity
from ..averages import order_parameters, quantities
from ..collapse import fit_collapse
from ..curves import Curve, binder_curves, measured_order_parameters, observable_curves, omissions
from ..scaling import POOR, power_law
from ..scans import (
    Axis,
    choose_axis,
    distinct,
    group,
    length_axis,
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
    formula,
    legend,
    log_scale,
    styles,
    symbol,
)

KNOWN_LINES = ("ashkin-teller", "epsilon", "h")  # the model and plane of `draw_predictions`


def critical(axis: Axis) -> str:
    name = symbol(axis.label)
    return f"{name[:-1]}^c$" if name.endswith("}$") else f"{name}$_c$"


def curve_panels(
    request: Request, axis: Axis, name: str | None = None
) -> tuple[Figure, list[tuple[Axes, list[Curve], list[Point]]]]:
    """A titled panel, and its curves, for each family of points: of the scalar `name`, or else of
    each Binder cumulant."""
    names = [name] if name else [f"binder_{m}" for m in measured_order_parameters(request.points)]
    families = group(request.points, varying(request.points, but=["length", axis.key]))
    figure, grid = request.panels(len(families), len(names))
    filled = []
    for (shared, members), row in zip(families, grid, strict=True):
        for name, axes in zip(names, row, strict=True):
            axes.set(title=caption(shared), ylabel=formula(name, members[0]))
            if curves := observable_curves(members, name, axis):
                filled.append((axes, curves, members))
    if not filled:
        raise InputError(f"{names[0]} has no finite mean at any point: see `mporg summary`")
    return figure, filled


def along_scan(request: Request, name: str | None = None) -> Figure:
    """A scalar, by default the Binder cumulants, with one curve a length."""
    by_length = request.axis is None and not model_axes(request.points)
    axis = length_axis(request.points) if by_length else choose_axis(request.points, request.axis)
    figure, filled = curve_panels(request, axis, name)
    for axes, curves, _ in filled:
        for curve, style in zip(curves, styles(len(curves)), strict=True):
            label = caption({"length": curve.length})
            draw(axes, curve.x, Estimate(curve.u, curve.error), style, label=label)
        if name is None:
            axes.axhline(0, **GUIDE)
        axes.set_xlabel(symbol(axis.label))
        if is_wide_geometric(curves[0].x):
            log_scale(axes, "x")
        legend(axes)
    return figure


def along_length(request: Request, name: str) -> Figure:
    """A scalar against the length; if it is positive, with the power law that fits it."""
    axis = length_axis(request.points)
    families = group(request.points, varying(request.points, but=["length"]))
    figure, ((axes,),) = request.panels(1)
    positive = True
    for (shared, members), style in zip(families, styles(len(families)), strict=True):
        curves = observable_curves(members, name, axis)
        x, y, error = np.reshape([(c.length, c.u[0], c.error[0]) for c in curves], (-1, 3)).T
        labels = [caption(shared)] if shared else []
        positive &= bool((y > 0).all())
        if len(curves) > 1 and (y > 0).all():
            law = power_law(curves)
            axes.plot(x, np.exp(law.values[0]) * x ** law.values[1], color=style["color"])
            labels.append(f"$L^{{{with_error(*law.estimate(1))}}}$")
        draw(axes, x, Estimate(y, error), style, linestyle="", label=": ".join(labels))
    axes.set(xlabel="$L$", ylabel=formula(name, request.points[0]))
    axes.set_yscale("log" if positive else "linear")
    log_scale(axes, "x", sorted(axis.coordinates))
    legend(axes)
    return figure


def collapse(request: Request) -> Figure:
    axis = choose_axis(request.points, request.axis)
    name = request.observable
    if name is not None and not is_scalar(request, name):
        raise InputError(f"a collapse needs one number a sample, and {name} is an array")
    cumulant = name is None or name.startswith("binder_")
    figure, filled = curve_panels(request, axis, name)
    refusals = []
    for axes, curves, members in filled:
        try:
            known = None if request.critical is None else Estimate(request.critical, 0.0)
            if name and not cumulant:
                known = known or binder_critical(members, name, axis)
            found = fit_collapse(curves, cumulant, critical=known.mean if known else None)
        except InputError as refusal:
            refusals.append(refusal)
            axes.text(0.5, 0.5, "no fit", ha="center", transform=axes.transAxes)
            axes.set(xticks=[], yticks=[])
            continue
        for curve, style in zip(curves, styles(len(curves)), strict=True):
            scaled = (curve.x - found.critical.mean) * curve.length ** (1 / found.nu.mean)
            factor, label = curve.length**found.kappa.mean, caption({"length": curve.length})
            y = Estimate(factor * curve.u, factor * curve.error)
            draw(axes, scaled, y, style, label=label, linestyle="")
        low, high = axes.get_xlim()  # long plateaus would squeeze the part that was fitted
        axes.set_xlim(max(low, -2 * found.reach), min(high, 2 * found.reach))
        axes.set_xlabel(rf"({symbol(axis.label)} $-$ {critical(axis)}) $L^{{1/\nu}}$")
        fitted = {critical(axis): known or found.critical, r"$\nu_\mathrm{eff}$": found.nu}
        if not cumulant:
            fitted[r"$\kappa$"] = found.kappa
            axes.set_ylabel(rf"{axes.get_ylabel()} $L^\kappa$")
        lines = [f"{label} = {with_error(*value)}" for label, value in fitted.items()]
        if np.isfinite(found.fit.chi2):
            lines.append(rf"$\chi^2$/dof = {found.fit.chi2 / found.fit.dof:.2g}")
            lines[-1] += ", a poor fit" if found.fit.quality < POOR else ""
        axes.legend(title="\n".join(lines), alignment="left")
    if len(refusals) == len(filled):
        causes = omissions(request.points) if cumulant else []
        raise InputError("; ".join([*causes, str(refusals[0])]))
    return figure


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


def is_scalar(request: Request, name: str) -> bool:
    """Raises InputError unless the summary has this name."""
    known = {key: (p, q) for p in request.points for key, q in quantities(p).items()}
    if name not in known:
        raise InputError(f"these results have no observable '{name}'; {suggest(name, known)}")
    point, quantity = known[name]
    return not point.columns.get(quantity.columns[0])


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
    figure, grid = request.panels(len(families), legend=True, inches=inches)
    for (shared, members), (axes,) in zip(families, grid, strict=True):
        draw_crossings(axes, find_transitions(members, axis)["crossings"], across, members[0])
        if (request.results.job["model"]["name"], across.key, axis.key) == KNOWN_LINES:
            draw_predictions(axes, members)
        axes.set(title=caption(shared), xlabel=symbol(across.label), ylabel=critical(axis))
        if is_wide_geometric(np.sort(list(across.coordinates.values()))):
            log_scale(axes, "x")
    grid[-1][0].legend(**BESIDE)
    return figure


def draw_crossings(axes: Axes, crossings: list[dict[str, Any]], across: Axis, point: Point) -> None:
    """One color a pair of lengths, one marker an order parameter."""
    pairs = sorted({tuple(entry["lengths"]) for entry in crossings})
    observables = list(dict.fromkeys(entry["observable"] for entry in crossings))
    for pair, style in zip(pairs, styles(len(pairs)), strict=True):
        axes.plot([], [], color=style["color"], label=f"$L$ = {pair[0]}, {pair[1]}")
    for observable, marker in zip(observables, "xos^vD", strict=False):
        look: dict[str, Any] = {"marker": marker, "markersize": 5, "mfc": "none", "linestyle": ""}
        axes.plot([], [], color="black", label=formula(observable, point), **look)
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
