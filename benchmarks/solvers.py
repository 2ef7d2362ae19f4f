"""Algo 3 on both solvers, the crossovers behind `solver = "auto"`, and PETSc's memory.

python -m benchmarks.solvers
"""

import itertools
import resource
from functools import partial

from mporg_hpc import ising, renormalize
from mporg_hpc.linalg.chebyshev import IterativeSpectrum
from mporg_hpc.linalg.lapack import PartialSpectrum
from mporg_hpc.linalg.petsc import PetscSpectrum
from mporg_hpc.linalg.solvers import spectrum_with_resolvent
from mporg_hpc.method import Method
from mporg_hpc.rg.block import Block, merged, pair_hamiltonian
from mporg_hpc.rg.effective import with_effective_channels
from mporg_hpc.rg.leaves import leaves
from mporg_hpc.rg.loop import renormalize_blocks
from mporg_hpc.rg.truncation import truncate

from .timing import header, row, seconds

WEAK = {"uniform": [0.5, 2]}


def algo3() -> None:
    header("states", "L", "lapack, ms", "petsc, ms", "auto / better", "auto / Algo 2")
    for states, length in (4, 240), (8, 240), (16, 240), (24, 64), (32, 64), (48, 30), (64, 24):
        run = partial(renormalize, ising().sample(length, J=WEAK, h=WEAK), states=states)
        works = [partial(run, 3, solver=solver) for solver in ("lapack", "petsc", "auto")]
        works.append(partial(run, 2))
        # Taking turns lets a noisy spell hit all of them alike.
        rounds = [[seconds(work, 0.2) for work in works] for _ in range(3 if states < 64 else 2)]
        lapack, petsc, auto, algo2 = map(min, zip(*rounds, strict=True))
        row([states, length, 1e3 * lapack, 1e3 * petsc, auto / min(lapack, petsc), auto / algo2])


def kept_states() -> None:
    def solve(solver: type, pair: object, states: int) -> None:
        spectrum = solver(pair)
        spectrum.vectors(truncate(pair, spectrum, states).sizes)

    header("states", "largest sector", "dense, ms", "matrix-free, ms", "SLEPc, ms")
    for states in 8, 16, 24, 28, 32, 48, 64:
        chains: list = []
        blocks = leaves(ising().sample(48, J=WEAK, h=WEAK), states)
        renormalize_blocks(blocks, False, Method(states=states), chains.append)
        pairs = [pair_hamiltonian(*two) for chain in chains for two in itertools.pairwise(chain)]
        pair = max(pairs, key=lambda candidate: sum(candidate.dims))
        solvers = PartialSpectrum, IterativeSpectrum, PetscSpectrum
        row(
            [
                states,
                max(pair.dims),
                *(1e3 * seconds(partial(solve, s, pair, states)) for s in solvers),
            ]
        )


def resolvent() -> None:
    def merge(blocks: list[Block], solver: str) -> None:
        before, a, b, after = blocks
        pair = pair_hamiltonian(a, b)
        spectrum = spectrum_with_resolvent(pair, solver)
        kept = truncate(pair, spectrum, len(a.levels))
        block = merged(a, b, pair, kept.sizes, kept.levels, spectrum.vectors(kept.sizes))
        with_effective_channels(before, block, after, spectrum, kept.sizes, -3.0, 8)

    header("one merge of Algo 3: largest sector", "lapack, s", "petsc, s")
    for sites, field in (5, 0), (5, 1e-4), (6, 0), (6, 1e-4):
        blocks = leaves(ising().sample(4 * sites, J=WEAK, h=WEAK, B=field), 2**sites)
        times = [seconds(partial(merge, blocks, solver)) for solver in ("lapack", "petsc")]
        row([max(pair_hamiltonian(*blocks[1:3]).dims), *times])


def memory() -> None:
    header("PETSc merges", "peak memory, MB")
    merges = index = 0
    for goal in 1000, 5000, 10_000:
        while merges < goal:
            chain = ising().sample(60, J=WEAK, h=WEAK, index=(index := index + 1))
            merges += renormalize(chain, 3, 4, solver="petsc").details["petsc_merges"]
        row([merges, f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.1f}"])


if __name__ == "__main__":
    memory()  # first, while the peak is its own
    kept_states()
    resolvent()
    algo3()
