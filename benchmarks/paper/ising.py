"""The random Ising chain: the energy flow at 32 sites, and the three tables at 240.

A sample's energy scatters by far more than the methods differ. So energies are averaged as
differences from the same sample's exact energy, and the exact mean, known from many more samples,
is added back.
"""

import contextlib
import csv
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mporg_hpc import Flag, plot
from mporg_hpc.analysis.averages import succeeded, values
from mporg_hpc.analysis.report import caveats
from mporg_hpc.analysis.statistics import Estimate, Floats, average, jackknife, with_error
from mporg_hpc.store import Point

from .study import Missing, Study, paragraphs, pick, table

RANGES = [(0.3, 0.4), (0.5, 1.0), (0.5, 2.0), (1.0, 2.0), (2.5, 3.0)]
HEADINGS = [f"h in [{low:g}, {high:g}]" for low, high in RANGES]
FIELDS = [{"uniform": list(bounds)} for bounds in RANGES]
PRINTED_SAMPLES = 1000
# In percent, by algorithm and field range. The paper's text gives only these.
PRINTED_SHIFTS = {(1, 0): 3.8, (1, 4): 4.7, (2, 0): 0.8, (2, 4): 1.2, (3, 0): 0.5, (3, 4): -0.8}

with (Path(__file__).parent / "printed.csv").open() as stream:
    PRINTED = {
        (quantity, int(algorithm), int(states), float(low), float(high)): float(value)
        for quantity, algorithm, states, low, high, value in list(csv.reader(stream))[1:]
    }


class Entry(NamedTuple):
    """Our estimate of a printed number, and the scatter of one sample's contribution to it."""

    mean: float
    error: float
    scatter: float

    def distance(self, printed: float) -> float:
        """In combined standard errors. The paper prints none: its samples scatter as ours do."""
        return (self.mean - printed) / np.hypot(self.error, self.scatter / PRINTED_SAMPLES**0.5)


def unpaired(estimate: Estimate, point: Point) -> Entry:
    return Entry(*estimate, estimate.error * succeeded(point).sum() ** 0.5)


def exact_point(study: Study, length: int, field: object) -> Point:
    (point,) = pick(study.points("exact"), length=length, h=field)
    return point


def paired_energies(study: Study, point: Point) -> tuple[Floats, Floats, Floats]:
    """The point's energies, the exact ones of the same samples, and all the exact ones."""
    exact = exact_point(study, point.parameters["length"], point.parameters["h"])
    if exact.planned < point.planned:
        raise Missing("the job exact has fewer samples than the one that it is compared with")
    known = np.asarray(exact["energy"])
    return values(point, "energy"), known[point.samples[succeeded(point)]], known


def table_points(study: Study) -> dict[tuple[int, int], list[Point]]:
    """By algorithm and states, a point for each field range. An unfinished algorithm has none."""
    rows = {}
    for algorithm in (1, 2, 3):
        with contextlib.suppress(Missing):
            points = study.points(f"tables-algo{algorithm}")
            for states in sorted({point.parameters["states"] for point in points}):
                rows[algorithm, states] = [pick(points, states=states, h=h)[0] for h in FIELDS]
    if not rows:
        raise Missing("none of the jobs tables-algo1, tables-algo2 and tables-algo3 has finished")
    return rows


def comparison(
    study: Study, quantity: str, measure: Callable[[Point], Entry], exact: list[str] | None = None
) -> str:
    rows = (
        [["exact, B = 0", "", exact_point(study, 240, FIELDS[0]).planned, *exact]] if exact else []
    )
    distances: dict[int, list[float]] = {}
    for (algorithm, states), points in table_points(study).items():
        cells = []
        for point, bounds in zip(points, RANGES, strict=True):
            printed, entry = PRINTED[(quantity, algorithm, states, *bounds)], measure(point)
            distance = entry.distance(printed)
            distances.setdefault(algorithm, []).append(abs(distance))
            mark = "**" if abs(distance) > 3 else ""
            ours = with_error(entry.mean, entry.error)
            cells.append(f"{printed:g}<br>{ours}<br>{mark}{distance:+.1f}{mark}")
        counts = sorted({int(succeeded(point).sum()) for point in points})
        rows.append([f"Algo {algorithm}", states, " or ".join(map(str, counts)), *cells])
    verdicts = [
        f"- Algo {algorithm}: {sum(d <= 3 for d in found)} of {len(found)} within 3 standard "
        f"errors; the largest distance is {max(found):.1f}."
        for algorithm, found in distances.items()
    ]
    return paragraphs(
        "Each cell: the printed value, ours, and ours minus printed in combined standard errors.",
        table(["method", "states", "samples", *HEADINGS], rows),
        "\n".join(verdicts),
    )


