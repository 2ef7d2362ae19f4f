"""Algo 3 on both solvers, the crossovers behind `solver = "auto"`, and PETSc's memory.

python -m benchmarks.solvers
"""

import itertools
import resource
from functools import partial

import numpy as np

from mporg_hpc import ashkin_teller, ising, renormalize
from mporg_hpc.linalg import solvers
from mporg_hpc.linalg.solvers.chebyshev import IterativeSpectrum
from mporg_hpc.linalg.solvers.lapack import PartialSpectrum
from mporg_hpc.linalg.solvers.petsc import PetscSpectrum
from mporg_hpc.method import Method
from mporg_hpc.rg.block import merged, pair_hamiltonian
from mporg_hpc.rg.effective import with_effective_channels
from mporg_hpc.rg.leaves import leaves
from mporg_hpc.rg.loop import renormalize_blocks
from mporg_hpc.rg.recipe import Recipe
from mporg_hpc.rg.truncation import truncate

from .timing import header, row, seconds

WEAK = {"uniform": [0.5, 2]}
CHAINS = {
    "Ising": partial(ising().sample, J=WEAK, h=WEAK),
    "two colors": partial(ashkin_teller(2).sample, J={"uniform": [0, 1]}, h=0.37, epsilon=0.5),
}
CASES = [
    *(("Ising", 240, states) for states in (8, 16, 32)),
    ("Ising", 72, 64),
    ("two colors", 64, 32),
    ("two colors", 48, 64),
]
SAMPLES = 3


def algo3() -> None:
    header(
        *("chain", "L", "states", "lapack, s", "petsc, s", "auto, s", "auto over Algo 2"),
        *("at worst", "petsc merges of auto", "difference"),
    )
    for name, length, states in CASES:
        times, merges, difference = np.empty((SAMPLES, 4)), 0, 0.0
        for index in range(SAMPLES):
            run = partial(renormalize, CHAINS[name](length, index=index), states=states)
            found = {}

            def keep(solver: str, run: partial = run, found: dict = found) -> None:
                found[solver] = run(3, solver=solver)

            works = [partial(keep, solver) for solver in ("lapack", "petsc", "auto")]
            times[index] = [seconds(work, 0.3) for work in (*works, partial(run, 2))]
            merges += found["auto"].details["petsc_merges"]
            one, other = (
                np.array([state.energy, state.gap, *state.moments().values()])
                for state in (found["lapack"], found["petsc"])
            )
            difference = max(difference, np.nanmax(abs(one / other - 1)))
        means, worst = times.mean(axis=0), (times[:, 2] / times[:, 3]).max()
        ratios = means[2] / means[3], worst
        row([name, length, states, *means[:3], *ratios, merges / SAMPLES, f"{difference:.0e}"])


def kept_states() -> None:
    def solve(solver: type, pair: object, states: int) -> None:
        spectrum = solver(pair)
        spectrum.vectors(truncate(pair, spectrum, states).sizes)

    header("states", "largest sector", "dense, ms", "matrix-free, ms", "SLEPc, ms")
    for states in 8, 16, 24, 28, 32, 48, 64:
        chains: list = []
        blocks = leaves(CHAINS["Ising"](48), states)
        renormalize_blocks(blocks, False, Recipe.of(Method(states=states)), chains.append)
        pairs = [pair_hamiltonian(*two) for chain in chains for two in itertools.pairwise(chain)]
        pair = max(pairs, key=lambda candidate: sum(candidate.dims))
        kinds = PartialSpectrum, IterativeSpectrum, PetscSpectrum
        row(
            [
                states,
                max(pair.dims),
                *(1e3 * seconds(partial(solve, s, pair, states)) for s in kinds),
            ]
        )


def resolvent() -> None:
    header("resolvent of one merge: largest sector", "lapack, ms", "petsc, ms")
    for sites, field in (4, 0), (4, 1e-4), (5, 0), (5, 1e-4), (6, 0), (6, 1e-4):
        before, a, b, after = leaves(CHAINS["Ising"](4 * sites, B=field), 2**sites)
        pair = pair_hamiltonian(a, b)
        spectrum = solvers.spectrum_for(pair, "auto", 2**sites)
        kept = truncate(pair, spectrum, 2**sites)
        block = merged(a, b, pair, kept.sizes, kept.levels, spectrum.vectors(kept.sizes))
        add = partial(with_effective_channels, before, block, after, pair, kept)
        backends = (solvers.resolvent_for(pair, solver) for solver in ("lapack", "petsc"))
        row([max(pair.dims), *(1e3 * seconds(partial(add, each, -3.0, 8)) for each in backends)])


def memory() -> None:
    header("PETSc merges", "peak memory, MB")
    merges = index = 0
    for goal in 1000, 10_000:
        while merges < goal:
            chain = CHAINS["Ising"](60, index=(index := index + 1))
            merges += renormalize(chain, 3, 4, solver="petsc").details["petsc_merges"]
        row([merges, f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.1f}"])


if __name__ == "__main__":
    memory()  # first, while the peak is its own
    kept_states()
    resolvent()
    algo3()
