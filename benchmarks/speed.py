"""The cost of one sample, beside plain dense NumPy and beside the LAPACK floor.

    python -m benchmarks.speed [--samples N] [--quick]

The floor is what LAPACK alone takes for the sector eigenproblems of the pairs that were merged:
`dsyevr`, for the kept states only. Our time includes drawing the sample and measuring the moments.
"""

import argparse
from functools import partial
from typing import Any

import scipy.linalg

from mporg_hpc import Model, ashkin_teller, ising
from mporg_hpc.method import Method
from mporg_hpc.rg.block import pair_hamiltonian
from mporg_hpc.rg.leaves import leaves
from mporg_hpc.rg.loop import renormalize_blocks
from mporg_hpc.sample import DEFAULT_OBSERVABLES, evaluate

from .baseline import dense_algo2
from .timing import header, row, seconds

ISING = {"length": 240, "J": {"uniform": [0.5, 2]}, "h": {"uniform": [0.5, 2]}}
COLORS = {"length": 64, "J": {"uniform": [0, 1]}, "h": 0.37, "epsilon": 0.5}
CASES = [
    *(("Ising, L = 240", ising(), ISING, states) for states in (8, 16, 32)),
    ("two colors, L = 64", ashkin_teller(2), COLORS, 8),
    ("three colors, L = 64", ashkin_teller(3), COLORS, 16),
    *(("Ising, B = 1e-4", ising(), ISING | {"B": 1e-4}, states) for states in (8, 16, 32)),
]


def one_sample(model: Model, couplings: dict[str, Any], index: int, method: Method) -> None:
    """All that a rank does for one sample."""
    evaluate(model.sample(index=index, **couplings), method, DEFAULT_OBSERVABLES)


def floor_seconds(model: Model, couplings: dict[str, Any], index: int, states: int) -> float:
    """The time of LAPACK for the kept states of every merged pair."""
    blocks = leaves(model.sample(index=index, **couplings), states)
    pending, problems = [renormalize_blocks(blocks, False, Method(states=states)).root], []
    while pending:
        block = pending.pop()
        pending += block.children
        if block.children:
            pair = pair_hamiltonian(*block.children)
            for charge, kept in zip(block.leg.sectors.charges, block.leg.sizes, strict=True):
                if kept:
                    problems.append((pair.dense(pair.sectors.charges.index(charge)).T, kept))
    solve = scipy.linalg.lapack.dsyevr
    return seconds(lambda: [solve(matrix, range="I", iu=kept)[0] for matrix, kept in problems])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="leave out 32 states")
    arguments = parser.parse_args()
    header("chain", "states", "ms", "NumPy, ms", "speed-up", "floor, ms", "over floor")
    for name, model, couplings, states in CASES:
        if arguments.quick and states > 16:
            continue
        ours = plain = floor = 0.0
        for index in range(arguments.samples):
            ours += seconds(partial(one_sample, model, couplings, index, Method(states=states)))
            plain += seconds(partial(dense_algo2, model.sample(index=index, **couplings), states))
            floor += floor_seconds(model, couplings, index, states)
        ms = 1000 / arguments.samples
        row([name, states, ours * ms, plain * ms, plain / ours, floor * ms, ours / floor])


if __name__ == "__main__":
    main()
