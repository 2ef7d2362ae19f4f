"""Do the crossings of long chains drift for want of samples, or for want of states?

The paper's method (8 states, no sweeps) runs on many samples. Better methods run on the first few
of them. On shared samples the change of the cumulant is far better known than the cumulant, so

    U(method) = U(paper's method, many samples) + [U(method) - U(paper's method)](few samples).

Too few samples could only move a crossing, beyond its error bar, through the bias of U, which is a
ratio of means. That bias falls as 1 / samples; it is measured here at `BATCH` samples.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mporg_hpc.analysis.averages import values
from mporg_hpc.analysis.curves import Curve, binder_curves, resamplings
from mporg_hpc.analysis.plots.accuracy import deviation
from mporg_hpc.analysis.plots.canvas import GUIDE, caption, panels, styles
from mporg_hpc.analysis.scans import choose_axis, distinct, group
from mporg_hpc.analysis.statistics import Floats, binder, spread, with_error
from mporg_hpc.analysis.transitions import intersect
from mporg_hpc.store import Point

from .study import Missing, Study, paragraphs, pick, table

BATCH = 50


class Crossing(NamedTuple):
    value: float
    replicas: Floats

    def __sub__(self, other: "Crossing") -> "Crossing":
        return Crossing(self.value - other.value, self.replicas - other.replicas)

    def __str__(self) -> str:
        return with_error(self.value, spread(self.replicas))


def crossing(short: Curve, long: Curve) -> Crossing:
    """The scan is narrow and holds one transition, so all of it serves as the bracket."""
    if not (long.u[0] > short.u[0] and long.u[-1] < short.u[-1]):
        return Crossing(np.nan, np.full(len(short.replicas), np.nan))
    ends = 0, len(short.x) - 1
    value, _ = intersect(short.x, short.u, long.u, *ends)
    return Crossing(value, intersect(short.x, short.replicas, long.replicas, *ends)[0])


def curves(points: Sequence[Point]) -> list[Curve]:
    return binder_curves(points, "m", choose_axis(points, "h"))


def corrected(many: Curve, plain: Curve, better: Curve) -> Curve:
    replicas = many.replicas + better.replicas - plain.replicas
    return replace(many, u=many.u + better.u - plain.u, replicas=replicas, error=spread(replicas))


def in_batches(many: Curve, points: Sequence[Point]) -> Curve:
    """The curve that a run of BATCH samples gives on average."""
    line = choose_axis(points, "h").sort(pick(points, length=many.length))
    count = len(line[0]) // BATCH
    m2, m4 = (
        np.transpose([values(p, name)[: count * BATCH].reshape(count, -1).mean(1) for p in line])
        for name in ("m2", "m4")
    )
    weights = np.vstack([np.ones(count), resamplings(many.length, count)]) / count
    bias = weights @ binder(m2, m4) - binder(weights @ m2, weights @ m4)
    return replace(many, u=many.u + bias[0], replicas=many.replicas + bias[1:])


def few_samples(study: Study, epsilon: float) -> dict[str, list[Point]]:
    """The points of every method, all on the same samples."""
    few = group(pick(study.points("drift"), epsilon=epsilon), ["states", "sweeps"])
    named = {f"{k['states']} states" + (", sweeps" if k["sweeps"] else ""): p for k, p in few}
    if epsilon == 0:
        named["one Ising chain, sweeps"] = study.points("drift-reference")
    return named


def moment_errors(study: Study) -> str:
    exact = study.points("drift-exact")
    exact = pick(exact, length=max(distinct(exact, "length")))
    rows = []
    for name, points in few_samples(study, 0).items():
        same = pick(points, length=exact[0].parameters["length"])
        errors = [deviation(*pair, "m2") for pair in zip(same, exact, strict=True)]
        rows.append([name, *(with_error(100 * mean, 100 * error) for mean, error in errors)])
    return paragraphs(
        "The error of the mean m2 against free fermions, in percent, at epsilon = 0 and "
        f"L = {exact[0].parameters['length']}:",
        table(["method", *(f"h = {point.parameters['h']:g}" for point in exact)], rows),
    )


def methods(study: Study, epsilon: float) -> dict[str, list[Curve]]:
    """The curves of every method, the paper's first."""
    base = pick(study.points("drift-samples"), epsilon=epsilon)
    named = few_samples(study, epsilon)
    plain = named.pop("8 states")
    if {len(points[0]) for points in named.values()} != {len(plain[0])}:
        raise Missing("drift and drift-reference need the same number of samples")
    many = curves(base)
    found = {"8 states": many}
    if len(base[0]) >= 2 * BATCH:
        found[f"8 states, {BATCH} samples at a time"] = [in_batches(c, base) for c in many]
    for name, points in named.items():
        found[name] = list(map(corrected, many, curves(plain), curves(points)))
    return found


def compare(study: Study) -> str:
    epsilons = distinct(study.points("drift"), "epsilon")
    figure, grid = panels(len(epsilons))
    figure.set_figheight(3.4)
    rows = []
    for epsilon, (axes,) in zip(epsilons, grid, strict=True):
        found = {
            name: {f"{a.length}, {b.length}": crossing(a, b) for a, b in pairwise(lengths)}
            for name, lengths in methods(study, epsilon).items()
        }
        first = found["8 states"]
        for index, (name, style) in enumerate(zip(found, styles(len(found)), strict=True)):
            pairs = found[name]
            shifts = [pairs[pair] - first[pair] if index else "" for pair in pairs]
            rows.append([f"{epsilon:g}", name, *pairs.values(), *shifts])
            x = np.arange(len(pairs)) + 0.08 * (index - (len(found) - 1) / 2)
            y, error = np.array([(c.value, spread(c.replicas)) for c in pairs.values()]).T
            axes.errorbar(x, y, error, label=name, linestyle="", **style)
        axes.axhline(1 / math.e, **GUIDE)
        axes.set_xticks(range(len(first)), list(first))
        axes.set(title=caption({"epsilon": epsilon}), xlabel="lengths", ylabel="$h_c$")
    figure.legend(*grid[0][0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    header = [*(f"h_c, L = {pair}" for pair in first), *(f"shift, {pair}" for pair in first)]
    many, few = (len(study.points(job)[0]) for job in ("drift-samples", "drift"))
    return paragraphs(
        study.figure("drift", figure),
        f"Crossings of U_m under Algo 2: {many} samples at 8 states, the first {few} of them under "
        "the other methods. A shift is the difference from the first row of its epsilon.",
        table(["epsilon", "method", *header], rows),
        moment_errors(study),
    )