def exact_row(study: Study, name: str) -> list[str]:
    return [with_error(*average(values(exact_point(study, 240, h), name))) for h in FIELDS]


def energies(study: Study) -> str:
    def measure(point: Point) -> Entry:
        ours, paired, known = paired_energies(study, point)
        shift, exact = average(ours - paired), average(known)
        scatter = np.hypot(known.std(ddof=1), shift.error * len(ours) ** 0.5)
        return Entry(exact.mean + shift.mean, np.hypot(exact.error, shift.error), scatter)

    def robust(point: Point) -> str:
        ours, paired, known = paired_energies(study, point)
        flagged = np.count_nonzero(point["flags"] & Flag.NEAR_POLE)
        return f"{known.mean() + np.median(ours - paired):.2f} ({flagged}/{len(ours)})"

    rows = [[s, *map(robust, row)] for (a, s), row in table_points(study).items() if a == 3]
    means = comparison(study, "energy", measure, exact_row(study, "energy"))
    lead = "Algo 3 by the median of the differences, and how many samples came near a pole:"
    return paragraphs(means, lead, table(["states", *HEADINGS], rows)) if rows else means


def gaps(study: Study) -> str:
    def measure(point: Point) -> Entry:
        return unpaired(average(values(point, "gap")), point)

    # Up to the critical point the gap is set by B, which the exact solution lacks.
    return comparison(study, "gap", measure, ["-"] * 3 + exact_row(study, "gap")[3:])


def ferromagnet_gaps(study: Study) -> str:
    rows = []
    for point in study.points("ferromagnet-gaps"):
        algorithm, states = point.parameters["algorithm"], point.parameters["states"]
        printed, found = PRINTED[("gap", algorithm, states, *RANGES[0])], values(point, "gap")
        entry = unpaired(average(found), point)
        ours, distance = with_error(entry.mean, entry.error), f"{entry.distance(printed):+.1f}"
        tail = f"{np.median(found):.4f}", f"{np.mean(found > 1.2 * np.median(found)):.1%}"
        rows.append([f"Algo {algorithm}", states, len(found), printed, ours, distance, *tail])
    header = ["method", "states", "samples", "printed", "ours", "distance, in errors"]
    return table([*header, "median", "samples 20% above it"], rows)


def binder_table(study: Study) -> str:
    """The printed table holds 1 - <m^4> / (3 <m^2>), without the square."""

    def measure(point: Point) -> Entry:
        moments = values(point, "m2"), values(point, "m4")
        return unpaired(jackknife(lambda m2, m4: 1 - m4 / (3 * m2), *moments), point)

    return comparison(study, "binder_as_printed", measure)


def energy_flow(study: Study) -> str:
    (results,) = study.results("energy-flow")
    figure = study.figure("energy-flow", plot(results, "energy-flow"))
    return paragraphs(figure, f"L = 32, 2 states, {results.points[0].planned} samples.")


def energy_shift(study: Study) -> str:
    points = study.points("energy-shift")
    rows = []
    for algorithm in (1, 2, 3):
        cells = []
        for index, field in enumerate(FIELDS):
            ours, exact, _ = paired_energies(study, pick(points, algorithm=algorithm, h=field)[0])
            cell = with_error(*jackknife(lambda a, b: 100 * (b - a) / b, ours, exact))
            if algorithm == 3:
                cell += f"<br>median {np.median(100 * (exact - ours) / exact):.2f}"
            if printed := PRINTED_SHIFTS.get((algorithm, index)):
                cell += f"<br>printed {printed}"
            cells.append(cell)
        rows.append([f"Algo {algorithm}", *cells])
    return paragraphs(
        f"The final energy above the exact one, in percent ({points[0].planned} samples):",
        table(["method", *HEADINGS], rows),
        *(f"Note: {caveat}." for caveat in caveats(points)),
    )
