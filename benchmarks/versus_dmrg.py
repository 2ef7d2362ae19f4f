"""Beside the DMRG of block2 and TeNPy: the same samples, on one core.

    python -m benchmarks.versus_dmrg [energy|order|agreement ...] [--samples N] [--plot FILE]

Each code runs a grid of settings, and is credited with the fastest that reaches the goal. The peers
get the conserved charges, grouped sites, and one-site and two-site updates. Our time runs from the
couplings to the result; theirs leaves out building the model and measuring.
"""

import argparse
import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np
import threadpoolctl

from mporg_hpc import renormalize
from mporg_hpc.models import Chain

from . import block2_dmrg, dmrg
from .accuracy import WEAK, colors, critical_ising, exact_m2, heisenberg, timed
from .timing import header, row, seconds

# After each pass or sweep of a peer: its time so far, its energy, and a function that gives m2.
History = Iterator[tuple[float, float, Callable[[], float]]]
PEERS: dict[str, Callable[..., History]] = {"block2": block2_dmrg.passes, "TeNPy": dmrg.history}

# A peer's settings: sites in a group, bond dimension, sites in an update, and for block2 the
# squared residual of its solver, for TeNPy the Lanczos steps.
ENERGY = {
    "Ising, weak disorder, L = 64": (
        critical_ising(64, WEAK),
        [(4, 6, 1, 1e-6), (4, 8, 1, 1e-7), (4, 12, 1, 1e-9), (2, 8, 2, 1e-7), (2, 12, 2, 1e-10)],
        [(4, 8, 1, 15), (4, 16, 1, 15), (6, 12, 1, 30)],
    ),
    "two colors, L = 32": (
        colors(2, 32, 0.5),
        [
            (2, 20, 1, 1e-7),
            (1, 20, 2, 1e-7),
            (1, 32, 2, 1e-8),
            (1, 48, 2, 1e-10),
            (1, 80, 2, 1e-10),
        ],
        [(2, 24, 1, 15), (2, 96, 1, 20)],
    ),
    "Heisenberg, L = 64": (
        heisenberg(64),
        [(4, 8, 2, 1e-7), (4, 12, 1, 1e-8), (2, 12, 2, 1e-8), (2, 32, 2, 1e-11), (4, 32, 2, 1e-12)],
        [(4, 16, 1, 15), (2, 48, 2, 20), (4, 64, 2, 30)],
    ),
}
ORDER = {
    "Ising, L = 256": (
        critical_ising(256),
        [(4, 16, 2, 1e-14), (2, 24, 2, 1e-16)],
        [(4, 16, 2, 30)],
    ),
    "two colors, L = 64": (
        colors(2, 64),
        [(1, 48, 2, 1e-10), (2, 48, 1, 1e-11), (1, 96, 2, 1e-12)],
        [(1, 64, 2, 20)],
    ),
}
# Our settings: the states of the start, the sweeps and the cutoff.
OURS = list(itertools.product((2, 4, 8), (1, 2, 10), (1e-6, 1e-7, 1e-9, 1e-10, 1e-12)))
GOALS = 1e-6, 1e-9
PATIENCE = 150  # times our own time, after which a peer is stopped


class Run(NamedTuple):
    """Means over the samples."""

    seconds: float
    error: float
    settings: tuple


def first_to(runs: list[Run], error: float) -> Run:
    """The fastest run with at most this error."""
    return min((run for run in runs if run.error <= error), default=Run(math.nan, math.nan, ()))


def _our_energies(chains: list[Chain], right: np.ndarray) -> Iterator[Run]:
    for settings in OURS:
        method = dict(zip(("states", "sweeps", "cutoff"), settings, strict=True))
        works = [partial(renormalize, chain, 4, gap=False, **method) for chain in chains]
        error = abs(np.array([work().energy for work in works]) / right - 1).mean()
        yield Run(np.mean([seconds(work, 0.03) for work in works]), error, settings)


def _peer_energies(peer: str, chains: list[Chain], right: np.ndarray, grid: list) -> Iterator[Run]:
    count = 8 if peer == "block2" else 4  # a sweep of TeNPy is two passes
    for settings in grid:
        histories = []
        for chain in chains:
            with closing(PEERS[peer](chain, *settings)) as history:
                histories.append([step[:2] for step in itertools.islice(history, count)])
        for step, (times, energies) in enumerate(np.transpose(histories, (1, 2, 0)), 1):
            yield Run(times.mean(), abs(energies / right - 1).mean(), (*settings, step))


def energy(samples: int, path: str) -> None:
    """The time to a mean relative error. The reference is ours at a cutoff of 1e-14."""
    header("Chain", "Error", "Ours, ms", "block2, ms", "Ratio", "TeNPy, ms", "Ratio", "Settings")
    curves = {}
    for name, (draw, *grids) in ENERGY.items():
        chains = [draw(index=index) for index in range(samples)]
        right = np.array([timed(c, sweeps=10, cutoff=1e-14)[0].energy for c in chains])
        codes = curves[name] = {"mporg_hpc": list(_our_energies(chains, right))}
        for peer, grid in zip(PEERS, grids, strict=False):
            codes[peer] = list(_peer_energies(peer, chains, right, grid))
        for goal in GOALS:
            ours, *others = (first_to(runs, goal) for runs in codes.values())
            cells = [x for run in others for x in (1e3 * run.seconds, run.seconds / ours.seconds)]
            settings = [run.settings for run in (ours, *others)]
            row([name, f"{goal:.0e}", 1e3 * ours.seconds, *cells, settings])
    plot(curves, path)


