"""The Ashkin-Teller chains: the paper's run times, and its Binder cumulants at epsilon = 2."""

from collections.abc import Sequence

import numpy as np

from mporg_hpc import plot
from mporg_hpc.analysis.curves import binder_curves
from mporg_hpc.analysis.scans import choose_axis, distinct, group
from mporg_hpc.analysis.statistics import with_error
from mporg_hpc.analysis.transitions import dip, find_transitions
from mporg_hpc.store import Point

from .study import Study, paragraphs, pick, table

PRINTED_SECONDS = {1: (1980, 2476), 2: (2315, 2829), 3: (3386, 23203)}  # over the fields


def run_times(study: Study) -> str:
    points = study.points("run-times")
    solvers = distinct(points, "solver")
    rows = []
    for algorithm, (low, high) in PRINTED_SECONDS.items():
        cells = []
        for solver in solvers:
            ours, first = (
                np.array([np.mean(p["seconds"]) for p in pick(points, algorithm=a, solver=solver)])
                for a in (algorithm, 1)
            )
            spent = f"{1e3 * ours.min():.0f} to {1e3 * ours.max():.0f} ms"
            cells.append(f"{spent} ({ours.mean() / first.mean():.2f})")
        rows.append([f"Algo {algorithm}", f"{low} to {high} s", *cells])
    return paragraphs(
        f"Two colors, epsilon = 1, 8 states, over the fields. Ours is for one sample of "
        f"{points[0].parameters['length']} sites (mean of {points[0].planned}); in brackets, "
        "relative to Algo 1.",
        table(["method", "printed, for a whole run", *(f"solver = {s}" for s in solvers)], rows),
    )


def crossing_table(points: Sequence[Point], key: str) -> str:
    """A row for each value of `key` and each cumulant; a column for each pair of lengths."""
    found = find_transitions(points, choose_axis(points, "h"))["crossings"]
    pairs = sorted({tuple(entry["lengths"]) for entry in found})
    rows: dict[tuple[float, str], dict[tuple[int, ...], list[str]]] = {}
    for entry in found:
        row = rows.setdefault((entry["parameters"][key], entry["observable"][-1]), {})
        cell = "none" if entry["status"] == "none" else with_error(entry["value"], entry["error"])
        row.setdefault(tuple(entry["lengths"]), []).append(cell)
    return table(
        [key, "cumulant", *(f"h_c, L = {short}, {long}" for short, long in pairs)],
        [
            [f"{value:g}", f"U_{name}", *(", ".join(row.get(pair, "-")) for pair in pairs)]
            for (value, name), row in sorted(rows.items())
        ],
    )


def dip_table(points: Sequence[Point]) -> str:
    axis = choose_axis(points, "h")
    rows = []
    for shared, members in group(points, ["algorithm"]):
        for name in "mp":
            cells = []
            for curve in binder_curves(members, name, axis):
                lowest = curve.u.argmin()
                mark = "**" if any(dip(curve)) else ""
                cells.append(mark + with_error(curve.u[lowest], curve.error[lowest]) + mark)
            rows.append([shared["algorithm"], f"U_{name}", *cells])
    lengths = sorted(distinct(points, "length"))
    return table(["algorithm", "cumulant", *(f"L = {length}" for length in lengths)], rows)


def binder_section(study: Study, job: str) -> str:
    (results,) = study.results(job)
    first = results.points[0]
    return paragraphs(
        study.figure(job, plot(results, "binder")),
        f"{first.parameters['states']} states, {first.planned} samples. The lowest value of each "
        "curve; in bold, a dip (3 standard errors below zero):",
        dip_table(results.points),
        crossing_table(results.points, "algorithm"),
    )


def binder_two_colors(study: Study) -> str:
    return binder_section(study, "binder-two-colors")


def binder_three_colors(study: Study) -> str:
    return binder_section(study, "binder-three-colors")


def dip_two_colors(study: Study) -> str:
    points = study.points("dip-two-colors")
    curves = binder_curves(points, "m", choose_axis(points, "h"))
    return paragraphs(
        f"U_m under Algo 1 at 4 states, epsilon = 2, {points[0].planned} samples:",
        table(
            ["L", *(f"h = {h:g}" for h in curves[0].x)],
            [[curve.length, *map(with_error, curve.u, curve.error)] for curve in curves],
        ),
    )
