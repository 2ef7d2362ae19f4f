"""Error against time, beside TeNPy's DMRG: the same samples, on one core.

    python -m benchmarks.versus_dmrg [--samples N] [--plot FILE]

Each code runs a grid of settings, and is credited at every accuracy with its fastest one. TeNPy
gets the conserved charges, both engines, and sites grouped by up to 64 states, as ours are. Our
time runs from the couplings to the energy; TeNPy's leaves out its model and its measurement.
"""

import argparse
import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import threadpoolctl

from mporg_hpc import ashkin_teller, ising, renormalize
from mporg_hpc.method import Method
from mporg_hpc.models import Chain
from mporg_hpc.rg.leaves import leaves
from mporg_hpc.sample import DEFAULT_OBSERVABLES, evaluate

from . import dmrg
from .timing import header, row, seconds

WEAK, STRONG = {"uniform": [0.5, 2]}, {"uniform": [0, 1]}
CASES = {
    "Ising, weak disorder, L = 64": partial(ising().sample, 64, J=WEAK, h=WEAK),
    "Ising, strong disorder, L = 64": partial(ising().sample, 64, J=STRONG, h=STRONG),
    "Ising, weak disorder, L = 240": partial(ising().sample, 240, J=WEAK, h=WEAK),
    "Ising, strong disorder, L = 240": partial(ising().sample, 240, J=STRONG, h=STRONG),
    "two colors, L = 32": partial(ashkin_teller(2).sample, 32, J=STRONG, h=0.37, epsilon=0.5),
}
TARGET = 1e-6
# TeNPy's engine and Lanczos steps, by the states of a site. Two sites of 64 are far slower.
UPDATES = {
    2: [("two-site", 20)],
    16: [("one-site", 15), ("two-site", 30)],
    64: [("one-site", 30)],
}


class Run(NamedTuple):
    """Means over the samples."""

    seconds: float
    error: float
    settings: tuple


def reference(chain: Chain) -> float:
    """Free fermions; for two colors, DMRG at a bond dimension far beyond the grid's."""
    if chain.model.dimension == 2:
        return renormalize(chain, "exact").energy
    return dmrg.ground_energy(leaves(chain, 2), 96)


def our_runs(chains: list[Chain], exact: np.ndarray) -> Iterator[Run]:
    """Algo 2 with 0 to 3 sweeps."""
    grid = (4, 6, 7, 8, 10, 12, 15, 24) if chains[0].model is ising() else (8, 15, 24, 32, 48, 63)
    for states, sweeps in itertools.product(grid, range(4)):
        works = [partial(renormalize, c, 2, states, sweeps=sweeps, gap=False) for c in chains]
        error = np.mean([abs(work().energy / e - 1) for work, e in zip(works, exact, strict=True)])
        yield Run(np.mean([seconds(work, 0.05) for work in works]), error, (states, sweeps))


def tenpy_runs(chains: list[Chain], exact: np.ndarray, group: int) -> Iterator[Run]:
    """DMRG on sites of up to `group` states."""
    blocks = [leaves(chain, group) for chain in chains]
    grid = (4, 8, 16) if chains[0].model is ising() else (8, 16, 32)
    for (engine, lanczos), chi in itertools.product(UPDATES[group], grid):
        histories = [dmrg.sweeps(sample, engine, chi, lanczos) for sample in blocks]
        before = math.inf
        for sweeps in range(1, 5):
            times, energies = np.transpose([next(history) for history in histories])
            error = abs(energies / exact - 1).mean()
            yield Run(times.mean(), error, (group, engine, chi, lanczos, sweeps))
            if error > before / 2 or error < 1e-11:  # further sweeps would gain little
                break
            before = error


def front(runs: list[Run]) -> list[Run]:
    """The runs that no other beats in both time and error, fastest first."""
    best: list[Run] = []
    for run in sorted(runs):
        if not best or run.error < best[-1].error:
            best.append(run)
    return best


def first_to(runs: list[Run], error: float) -> Run:
    """The fastest run with at most this error."""
    return min((run for run in runs if run.error <= error), default=Run(math.nan, math.nan, ()))


def plot(curves: dict[str, dict[str, list[Run]]], path: str) -> None:
    """One panel for each case."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 6), layout="constrained")
    panels = figure.subplots(2, 3, sharey=True).ravel()
    for axes, (name, codes) in zip(panels, curves.items(), strict=False):
        styles = zip(codes.items(), ("#0072B2", "#D55E00", "#009E73"), "os^", strict=True)
        for (label, runs), color, marker in styles:
            times, errors = np.transpose([run[:2] for run in front(runs)])
            axes.loglog(
                times, errors, marker=marker, ms=4, color=color, label=label, ds="steps-post"
            )
        axes.axhline(TARGET, color="0.6", lw=0.8, ls=":")
        axes.set(title=name, xlabel="seconds a sample", ylim=(1e-12, 1e-1))
    for axes in panels[::3]:
        axes.set_ylabel("mean relative error of the energy")
    panels[-1].axis("off")
    panels[-1].legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=3)
    parser.add_argument("--plot", default="versus-dmrg.png")
    parser.add_argument("--only", default="", help="run the cases whose name has this text")
    arguments = parser.parse_args()
    threadpoolctl.threadpool_limits(1)
    header(
        "to reach 1e-6", "ms", "states, sweeps", "with gap and moments, ms", "TeNPy, ms",
        "ratio", "TeNPy grouped, ms", "its settings", "ratio",
    )  # fmt: skip
    curves = {}
    for name, draw in CASES.items():
        if arguments.only not in name:
            continue
        chains = [draw(index=index) for index in range(arguments.samples)]
        exact = np.array([reference(chain) for chain in chains])
        codes = curves[name] = {
            "mporg_hpc": list(our_runs(chains, exact)),
            "TeNPy": list(tenpy_runs(chains, exact, 2)),
            "TeNPy, sites grouped": [r for n in (16, 64) for r in tenpy_runs(chains, exact, n)],
        }
        ours, plain, grouped = (first_to(runs, TARGET) for runs in codes.values())
        whole = math.nan
        if ours.settings:
            method = Method(2, *ours.settings)
            whole = np.mean(
                [seconds(partial(evaluate, c, method, DEFAULT_OBSERVABLES)) for c in chains]
            )
        row([
            name, 1e3 * ours.seconds, ours.settings, 1e3 * whole, 1e3 * plain.seconds,
            plain.seconds / ours.seconds, 1e3 * grouped.seconds, grouped.settings,
            grouped.seconds / ours.seconds,
        ])  # fmt: skip
    plot(curves, arguments.plot)


if __name__ == "__main__":
    main()
