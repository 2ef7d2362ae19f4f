"""Figures of one number a point: along a scan, or against the length."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...errors import InputError
from ...store import Point
from ..averages import values
from ..curves import Curve, measured_order_parameters, observable_curves
from ..fits import line
from ..lengths import logarithms
from ..noise import floor, has_floor
from ..scans import Axis, choose_axis, group, length_axis, model_axes, varying
from ..statistics import Estimate, average, with_error
from .canvas import GUIDE, caption, log_scale, spans_decades, styles, symbol
from .floors import frame_means, mark_floor
from .labels import formula
from .request import Request

UNDER = "means under the noise floor are left out"


def resolved_curves(points: Sequence[Point], name: str, axis: Axis) -> list[Curve]:
    """As `observable_curves`, but a correlation has no value under its noise floor."""
    curves = observable_curves(points, name, axis)
    if has_floor(name):
        places = zip(axis.positions(points), points, strict=True)
        floors = {(point.parameters["length"], x): floor(point) for x, point in places}
        curves = [c.at(c.x[abs(c.u) > [floors[c.length, x] for x in c.x]]) for c in curves]
    return [curve for curve in curves if len(curve.x)]


def curve_panels(
    request: Request, axis: Axis, name: str | None = None
) -> tuple[Figure, list[tuple[Axes, str, list[Curve], list[Point]]]]:
    """A titled panel, and its curves, for each family of points: of the scalar `name`, or else of
    each Binder cumulant."""
    names = [name] if name else [f"binder_{m}" for m in measured_order_parameters(request.points)]
    families = group(request.points, varying(request.points, but=["length", axis.key]))
    figure, grid = request.panels(len(families), len(names))
    filled = []
    for (shared, members), row in zip(families, grid, strict=True):
        for name, axes in zip(names, row, strict=True):
            axes.set(title=caption(shared), ylabel=formula(name, members[0]))
            if curves := resolved_curves(members, name, axis):
                filled.append((axes, name, curves, members))
    if not filled:
        raise nothing_to_draw(names[0])
    return figure, filled


def nothing_to_draw(name: str) -> InputError:
    what = "mean over the noise floor" if has_floor(name) else "finite mean"
    return InputError(f"{name} has no {what} at any point: see `mporg summary`")


def along_scan(request: Request, name: str | None = None) -> Figure:
    """A scalar, by default the Binder cumulants, with one curve a length."""
    by_length = request.axis is None and not model_axes(request.points)
    axis = length_axis(request.points) if by_length else choose_axis(request.points, request.axis)
    figure, filled = curve_panels(request, axis, name)
    for axes, shown, curves, members in filled:
        for curve, style in zip(curves, styles(len(curves)), strict=True):
            own = [point for point in members if point.parameters["length"] == curve.length]
            y, label = Estimate(curve.u, curve.error), caption({"length": curve.length})
            request.draw(axes, shown, own, curve.x, y, **style, label=label)
        if name is None:
            axes.axhline(0, **GUIDE)
        axes.set_xlabel(symbol(axis.label))
        if is_wide_geometric(np.unique(axis.positions(members))):
            log_scale(axes, "x", sorted(axis.coordinates) if by_length else None)
        finish(request, axes, shown, members, bool(name) and spans_decades(request.heights(axes)))
    return figure


def along_length(request: Request, name: str) -> Figure:
    """A scalar against the length, with the power or the exponential that describes it."""
    axis = length_axis(request.points)
    families = group(request.points, varying(request.points, but=["length"]))
    figure, ((axes,),) = request.panels(1)
    exponential = []
    for (shared, members), style in zip(families, styles(len(families)), strict=True):
        curves = resolved_curves(members, name, axis)
        x, y, error = np.reshape([(c.length, c.u[0], c.error[0]) for c in curves], (-1, 3)).T
        labels = [caption(shared)] if shared else []
        if len(curves) > 2 and (y > 0).all() and not (error > y / 2).any():
            _, data = logarithms(curves, None)
            power, decay = line(np.log(x), data), line(x, data)
            fine = np.geomspace(x[0], x[-1])
            better = power.chi2 <= decay.chi2 if data.noisy else power.departure <= decay.departure
            if power.describes and better:
                law = np.exp(power.values[0]) * fine ** power.values[1]
                labels.append(f"$L^{{{with_error(*power.estimate(1))}}}$")
                request.line(axes, "fit", members, fine, law, color=style["color"])
            elif decay.describes and not power.describes and decay.values[1] < 0:
                rate, scatter = decay.estimate(1)
                labels.append(rf"$\exp(-L / {with_error(-1 / rate, scatter / rate**2)})$")
                law = np.exp(decay.values[0] + rate * fine)
                request.line(axes, "fit", members, fine, law, color=style["color"])
                exponential.append(shared)
        label = ": ".join(labels)
        request.draw(axes, name, members, x, Estimate(y, error), **style, ls="", label=label)
    if not len(request.heights(axes)):
        raise nothing_to_draw(name)
    axes.set(xlabel="$L$", ylabel=formula(name, request.points[0]))
    if len(exponential) < len(families):
        log_scale(axes, "x", sorted(axis.coordinates))
    finish(request, axes, name, request.points, bool((request.heights(axes) > 0).all()))
    return figure


def finish(request: Request, axes: Axes, name: str, points: Sequence[Point], log: bool) -> None:
    axes.set_yscale("log" if log else "linear")
    if has_floor(name):
        mark_floor(request, axes, points)
        means = [(average(values(p, name)).mean, floor(p)) for p in points if name in p.columns]
        if any(abs(mean) <= height for mean, height in means) and UNDER not in request.notes:
            request.notes.append(UNDER)
    if log and spans_decades(request.heights(axes)):
        frame_means(request, axes)


def is_wide_geometric(x: Any) -> bool:
    """Whether the values are evenly spaced in their logarithm, or nearly, over a wide range."""
    if len(x) < 3 or x[0] <= 0 or x[-1] < 4 * x[0]:
        return False
    steps = np.diff(np.log(x))
    return bool(steps.max() < 2.1 * steps.min())
