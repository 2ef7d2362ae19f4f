"""Do the crossings of long chains drift for want of samples, or for want of states?

Every method solves the same samples, and the bootstrap resamples them alike for every method. The
difference of two methods' crossings is therefore far better known than either crossing.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mporg_hpc.analysis.curves import Curve, binder_curves
from mporg_hpc.analysis.plots.canvas import GUIDE, caption, panels, styles
from mporg_hpc.analysis.scans import choose_axis, group
from mporg_hpc.analysis.statistics import Floats, spread, with_error
from mporg_hpc.analysis.transitions import brackets, intersect
from mporg_hpc.store import Point

from .study import Missing, Study, paragraphs, table

REFERENCE = "one Ising chain, converged"


class Crossing(NamedTuple):
    value: float
    replicas: Floats

    def __sub__(self, other: "Crossing") -> "Crossing":
        return Crossing(self.value - other.value, self.replicas - other.replicas)

    def __str__(self) -> str:
        return with_error(self.value, spread(self.replicas))


def crossing(short: Curve, long: Curve) -> Crossing:
    found = list(brackets(short, long))
    if len(found) != 1:
        return Crossing(np.nan, np.full(len(short.replicas), np.nan))
    value, _ = intersect(short.x, short.u, long.u, *found[0])
    return Crossing(value, intersect(short.x, short.replicas, long.replicas, *found[0])[0])


def successive(points: Sequence[Point]) -> dict[str, Crossing]:
    curves = binder_curves(points, "m", choose_axis(points, "h"))
    return {f"{a.length}, {b.length}": crossing(a, b) for a, b in pairwise(curves)}


def compare(study: Study) -> str:
    points = study.results("drift").points
    reference = study.results("drift-reference").points
    if reference[0].planned != points[0].planned:
        raise Missing("drift and drift-reference need the same number of samples")
    families = group(points, ["epsilon"])
    figure, grid = panels(len(families))
    rows = []
    for (shared, members), (axes,) in zip(families, grid, strict=True):
        methods = {
            "{states} states".format(**key) + (", swept" if key["sweeps"] else ""): successive(same)
            for key, same in group(members, ["states", "sweeps"])
        }
        if shared["epsilon"] == 0:
            methods[REFERENCE] = successive(reference)
        first = next(iter(methods.values()))
        for index, (name, style) in enumerate(zip(methods, styles(len(methods)), strict=True)):
            found = methods[name]
            shifts = [found[pair] - first[pair] if index else "" for pair in found]
            rows.append([f"{shared['epsilon']:g}", name, *found.values(), *shifts])
            x = np.arange(len(found)) + 0.08 * (index - (len(methods) - 1) / 2)
            y, error = np.array([(c.value, spread(c.replicas)) for c in found.values()]).T
            axes.errorbar(x, y, error, label=name, linestyle="", **style)
        axes.axhline(1 / math.e, **GUIDE)
        axes.set_xticks(range(len(first)), list(first))
        axes.set(title=caption(shared), xlabel="lengths", ylabel="$h_c$")
        axes.legend()
    header = [*(f"h_c, L = {pair}" for pair in first), *(f"shift, {pair}" for pair in first)]
    return paragraphs(
        study.figure("drift", figure),
        f"Crossings of U_m under Algo 2, {points[0].planned} samples. A shift is the difference "
        "from the first row of its epsilon, on the same samples.",
        table(["epsilon", "method", *header], rows),
    )
