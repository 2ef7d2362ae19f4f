"""Figures with one curve a point: correlations, entropy, and the distribution of gaps."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...store import Point
from ..averages import values
from ..scans import group, varying
from ..statistics import Estimate, average, typical
from .canvas import (
    GUIDE,
    OKABE_ITO,
    Request,
    caption,
    draw,
    legend,
    literal,
    log_scale,
    panels,
    shared_legend,
    styles,
)

Trace = tuple[Point, list[Axes], dict[str, Any]]


def traces(points: Sequence[Point], each: int = 1, size: int = 0) -> tuple[Figure, list[Trace]]:
    """For every point, its `each` panels and its labelled style, for curves of `size` points.

    A few points share their panels. Many are split up, each panel keeping one scan: the length's.
    """
    keys = varying(points)
    inner = keys if len(points) <= len(OKABE_ITO) else ["length"] if "length" in keys else keys[:1]
    families = group(points, [key for key in keys if key not in inner])
    figure, grid = panels(len(families), each)
    placed = []
    for (shared, members), row in zip(families, grid, strict=True):
        for axes in row:
            axes.set_title(caption(shared))
        for point, style in zip(members, styles(len(members), size), strict=True):
            label = caption({key: point.parameters[key] for key in inner})
            placed.append((point, row, {**style, "label": label}))
    return figure, placed


def longest(points: Sequence[Point]) -> int:
    return max(point.parameters["length"] for point in points)


def correlations(request: Request) -> Figure:
    def wanted(point: Point) -> Iterator[str]:
        return (c for c in point.columns if c.startswith("correlation_") or c == "string_order")

    points = [point for point in request.points if len(point.samples) and any(wanted(point))]
    points = points or request.having("correlations", "correlations")
    names = list(dict.fromkeys(name for point in points for name in wanted(point)))
    figure, placed = traces(points, len(names), longest(points))
    for point, row, style in placed:
        for name, axes in zip(names, row, strict=True):
            if name not in point.columns:
                continue
            mean, error = average(values(point, name)[:, 1:])
            distance = np.arange(1, len(mean) + 1)
            draw(axes, distance, Estimate(np.abs(mean), error), style)
            if f"log_{name}" in point.columns:
                most = typical(values(point, f"log_{name}")[:, 1:])
                draw(axes, distance, most, style, label="", linestyle="--", mfc="white")
    for name, axes in zip(names * len(figure.axes), figure.axes, strict=False):
        order = literal(name.removeprefix("correlation_"))
        label = "|string order|" if name == "string_order" else f"|correlation| of {order}"
        axes.set(xscale="log", yscale="log", xlabel="distance $r$", ylabel=label)
        if name != "string_order":
            axes.plot([], [], **{**GUIDE, "linestyle": "-"}, label="mean")
            axes.plot([], [], **GUIDE, label="typical")
        if longest(points) <= 300:
            log_scale(axes, "x")
    shared_legend(figure)
    return figure


def entropy(request: Request) -> Figure:
    points = request.having("entropy", "entropy")
    figure, placed = traces(points, size=longest(points))
    for point, (axes,), style in placed:
        estimate = average(values(point, "entropy"))
        draw(axes, np.arange(1, len(estimate.mean) + 1), estimate, style)
        axes.set(xlabel=r"sites in the block, $\ell$", ylabel=r"entropy $S$ (nats)")
    shared_legend(figure)
    return figure


def gaps(request: Request) -> Figure:
    """Unresolved gaps lie off the left edge: they count in the norm, and the legend says so."""
    points = [p for p in request.points if "log_gap" in p.columns or "gap" in p.columns]
    figure, placed = traces([p for p in points if len(p.samples)] or request.having("gap", "gap"))
    for point, (axes,), style in placed:
        logs = values(point, "log_gap")
        resolved = logs[np.isfinite(logs)]
        if unresolved := len(logs) - len(resolved):
            style["label"] += f" ({unresolved} of {len(logs)} unresolved)"
        if not len(resolved):
            axes.plot([], [], **style)
        else:
            bins = int(np.clip(1.5 * len(resolved) ** (1 / 3), 1, 40))
            # A clean chain has one gap, up to rounding, which leaves no width to divide.
            counts, edges = np.histogram(resolved.round(9), bins)
            norm = len(logs) * np.diff(edges)
            density = Estimate(counts / norm, np.sqrt(counts * (1 - counts / len(logs))) / norm)
            draw(axes, (edges[1:] + edges[:-1]) / 2, density, style)
        axes.set(xlabel=r"$\ln \Delta$", ylabel=r"$P(\ln \Delta)$")
        legend(axes)
    return figure
