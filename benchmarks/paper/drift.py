"""Do the crossings of long chains drift for want of samples, or for want of states?

The paper's method and the converged one run on the same disorder. At epsilon = 0 the answer is
known to be 1/e, which tests the crossings and their extrapolation.

Too few samples could only move a crossing, beyond its error bar, through the bias of U, which is a
ratio of means. That bias falls as 1 / samples; it is measured here at `BATCH` samples.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mporg_hpc.analysis.averages import Levels, values
from mporg_hpc.analysis.curves import Curve, resamplings
from mporg_hpc.analysis.plots.canvas import GUIDE, caption, panels, styles
from mporg_hpc.analysis.scans import choose_axis, distinct
from mporg_hpc.analysis.statistics import binder, with_error
from mporg_hpc.analysis.transitions import limit
from mporg_hpc.store import Point

from .crossing import Crossing, Pair, crossing, curves, effort, label, successive
from .study import Study, paragraphs, pick, table

BATCH = 50
POWERS = 1.0, 0.5  # of 1/L. The second is 1/nu, the slowest drift that scaling allows.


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


def tightened(curve: Curve, check: Point) -> Curve:
    """The curve, moved by what tighter sweeps do to the cumulant at one field."""
    m2, m4 = (Levels.of(check, name) for name in ("m2", "m4"))
    count = len(m2.places)
    weights = np.vstack([np.ones(count), resamplings(curve.length, count)]) / count
    before = binder(weights @ m2.cheap[m2.places], weights @ m4.cheap[m4.places])
    change = binder(weights @ m2.good, weights @ m4.good) - before
    return replace(curve, u=curve.u + change[0], replicas=curve.replicas + change[1:, None])


def tighter_sweeps(study: Study) -> str:
    """The systematic error of the converged crossings."""
    checks, converged = study.points("drift-check"), study.points("drift-converged")
    rows = []
    for epsilon in sorted(distinct(checks, "epsilon")):
        at = {point.parameters["length"]: point for point in pick(checks, epsilon=epsilon)}
        before = [c for c in curves(pick(converged, epsilon=epsilon)) if c.length in at][-2:]
        shift = crossing(*(tightened(c, at[c.length]) for c in before)) - crossing(*before)
        m2 = Levels.of(at[max(at)], "m2")
        changes = np.abs(m2.good / m2.cheap[m2.places] - 1)
        rows.append([f"{epsilon:g}", f"{changes.mean():.3%}", f"{changes.max():.3%}", shift])
    header = ["epsilon", f"mean change of a sample's m2, L = {max(at)}", "largest"]
    return paragraphs(
        f"The first {len(changes)} swept samples of the two longest chains, solved again with more "
        "sweeps, a lower cutoff and larger bonds:",
        table([*header, "shift of their crossing"], rows),
    )


def extrapolated(found: dict[Pair, Crossing], power: float) -> str:
    entries = [
        {"status": "single", "lengths": pair, "error": c.error, **c._asdict()}
        for pair, c in found.items()
        if np.isfinite(c.value)
    ]
    fit = limit(entries, power)
    return with_error(fit["value"], fit["error"]) if len(entries) > 1 else "none"


def compare(study: Study) -> str:
    printed, converged = study.points("drift"), study.points("drift-converged")
    reference = study.points("drift-reference")
    epsilons = sorted(distinct(printed, "epsilon"))
    figure, grid = panels(len(epsilons))
    rows, biases, shifts = [], [], []
    decoupled = successive(curves(reference))
    for epsilon, (axes,) in zip(epsilons, grid, strict=True):
        points = pick(printed, epsilon=epsilon)
        plain = successive(curves(points))
        good = successive(curves(pick(converged, epsilon=epsilon))) if epsilon else decoupled
        if epsilon:
            shift = {pair: good[pair] - decoupled[pair] for pair in good}
            limits = [extrapolated(shift, power) for power in POWERS]
            shifts.append([f"{epsilon:g}", *shift.values(), *limits])
        few = successive([in_batches(curve, points) for curve in curves(points)])
        biases += [abs((few[pair] - plain[pair]).value) for pair in plain]
        methods = {"converged": good, "the paper's method": plain}
        for (name, found), style in zip(methods.items(), styles(2), strict=True):
            limits = [extrapolated(found, power) for power in POWERS]
            rows.append([f"{epsilon:g}", name, *found.values(), *limits])
            x = np.arange(len(found)) + (0.05 if found is plain else -0.05)
            y, error = np.transpose([(c.value, c.error) for c in found.values()])
            axes.errorbar(x, y, error, label=name, linestyle="", **style)
        axes.axhline(1 / math.e, label="1/e", **GUIDE)
        axes.set_xticks(range(len(plain)), [f"{short}, {long}" for short, long in plain])
        axes.set(title=caption({"epsilon": epsilon}), xlabel="lengths", ylabel="$h_c$")
        axes.set_xlim(-0.5, len(plain) - 0.5)
        if axes is not grid[0][0]:
            axes.sharey(grid[0][0])
    grid[0][0].autoscale(axis="y")
    grid[-1][0].legend(loc="lower right")
    counts = " or ".join(map(str, sorted({point.planned for point in printed})))
    header = [*map(label, plain), *(f"limit in L^-{power:g}" for power in POWERS)]
    return paragraphs(
        study.figure("drift", figure),
        f"Crossings of U_m. The paper's method is Algo 2 at 8 states, on {counts} samples.",
        table(["epsilon", "method", *header], rows),
        "Converged crossings, less those of the same disorder at epsilon = 0:",
        table(["epsilon", *header], shifts),
        f"Converged, at epsilon > 0. {effort(converged)}",
        f"Converged, at epsilon = 0, where one Ising chain stands for both. {effort(reference)}",
        f"Runs of {BATCH} samples would bias a crossing by at most {np.nanmax(biases):.4f}.",
    )
