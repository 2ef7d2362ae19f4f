"""Figures with one curve a point: correlations, entropy, any array, and the density of gaps."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ... import validate
from ...errors import InputError
from ...store import Point
from ..averages import Levels, offers, quantities, values
from ..scaling import gap_widths, power_law
from ..scans import group, length_axis, varying
from ..statistics import Estimate, average, typical, with_error
from ..summaries import describe
from .canvas import (
    GUIDE,
    OKABE_ITO,
    Request,
    caption,
    draw,
    formula,
    legend,
    log_scale,
    styles,
    upright,
)

Trace = tuple[Point, list[Axes], dict[str, Any]]


def traces(
    request: Request, points: Sequence[Point], each: int = 1, size: int = 0
) -> tuple[Figure, list[Trace]]:
    """For every point, its `each` panels and its labelled style, for curves of `size` points.

    A few points share their panels. Many are split up, each panel keeping one scan: the length's.
    """
    keys = varying(points)
    inner = keys if len(points) <= len(OKABE_ITO) else ["length"] if "length" in keys else keys[:1]
    families = group(points, [key for key in keys if key not in inner])
    figure, grid = request.panels(len(families), each)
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
    figure, placed = traces(request, points, len(names), longest(points))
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
    for axes, name in {
        a: n for _, row, _ in placed for a, n in zip(row, names, strict=True)
    }.items():
        m = upright(name.removeprefix("correlation_"))
        pair = rf"$|[\langle {m}_i {m}_{{i+r}} \rangle]|$"
        label = r"$|[O_\mathrm{string}(r)]|$" if name == "string_order" else pair
        axes.set(xscale="log", yscale="log", xlabel="distance $r$", ylabel=label)
        if name != "string_order":
            axes.plot([], [], **{**GUIDE, "linestyle": "-"}, label="mean")
            axes.plot([], [], **GUIDE, label="typical")
        if longest(points) <= 300:
            log_scale(axes, "x")
    request.shared_legend(figure)
    return figure


def entropy(request: Request) -> Figure:
    """On rings the block's size is its chord, in whose logarithm a critical entropy is linear."""
    points = request.having("entropy", "entropy")
    rings = all(point.parameters["boundary"] == "periodic" for point in points)
    figure, placed = traces(request, points, size=longest(points) // (2 if rings else 1))
    for point, (axes,), style in placed:
        length, samples = point.parameters["length"], values(point, "entropy")
        size: Any = np.arange(1, length)
        label = r"sites in the block, $\ell$"
        if rings:  # blocks of l and L - l sites have one chord
            samples = ((samples + samples[:, ::-1]) / 2)[:, : length // 2]
            size = length / np.pi * np.sin(np.pi * size[: length // 2] / length)
            label = r"chord $(L/\pi) \sin(\pi \ell / L)$"
            log_scale(axes, "x")
        draw(axes, size, average(samples), style)
        axes.set(xlabel=label, ylabel=r"entropy $[S(\ell)]$ (nats)")
    request.shared_legend(figure)
    return figure


def profile(request: Request, name: str) -> Figure:
    """Any array of the summary, entry by entry."""
    means = {p: describe(p, quantities(p)[name]) for p in request.points if name in quantities(p)}
    size = max(found["mean"].size for found in means.values())
    figure, placed = traces(request, list(means), size=size)
    for point, (axes,), style in placed:
        mean, error = means[point]["mean"].ravel(), means[point]["error"].ravel()
        draw(axes, np.arange(len(mean)), Estimate(mean, error), style)
        axes.set(xlabel="index", ylabel=formula(name, point))
    request.shared_legend(figure)
    return figure


def gaps(request: Request) -> Figure:
    """Unresolved gaps lie off the left edge: they count in the norm, and the legend says so."""
    points = [p for p in request.points if offers(p, "log_gap") and len(p.samples)]
    points = points or request.having("gap", "gap")
    psi, title = gap_exponent(request.psi, points)
    figure, placed = traces(request, points)
    for point, (axes,), style in placed:
        levels, scale = Levels.of(point, "log_gap"), point.parameters["length"] ** psi
        resolved = levels.cheap[np.isfinite(levels.cheap)]
        if unresolved := len(levels.cheap) - len(resolved):
            style["label"] += f" ({unresolved} of {len(levels.cheap)} unresolved)"
        if not len(resolved):
            axes.plot([], [], **style)
        else:
            logs, (density, error) = histogram(levels, resolved)
            draw(axes, logs / scale, Estimate(density * scale, error * scale), style)
        variable = r"\ln \Delta" + (r" \,/\, L^\psi" if title else "")
        axes.set(xlabel=f"${variable}$", ylabel=f"$P({variable})$")
        legend(axes, title=title, alignment="left")
    return figure


def histogram(levels: Levels, resolved: Any) -> tuple[Any, Estimate]:
    """The middles of the bins, and the density in them."""
    bins = int(np.clip(1.5 * len(resolved) ** (1 / 3), 1, 40))
    # A clean chain has one gap, up to rounding, which leaves no width to divide.
    edges = np.histogram_bin_edges(resolved.round(9), bins)
    edges[[0, -1]] += -1e-9, 1e-9

    def share(low: float, high: float) -> Estimate:
        return average(levels.values(lambda logs: 1.0 * ((low <= logs) & (logs < high))))

    shares = np.array([share(low, high) for low, high in pairwise(edges)])
    return (edges[1:] + edges[:-1]) / 2, Estimate(*shares.T / np.diff(edges))


def gap_exponent(psi: float | str | None, points: Sequence[Point]) -> tuple[float, str | None]:
    """The power of the length that divides ln(gap), and its label."""
    if psi is None:
        return 0.0, None
    if psi != "fit":
        if not 0 <= validate.number("psi", psi) <= 1:
            raise InputError(f'psi = {psi}: give an exponent from 0 to 1, or "fit"')
        return float(psi), rf"$\psi$ = {psi:g}"
    if others := varying(points, but=["length"]):
        raise InputError(f"psi is fitted at one critical point: fix {others[0]} with --where")
    curves, _ = gap_widths(points, length_axis(points))
    if len(curves) < 2:
        raise InputError(
            "fitting psi needs two lengths or more whose gaps are resolved, and differ"
        )
    fitted = power_law(curves).estimate(1)
    return fitted.mean, rf"$\psi_\mathrm{{eff}}$ = {with_error(*fitted)}"
