"""Figures of the method's error: convergence in the number of states, and the energy flow.

Both take differences sample by sample, so the scatter of the disorder drops out.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...errors import InputError
from ...job.keys import method_names
from ...store import Point
from ..averages import shared, uncorrected, values
from ..scans import best, distinct, group, varying
from ..statistics import Estimate, Floats, jackknife
from .canvas import GUIDE, caption, log_scale, styles
from .request import Request

CONVERGING = {"energy": "$E$", "gap": r"$\Delta$", "m2": r"$\langle m^2 \rangle$"}


def relative(value: Floats, reference: Floats) -> Floats:
    return (value - reference) / np.abs(reference)


def deviation(point: Point, reference: Point, name: str) -> Estimate:
    """The relative difference of two points' means, over the samples that both have.
    A correction would remove the very error that this shows."""
    ours, theirs = shared(point, reference)
    return jackknife(relative, uncorrected(point, name)[ours], uncorrected(reference, name)[theirs])


def convergence(request: Request) -> Figure:
    points = [point for point in request.points if len(point.samples)]
    if "states" not in varying(points):
        raise InputError("a convergence plot needs a scan of method.states, as in [4, 8, 16, 32]")
    names = [name for name in CONVERGING if all(name in point.columns for point in points)]
    if not names:
        raise InputError('a convergence plot needs "energy", "gap" or "moments" in run.observables')
    if any(point.correction for point in points):
        request.notes.append("the errors of [method], before its correction")
    families = group(points, varying(points, but=method_names(points[0].parameters)))
    figure, grid = request.panels(len(families), len(names))
    for (common, members), row in zip(families, grid, strict=True):
        reference = best(members)
        exact = reference.parameters["algorithm"] == "exact"
        source = {k: reference.parameters[k] for k in varying(members)}
        others = [p for p in members if p is not reference and p.parameters["algorithm"] != "exact"]
        for name, axes in zip(names, row, strict=True):
            draw_deviations(request, axes, others, reference, name)
            axes.set(xlabel="states", ylabel=f"relative deviation of {CONVERGING[name]}")
            axes.set_title(caption(common))
        request.titles[row[-1]] = f"from {'exact' if exact else caption(source)}\nhollow: below it"
    return figure


def draw_deviations(
    request: Request, axes: Axes, points: Sequence[Point], reference: Point, name: str
) -> None:
    methods = group(points, varying(points, but=["states"]))
    for (common, members), style in zip(methods, styles(len(methods)), strict=True):
        members.sort(key=lambda point: point.parameters["states"])
        states = np.array([point.parameters["states"] for point in members])
        mean, error = np.array([deviation(point, reference, name) for point in members]).T
        size = np.maximum(np.abs(mean), np.finfo(float).eps)
        y, label = Estimate(size, error), caption(common) or "mean"
        request.draw(axes, f"deviation of {name}", members, states, y, **style, label=label)
        axes.plot(states[mean < 0], size[mean < 0], ls="", mfc="white", zorder=3, **style)
    axes.set_yscale("log")
    log_scale(axes, "x", distinct(points, "states"))


def energy_flow(request: Request) -> Figure:
    points = request.having("energy_flow", "energy_flow")
    families = group(points, varying(points, but=method_names(points[0].parameters)))
    figure, grid = request.panels(len(families))
    for (common, members), (axes,) in zip(families, grid, strict=True):
        keys = varying(members)
        size = max(point.columns["energy_flow"][0] for point in members)
        for point, style in zip(members, styles(len(members), size), strict=True):
            flow = values(point, "energy_flow")
            mean, error = jackknife(relative, flow, flow[:, :1])
            blocks = point.parameters["stop_at"] + np.arange(len(mean))[::-1]
            label = caption({key: point.parameters[key] for key in keys})
            y = Estimate(100 * mean, 100 * error)
            request.draw(axes, "energy_flow", [point], blocks, y, **style, label=label, ms=2)
        axes.axhline(0, **GUIDE)
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        axes.set(title=caption(common), xlabel="blocks left", ylabel="shift of the energy (%)")
    return figure
