"""Figures with one curve a point: the entropy, thermodynamics, and any other array."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...errors import InputError
from ...store import Point
from ..averages import quantities, values
from ..distances import ENTROPY, Law, Profile, chord, entropy_profile, fit_law, is_ring
from ..lengths import OMEGA
from ..noise import floor, has_floor
from ..regime import Chains
from ..scans import varying
from ..statistics import Estimate, Floats, average, with_error
from ..summaries import describe
from ..thermal import thermal_columns
from .canvas import GUIDE, LAW
from .floors import frame_means, mark_floor
from .labels import formula, index_of
from .request import Request

CHORD = r"chord $(L/\pi) \sin(\pi {0} / L)$"


def longest(points: Sequence[Point]) -> int:
    return max(point.parameters["length"] for point in points)


def zigzags(y: Estimate) -> bool:
    """Whether the first values clearly alternate."""
    bends, noise = np.diff(y.mean[:7], 2), np.nan_to_num(y.error[1:-1][:5])
    return len(bends) > 2 and bool(((bends[1:] * bends[:-1] < 0) & (abs(bends) > noise)[1:]).all())


def draw_parities(
    request: Request, axes: Axes, name: str, point: Point, r: Any, x: Any, y: Estimate, **look: Any
) -> None:
    """One curve; or one for odd and one for even `r`, if that saves a zigzag."""
    mean = np.log(y.mean) if axes.get_yscale() == "log" else y.mean
    noise = y.error / y.mean if axes.get_yscale() == "log" else y.error
    if len(set(r % 2)) < 2 or not (zigzags(Estimate(mean, noise)) or (np.diff(r[:4]) > 1).any()):
        return request.draw(axes, name, [point], x, y, **look)
    for parity, style in (1, look), (0, look | {"label": "", "alpha": 0.4}):
        kept = r % 2 == parity
        part = Estimate(y.mean[kept], y.error[kept])
        request.draw(axes, name, [point], x[kept], part, **style)
    axes.plot([], [], **{**GUIDE, "linestyle": "-", "alpha": 0.4}, label="pale: even distances")


def draw_law(
    request: Request,
    axes: Axes,
    law: Law,
    profiles: Sequence[Profile],
    symbol: str,
    place: Callable[[Profile], Floats],
    transform: Callable[[Floats], Floats] = lambda y: y,
) -> None:
    """The fit of `exponents`, along the longest chain, if it describes the points."""
    with contextlib.suppress(InputError):
        estimate, best = fit_law(law, profiles, OMEGA)
        last = [profile for profile in profiles if len(profile.weights)][-1]
        if best.describes:
            kept = np.isin(last.r, last.covered)
            x, y = place(last)[kept], transform(law.curve(last, OMEGA, best))[kept]
            label = f"fit: ${symbol}$ = {with_error(*estimate)}"
            points = [p for p in request.points if p.parameters["length"] == last.length]
            request.line(axes, "fit", points, x, y, **LAW, label=label)


def lone_chains(request: Request, points: Sequence[Point]) -> Chains | None:
    """Only a figure of chains that differ in nothing but their length gets a fit."""
    return None if varying(request.points, but=["length"]) else Chains(points, request.results.job)


def entropy(request: Request) -> Figure:
    """On rings the block's size is its chord, in whose logarithm a critical entropy is linear."""
    points = request.having("entropy", "entropy")
    rings = all(map(is_ring, points))
    chords = rings or request.view.xscale == "log"
    figure, placed = request.traces(points, size=longest(points) // (2 if chords else 1))
    for point, (axes,), style in placed:
        length, samples = point.parameters["length"], values(point, "entropy")
        size = np.arange(1, length // 2 + 1 if chords else length)
        if chords:  # blocks of l and L - l sites have one chord
            samples = ((samples + samples[:, ::-1]) / 2)[:, : length // 2]
            axes.set_xscale("log")
        x = chord(size, length) if chords else size
        draw_parities(request, axes, "entropy", point, size, x, average(samples), **style)
        label = CHORD.format(r"\ell") if chords else r"sites in the block $\ell$"
        axes.set(xlabel=label, ylabel=r"entropy $[S(\ell)]$ (nats)")
    chains = lone_chains(request, points)
    if chains and chains.verdict.critical is not False and chains.entropy.critical is not False:
        profiles = list(map(entropy_profile, chains.points))
        symbol = r"c_\mathrm{eff}"
        draw_law(request, axes, ENTROPY, profiles, symbol, lambda p: p.chords if chords else p.r)
    return figure


def thermodynamics(request: Request, names: Sequence[str] = ()) -> Figure:
    """Columns against the temperature: those named, or else all that are not zero throughout."""
    columns = {point: thermal_columns(request.results.job, point) for point in request.finished()}
    means = {p: {n: average(values(p, n)) for n in found} for p, found in columns.items() if found}
    if not means:
        raise InputError(
            'these results have no thermodynamics: the job needs "thermodynamics" in '
            "run.observables, run.temperatures, and finished samples"
        )
    peaks = ((n, abs(y.mean).max()) for found in means.values() for n, y in found.items())
    # Rounding acts on a free spin as a field, which a low temperature magnifies.
    sizable = (n for n, peak in peaks if peak > (1e-6 if n == "magnetization" else 1e-12))
    names = names or list(dict.fromkeys(sizable))
    if not names:
        raise InputError("the thermodynamics has no finite mean at any point: see `mporg summary`")
    size = max(len(axis) for found in columns.values() for axis in found.values())
    figure, placed = request.traces(list(means), len(names), size)
    panels = {
        axes: name for trace in placed for axes, name in zip(trace.panels, names, strict=True)
    }
    for point, row, style in placed:
        for name, axes in zip(names, row, strict=True):
            if name in means[point]:
                y = means[point][name]
                signed = name in ("thermal_energy", "magnetization")
                # Under the lowest level of the last few samples, a mean drops for want of more.
                kept = signed | ((y.mean > 0) & ~(y.error > 0.6 * y.mean))
                x, y = columns[point][name][kept], Estimate(y.mean[kept], y.error[kept])
                request.draw(axes, name, [point], x, y, **style)
                axes.set(xlabel="temperature $T$", ylabel=formula(name, point), xscale="log")
                axes.set_yscale("linear" if signed else "log")
    for axes in panels:
        if axes.get_yscale() == "log":
            frame_means(request, axes, decades=12)
    return figure


def profile(request: Request, name: str) -> Figure:
    """Any array of the summary, entry by entry."""
    points = [point for point in request.finished() if name in quantities(point)]
    points = points or request.having(name, name)
    if name in thermal_columns(request.results.job, points[0]):
        return thermodynamics(request, [name])
    means = {point: describe(point, quantities(point)[name]) for point in points}
    figure, placed = request.traces(points, size=max(m["mean"].size for m in means.values()))
    symbol, meaning, first = index_of(name)
    for point, (axes,), style in placed:
        mean, error = means[point]["mean"].ravel(), means[point]["error"].ravel()
        kept = ~(abs(mean) <= (floor(point) if has_floor(name) else -1))
        x, y = first + np.flatnonzero(kept), Estimate(mean[kept], error[kept])
        request.draw(axes, name, [point], x, y, **style)
        axes.set(xlabel=f"{meaning} ${symbol}$", ylabel=formula(name, point))
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    for axes in request.grid if has_floor(name) else ():
        mark_floor(request, axes, [trace.point for trace in placed if axes in trace.panels])
    return figure
