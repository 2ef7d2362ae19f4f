"""Fit the laws of the random-singlet phase to the results of jobs/random-singlet.toml.

On a ring of L sites, distances enter as chords, d(r) = (L / pi) sin(pi r / L):

    mean correlation     C(r) ~ d(r)^-2
    mean entropy         S(l) = (ln 2 / 3) ln d(l) + constant

Errors come from a jackknife over whole samples, since all distances share their disorder.
"""

import argparse
import math
from collections.abc import Callable

import matplotlib
import numpy as np

from mporg_hpc import load
from mporg_hpc.analysis.averages import values
from mporg_hpc.analysis.plots.canvas import GUIDE, STYLE, draw, panels, styles
from mporg_hpc.analysis.scans import text
from mporg_hpc.analysis.statistics import Estimate, Floats, average, jackknife, with_error
from mporg_hpc.store import Point


def chord(r: Floats, length: int) -> Floats:
    return length / np.pi * np.sin(np.pi * r / length)


def slope(x: Floats, samples: Floats, transform: Callable[[Floats], Floats]) -> Estimate:
    """The least-squares slope of transform(mean of the samples) against x."""
    weights = (x - x.mean()) / ((x - x.mean()) ** 2).sum()
    return jackknife(lambda means: transform(means) @ weights, samples)


def fits(point: Point, shortest: int) -> dict[str, Estimate]:
    """Each fit keeps to one parity of the distance: singlets join only opposite sublattices."""
    length = point.parameters["length"]
    odd = np.arange(shortest | 1, length // 2 + 1, 2)
    x = np.log(chord(odd, length))
    mean = values(point, "correlation_m")[:, odd]
    return {
        "exponent of the mean correlation (theory: -2)": slope(x, mean, np.log),
        f"slope of the entropy (theory: {math.log(2) / 3:.4f})": slope(
            x, values(point, "entropy")[:, odd - 1], lambda entropy: entropy
        ),
    }


def save_figure(point: Point, path: str) -> None:
    length = point.parameters["length"]
    figure, ((left, right),) = panels(1, 2)
    for first, name, style in zip((1, 2), ("odd", "even"), styles(2), strict=True):
        r = np.arange(first, length // 2 + 1, 2)
        d = chord(r, length)
        look = {**style, "linestyle": "", "label": name}
        correlation = average(values(point, "correlation_m")[:, r])
        entropy = average(values(point, "entropy")[:, r - 1])
        draw(left, d, correlation, look)
        draw(right, d, entropy, look)
        if first == 1:  # the laws, through the middle point
            at = len(r) // 2
            left.plot(d, correlation.mean[at] * (d / d[at]) ** -2, label="$d^{-2}$", **GUIDE)
            law = entropy.mean[at] + math.log(2) / 3 * np.log(d / d[at])
            right.plot(d, law, label=r"$(\ln 2 / 3) \ln d$", **GUIDE)
    left.set(yscale="log", ylabel=r"mean of $(-1)^r \langle S^z_i S^z_{i+r} \rangle$")
    right.set(ylabel="mean entropy (nats)")
    for axes in (left, right):
        axes.set(xscale="log", xlabel="chord distance $d$")
        axes.legend()
    figure.savefig(path, dpi=150)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("results", metavar="OUT.h5")
    parser.add_argument("-o", "--output", metavar="FILE", help="a figure of the last point")
    parser.add_argument("--shortest", type=int, nargs="+", default=[3, 5, 9], metavar="R")
    args = parser.parse_args()
    results = load(args.results)
    for point in results.points:
        scanned = [f"{key} = {text(point.parameters[key])}" for key in results.scanned]
        print(*scanned, f"{len(point.samples)} samples", sep=", ")
        for shortest in args.shortest:
            for name, estimate in fits(point, shortest).items():
                print(f"  from r = {shortest}, {name}: {with_error(*estimate)}")
    if args.output:
        with matplotlib.rc_context(STYLE):
            save_figure(results.points[-1], args.output)


if __name__ == "__main__":
    main()
