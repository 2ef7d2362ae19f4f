"""Figures of distributions: of the gap's logarithm, and of any other number."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ... import validate
from ...errors import InputError, suggest
from ...store import Point
from ..averages import Levels, offers
from ..distributions import Entry, bin_edges, shares
from ..lengths import gap_widths, power_law
from ..noise import floor, has_floor
from ..regime import Chains
from ..scans import length_axis, varying
from ..statistics import Estimate, Floats, with_error
from .floors import frame_means
from .labels import index_of, sample_formula
from .request import Request

Power = tuple[float, str]  # of the length, and its label


def gaps(request: Request) -> Figure:
    points = [point for point in request.finished() if offers(point, "log_gap")]
    points = points or request.having("gap", "gap")
    psi = fitted_psi(request, points) if request.psi == "fit" else given_psi(request.psi)
    return densities(request, points, Entry("log_gap", ()), psi)


def histogram(request: Request) -> Figure:
    if request.observable is None:
        raise InputError("a histogram needs an observable, as in --observable m2 or 'entropy[3]'")
    entry, psi = Entry.parse(request.observable), given_psi(request.psi)
    known = {name for point in request.points for name in (*point.columns, "log_gap")} - {"flags"}
    if entry.column not in known or not any(offers(p, entry.column) for p in request.points):
        hint = suggest(entry.column, sorted(known - {entry.column}))
        raise InputError(f"the samples have no column '{entry.column}'; {hint}")
    finished = list(request.finished())
    points = [point for point in finished if entry.lies_in(point)]
    if not points:
        raise InputError(f"no finished sample has {request.observable}; indices count from 0")
    if len(points) < len(finished):
        request.notes.append(f"{len(finished) - len(points)} points have no {request.observable}")
    if entry.column == "gap" and (request.log or psi) and offers(points[0], "log_gap"):
        entry = Entry("log_gap", ())  # which SDRG gives far under the range of a float
    return densities(request, points, entry, psi)


def densities(request: Request, points: Sequence[Point], entry: Entry, psi: Power | None) -> Figure:
    """What is unresolved lies off the axis: it counts in the norm, and the legend says so."""
    power = 0.0 if request.rescale is None else validate.number("rescale", request.rescale)
    is_log = entry.column.startswith("log_")
    log = is_log or request.log or psi is not None
    geometric = not log and request.view.xscale == "log"

    @np.errstate(divide="ignore", invalid="ignore")
    def variable(x: Floats, length: float) -> Floats:
        """On a logarithmic axis the bins are equal in the logarithm."""
        if not (log or geometric):
            return x * length**power
        logs = (x if is_log else np.log(abs(x) if log else x)) + power * np.log(length)
        return logs / length ** (psi[0] if psi else 0)

    figure, placed = request.traces(points)
    for point, (axes,), style in placed:
        cheap, places, good = entry.levels(point)
        length = float(point.parameters["length"])
        levels = Levels(
            variable(cheap, length), places, good if good is None else variable(good, length)
        )
        best = levels.cheap if good is None else levels.good
        if lost := np.count_nonzero(~np.isfinite(best)):
            why = "unresolved" if entry.column.endswith("gap") else "not shown"
            why = f"under the noise floor, {floor(point):.1g}" if has_floor(entry.column) else why
            style["label"] = f"{style['label']} ({lost} of {len(best)} {why})".strip()
        if len(edges := bin_edges(levels)):
            mean, error = shares(levels, edges)
            middles = (edges[1:] + edges[:-1]) / 2
            middles, edges = (np.exp(middles), np.exp(edges)) if geometric else (middles, edges)
            y = Estimate(mean / np.diff(edges), error / np.diff(edges))
            request.draw(axes, "density", [point], middles, y, lowest=0, **style)
        else:
            axes.plot([], [], **style)
        name = variable_formula(entry, point, power, log, psi is not None)
        axes.set(xlabel=f"${name}$", ylabel=f"$P({name})$")
        if geometric:
            axes.set(xscale="log", yscale="log")
        if psi:
            request.titles[axes] = psi[1]
    for axes in request.grid:
        if not geometric:
            axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        if (request.view.yscale or axes.get_yscale()) == "log":
            axes.set_yscale("log")
            frame_means(request, axes)
        else:
            axes.set(yscale="linear", ylim=(0, None))
    return figure


def variable_formula(entry: Entry, point: Point, power: float, log: bool, activated: bool) -> str:
    first = index_of(entry.column)[2]
    places = [
        str(i + first) if i >= 0 else r"\mathrm{end}" + f"{i + 1:+}" * (i < -1)
        for i in entry.indices
    ]
    name = sample_formula(entry.column, point, ",".join(places))
    if entry.column.startswith("log_"):
        name += rf" {power:+g} \ln L" * bool(power)
        name = f"({name})" if power and activated else name
    else:
        name += rf"\,L^{{{power:g}}}" * bool(power)
        name = rf"\ln |{name}|" if log else name
    return name + (r" \,/\, L^\psi" if activated else "")


def given_psi(psi: float | str | None) -> Power | None:
    if psi is None:
        return None
    if psi == "fit" or not 0 <= validate.number("psi", psi) <= 1:
        raise InputError(f'psi = {psi}: give an exponent from 0 to 1, or for gaps "fit"')
    return float(psi), rf"$\psi$ = {psi:g}"


def fitted_psi(request: Request, points: Sequence[Point]) -> Power:
    if others := varying(points, but=["length"]):
        raise InputError(f"psi is fitted at one critical point: fix {others[0]} with --where")
    curves = gap_widths(points, length_axis(points))
    if len(curves) < 2:
        raise InputError(
            "fitting psi needs two lengths or more whose gaps are resolved, and differ"
        )
    critical, reason = Chains(points, request.results.job).verdict
    if critical is False:
        raise InputError(f"psi is fitted at a critical point, and here {reason}: give a number")
    fitted = power_law(curves).estimate(1)
    return fitted.mean, rf"$\psi_\mathrm{{eff}}$ = {with_error(*fitted)}"
