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
from matplotlib.axes import Axes

from mporg_hpc.analysis.averages import Levels, values
from mporg_hpc.analysis.collapse import fit_collapse
from mporg_hpc.analysis.curves import Curve, resamplings
from mporg_hpc.analysis.lengths import OMEGA
from mporg_hpc.analysis.plots.canvas import GUIDE, caption, panels, styles
from mporg_hpc.analysis.scans import choose_axis, distinct, group
from mporg_hpc.analysis.statistics import Estimate, binder, with_error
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
    """The curve, moved by what more states do to the cumulant at one field."""
    m2, m4 = (Levels.of(check, name) for name in ("m2", "m4"))
    count = len(m2.places)
    weights = np.vstack([np.ones(count), resamplings(curve.length, count)]) / count
    before = binder(weights @ m2.cheap[m2.places], weights @ m4.cheap[m4.places])
    change = binder(weights @ m2.good, weights @ m4.good) - before
    return replace(curve, u=curve.u + change[0], replicas=curve.replicas + change[1:, None])


def more_states(study: Study) -> str:
    """The systematic error of the converged crossings."""
    checks = study.points("drift-check")
    converged = study.points("drift-converged", "converged-three-colors")
    rows = []
    for shared, members in group(checks, ["colors", "epsilon"]):
        at = {point.parameters["length"]: point for point in members}
        before = [c for c in curves(pick(converged, **shared)) if c.length in at][-2:]
        shift = crossing(*(tightened(c, at[c.length]) for c in before)) - crossing(*before)
        m2 = Levels.of(at[max(at)], "m2")
        changes = np.abs(m2.good / m2.cheap[m2.places] - 1)
        moved = f"{changes.mean():.2%}", f"{changes.max():.2%}"
        rows.append([*shared.values(), max(at), len(changes), *moved, shift])
    header = ["colors", "epsilon", "L", "samples", "mean change of m2", "largest"]
    return paragraphs(
        "The first samples of the two longest chains, solved again with twice the states:",
        table([*header, "shift of their crossing"], rows),
    )


def extrapolated(found: dict[Pair, Crossing], power: float) -> Estimate:
    entries = [
        {"status": "single", "lengths": pair, "error": c.error, **c._asdict()}
        for pair, c in found.items()
        if np.isfinite(c.value)
    ]
    fit = limit(entries, power)
    return Estimate(fit["value"], fit["error"])


def row(found: dict[Pair, Crossing], pairs: Sequence[Pair]) -> list[str]:
    limits = (extrapolated(found, power) for power in POWERS)
    cells = [with_error(*value) if np.isfinite(value.mean) else "none" for value in limits]
    return [str(found.get(pair, "")) for pair in pairs] + cells


def draw(
    axes: Axes, good: dict[Pair, Crossing], plain: dict[Pair, Crossing], fitted: Estimate
) -> None:
    names = "converged", "the paper's method"
    for found, name, style in zip((good, plain), names, styles(2), strict=True):
        x = [1 / math.sqrt(short * long) for short, long in found]
        y, error = np.transpose([(c.value, c.error) for c in found.values()])
        axes.errorbar(x, y, error, label=name, linestyle="", **style)
        if found is good:
            axes.errorbar(0, *fitted, label="scaling fit", mfc="none", **style)
    axes.axhline(1 / math.e, label="1/e", **GUIDE)
    axes.set(xlabel=r"$1 / \sqrt{L_1 L_2}$", ylabel="$h_c$")


def compare(study: Study) -> str:
    printed, converged = study.points("drift"), study.points("drift-converged")
    reference = study.points("drift-reference")
    epsilons = sorted(distinct(printed, "epsilon"))
    figure, grid = panels(len(epsilons))
    rows, biases, shifts, fits = [], [], [], []
    decoupled = successive(curves(reference))
    pairs = sorted({*decoupled, *successive(curves(pick(printed, epsilon=epsilons[0])))})
    for epsilon, (axes,) in zip(epsilons, grid, strict=True):
        points = pick(printed, epsilon=epsilon)
        plain = successive(curves(points))
        lengths = curves(pick(converged, epsilon=epsilon) if epsilon else reference)
        good, fit = successive(lengths), fit_collapse(lengths, True, OMEGA)
        nearest = np.argmin(abs(lengths[0].x - 1 / math.e))
        cells = [with_error(curve.u[nearest], curve.error[nearest]) for curve in lengths]
        fitted = with_error(*fit.critical), with_error(*fit.nu), f"{fit.fit.quality:.2f}"
        fits.append([f"{epsilon:g}", *cells, *fitted])
        if epsilon:
            shifts.append([f"{epsilon:g}", *row({p: good[p] - decoupled[p] for p in good}, pairs)])
        few = successive([in_batches(curve, points) for curve in curves(points)])
        biases += [abs((few[pair] - plain[pair]).value) for pair in plain]
        rows.append([f"{epsilon:g}", "converged", *row(good, pairs)])
        rows.append([f"{epsilon:g}", "the paper's method", *row(plain, pairs)])
        draw(axes, good, plain, fit.critical)
        axes.set_title(caption({"epsilon": epsilon}))
        if axes is not grid[0][0]:
            axes.sharey(grid[0][0])
    grid[0][0].autoscale(axis="y")
    grid[-1][0].legend(loc="lower left")
    counts = " or ".join(map(str, sorted({point.planned for point in printed})))
    header = [*map(label, pairs), *(f"limit in L^-{power:g}" for power in POWERS)]
    return paragraphs(
        study.figure("drift", figure),
        f"Crossings of U_m. The paper's method is Algo 2 at 8 states, on {counts} samples.",
        table(["epsilon", "method", *header], rows),
        f"Converged U_m at h = {lengths[0].x[nearest]:g}, and a scaling fit to all fields:",
        table(["epsilon", *(f"L = {c.length}" for c in lengths), "h_c", "nu", "quality"], fits),
        "Converged crossings, less those of the same disorder at epsilon = 0:",
        table(["epsilon", *header], shifts),
        f"Converged, at epsilon > 0. {effort(converged)}",
        f"Converged, at epsilon = 0, where one Ising chain stands for both. {effort(reference)}",
        f"Runs of {BATCH} samples would bias a crossing by at most {np.nanmax(biases):.4f}.",
    )