def _peer_order(peer: str, chains: list[Chain], right: list[float], settings: tuple, limit: float):
    """The mean time, with each sample stopped as soon as it is within 1%; NaN if too many miss."""
    times, misses = [], 0
    for chain, truth in zip(chains, right, strict=True):
        with closing(PEERS[peer](chain, *settings)) as history:
            for spent, _, m2 in history:
                if (reached := abs(m2() / truth - 1) < 0.01) or spent > limit:
                    break
        times.append(spent)
        misses += not reached
        if misses > len(chains) // 10:
            return math.nan
    return float(np.mean(times))


def order(samples: int) -> None:
    """The time to m2 within 1% in nine samples of ten. Ours is Algo 4, at one `states` for all."""
    header("Chain", "Ours, s", "Settings", "block2, s", "Ratio", "TeNPy, s", "Ratio", "Limit, s")
    for name, (draw, *grids) in ORDER.items():
        chains = [draw(index=index) for index in range(samples)]
        right = [exact_m2(chain) for chain in chains]
        runs = []
        for states in 4, 6, 8, 12:
            m2, times = np.transpose([timed(c, algorithm=4, states=states)[1:] for c in chains])
            error = np.sort(abs(m2 / right - 1))[-1 - samples // 10]
            runs.append(Run(times.mean(), error, (states,)))
        ours, cells = first_to(runs, 0.01), []
        limit = PATIENCE * ours.seconds
        for peer, grid in zip(PEERS, grids, strict=False):
            times = [_peer_order(peer, chains, right, settings, limit) for settings in grid]
            best = min((time for time in times if time > 0), default=math.nan)
            cells += [best, best / ours.seconds]
        row([name, ours.seconds, ours.settings, *cells, limit])


def agreement(samples: int) -> None:
    """`sweeps = 10` beside block2 at a large bond dimension, run until its energy stands still."""
    header("Chain", "Energy: worst difference", "m2: mean, %", "worst", "Flagged", "Ours is lower")
    cases = {
        "two colors, epsilon = 0.5, L = 32": (colors(2, 32, 0.5), (1, 120, 2, 1e-14)),
        "two colors, epsilon = 2, L = 32": (colors(2, 32, 2), (1, 120, 2, 1e-14)),
        "Heisenberg, L = 64": (heisenberg(64), (4, 32, 2, 1e-12)),
    }
    for name, (draw, settings) in cases.items():
        rows = []
        for chain in (draw(index=index) for index in range(samples)):
            state, m2, _ = timed(chain, sweeps=10)
            with closing(block2_dmrg.passes(chain, *settings)) as history:
                for (_, before, _), last in itertools.pairwise(history):
                    if abs(last[1] / before - 1) < 1e-11:
                        break
                _, after, measure = last
                rows.append([state.energy / after - 1, m2 / measure() - 1, bool(state.flags)])
        energies, m2s, flagged = np.transpose(rows)
        differences = abs(energies).max(), 100 * abs(m2s).mean(), 100 * abs(m2s).max()
        row([name, *differences, int(flagged.sum()), int((energies > 0).sum())])


def front(runs: list[Run]) -> list[Run]:
    """The runs that no other beats in both time and error, fastest first."""
    best: list[Run] = []
    for run in sorted(runs):
        if not best or run.error < best[-1].error:
            best.append(run)
    return best


def plot(curves: dict[str, dict[str, list[Run]]], path: str) -> None:
    """One panel for each case."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.4), layout="constrained")
    panels = figure.subplots(1, len(curves), sharey=True)
    for axes, (name, codes) in zip(panels, curves.items(), strict=True):
        styles = zip(codes.items(), ("#0072B2", "#D55E00", "#009E73"), "os^", strict=False)
        for (label, runs), color, marker in styles:
            times, errors = np.transpose([run[:2] for run in front(runs)])
            axes.loglog(
                times, errors, marker=marker, ms=4, color=color, label=label, ds="steps-post"
            )
        for goal in GOALS:
            axes.axhline(goal, color="0.6", lw=0.8, ls=":")
        axes.set(title=name, xlabel="seconds a sample", ylim=(1e-12, 1e-2))
    panels[0].set_ylabel("mean relative error of the energy")
    panels[1].legend(frameon=False, loc="lower center", ncols=3, fontsize=8)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["energy", "order", "agreement"])
    parser.add_argument("--samples", type=int, help="3, 10 and 24 by default")
    parser.add_argument("--without-tenpy", action="store_true", help="for the order alone")
    parser.add_argument("--plot", default="versus-dmrg.png")
    options = parser.parse_args()
    threadpoolctl.threadpool_limits(1)
    if options.without_tenpy:
        del PEERS["TeNPy"]
    if "energy" in options.parts:
        energy(options.samples or 3, options.plot)
    if "order" in options.parts:
        order(options.samples or 10)
    if "agreement" in options.parts:
        agreement(options.samples or 24)


if __name__ == "__main__":
    main()
