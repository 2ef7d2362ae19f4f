"""Accuracy and cost under double precision, against free fermions.

python -m benchmarks.precision gaps|sweeps [--samples 24] [--states 8]
python -m benchmarks.precision figure OUT.h5 -o FIGURE.png     (from jobs/activated.toml)
"""

import argparse
from functools import partial

import matplotlib
import numpy as np

from mporg_hpc import Flag, ashkin_teller, ising, load, renormalize, xxz
from mporg_hpc.analysis.plots.canvas import STYLE, panels, styles
from mporg_hpc.models import Chain

from .timing import header, row, seconds

SEED = 14
CUBE, FLAT = {"power": 3}, {"uniform": [0, 1]}
CASES = {
    "Ising, L = 256, D = 3": (ising, 256, {"J": CUBE, "h": CUBE}),
    "Ising, L = 1,024, D = 1": (ising, 1024, {"J": FLAT, "h": FLAT}),
    "ordered Ising, L = 160": (ising, 160, {"J": FLAT, "h": {"uniform": [0, 0.25]}}),
    "ordered Ising, J = 1, L = 120": (ising, 120, {"J": 1, "h": {"uniform": [0.1, 0.2]}}),
    "XX, L = 256, D = 3": (xxz, 256, {"J": CUBE, "delta": 0}),
    "two colors, L = 256": (ashkin_teller, 256, {"J": FLAT, "h": FLAT, "epsilon": 0}),
}


def chains(case: str, samples: int) -> list[Chain]:
    model, length, couplings = CASES[case]
    return [model().sample(length, seed=SEED, index=i, **couplings) for i in range(samples)]


def free(chain: Chain) -> Chain:
    """One of two uncoupled colors, which has the same gap."""
    if chain.model.dimension == 2:
        return chain
    return ising().sample(chain.length, J=chain.couplings["J"], h=chain.couplings["h"])


def slowdown(chain: Chain, states: int, precision: str) -> tuple[float, float]:
    """The gap, and the time over that of a run in double precision."""
    found: list[float] = []
    solve = partial(renormalize, chain, 4, states)
    taken = seconds(lambda: found.append(solve(precision=precision).gap), 0)
    return found[0], taken / seconds(partial(solve, precision="double"), 0)


def gaps(samples: int, states: int) -> None:
    header("Chain", "smallest gap", "factor: median", "worst", "over 2", "time: median", "worst")
    for case in CASES:
        drawn = chains(case, samples)
        exact = np.array([renormalize(free(chain), "exact").gap for chain in drawn])
        found, times = np.transpose([slowdown(chain, states, "high") for chain in drawn])
        factors = np.exp(abs(np.log(found / exact)))
        accuracy = np.median(factors), factors.max(), np.sum(~(factors < 2))
        row([case, f"{exact.min():.0e}", *accuracy, np.median(times), times.max()])


def sweeps(samples: int, states: int) -> None:
    header("Chain", "mean error of m2, %", "worst unflagged, %", "flagged")
    for case in list(CASES)[:2]:
        drawn = chains(case, samples)
        exact = np.array([renormalize(chain, "exact").moments()["m2"] for chain in drawn])
        swept = (renormalize(chain, 2, states, sweeps=10, gap=False) for chain in drawn)
        found, flags = np.transpose([(state.moments()["m2"], state.flags) for state in swept])
        errors = 100 * abs(found / exact - 1)
        row([case, errors.mean(), errors[flags == 0].max(initial=0), np.sum(flags > 0)])


def figure(results: str, output: str) -> None:
    points = load(results).points
    header("L", "samples", "unresolved", "smallest gap", "mean of -ln(gap) / sqrt(L)", "spread")
    with matplotlib.rc_context(STYLE):
        canvas, ((plain, scaled),) = panels(1, 2)
        for point, style in zip(points, styles(len(points)), strict=True):
            length, gap = point.parameters["length"], np.sort(point["gap"])
            logs, share = -np.log(gap), (np.arange(len(gap)) + 0.5) / len(gap)
            x = logs / np.sqrt(length)
            for axes, values in (plain, logs), (scaled, x):
                axes.plot(values, share, color=style["color"], label=f"L = {length:,}")
            lost = np.sum(point["flags"] & Flag.GAP_UNRESOLVED > 0)
            row([length, len(gap), lost, f"{gap[0]:.0e}", x.mean(), x.std()])
        plain.set(xlabel=r"$-\ln \Delta$", ylabel="share of samples with a smaller gap")
        scaled.set(xlabel=r"$-\ln \Delta \,/\, \sqrt{L}$")
        plain.legend()
        canvas.savefig(output)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["gaps", "sweeps", "figure"])
    parser.add_argument("results", nargs="?")
    parser.add_argument("-o", "--output", default="activated.png")
    parser.add_argument("--samples", type=int, default=24)
    parser.add_argument("--states", type=int, default=8)
    given = parser.parse_args()
    if given.part == "figure":
        figure(given.results, given.output)
    else:
        {"gaps": gaps, "sweeps": sweeps}[given.part](given.samples, given.states)
