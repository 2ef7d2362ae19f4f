"""The cost of a sample through `mporg run`, beside plain dense NumPy and the LAPACK floor.

    python -m benchmarks.speed [--rounds N] [--only WORDS]

Our time is that of the whole process, over its samples: start-up, drawing, the default observables
and the results file count. The floor is what LAPACK alone takes for the sector eigenproblems of the
pairs that were merged: `dsyevr`, for the kept states only.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import scipy.linalg

from mporg_hpc import ashkin_teller, ising
from mporg_hpc.method import Method
from mporg_hpc.models import Chain
from mporg_hpc.rg.block import pair_hamiltonian
from mporg_hpc.rg.leaves import leaves
from mporg_hpc.rg.loop import renormalize_blocks
from mporg_hpc.rg.recipe import Recipe

from .baseline import dense_algo2
from .timing import header, row, seconds

ISING = {"length": 240, "J": {"uniform": [0.5, 2]}, "h": {"uniform": [0.5, 2]}}
COLORS = {"length": 64, "J": {"uniform": [0, 1]}, "h": 0.37, "epsilon": 1}
# name, colors, couplings, states, samples of the run
CASES = [
    ("two colors", 2, COLORS, 8, 2000),
    ("two colors", 2, COLORS, 16, 500),
    ("three colors", 3, COLORS, 8, 2000),
    ("three colors", 3, COLORS, 16, 500),
    ("Ising", 1, ISING, 8, 1000),
    ("Ising", 1, ISING, 16, 200),
    ("Ising", 1, ISING, 32, 20),
    ("Ising, B = 1e-4", 1, ISING | {"B": 1e-4}, 8, 500),
    ("Ising, B = 1e-4", 1, ISING | {"B": 1e-4}, 16, 50),
]


def run_seconds(colors: int, couplings: dict, states: int, samples: int) -> float:
    """The processor time of one `mporg run`, in user and system mode."""
    model = {"name": "ashkin-teller", "colors": colors} if colors > 1 else {"name": "ising"}
    keys = [f"{key} = {value!r}".replace(":", " =") for key, value in (model | couplings).items()]
    rest = f"[method]\nstates = {states}\n[run]\nsamples = {samples}\n"
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job.toml")
        job.write_text("\n".join(["[model]", *keys, rest]))
        command = [
            sys.executable,
            "-m",
            "mporg_hpc",
            "run",
            job,
            "-o",
            job.with_suffix(".h5"),
            "-q",
        ]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def floor_seconds(chain: Chain, states: int) -> float:
    """The time of LAPACK for the kept states of every merged pair."""
    blocks = leaves(chain, states)
    pending, problems = (
        [renormalize_blocks(blocks, False, Recipe.of(Method(states=states))).root],
        [],
    )
    while pending:
        block = pending.pop()
        pending += block.children
        if block.children:
            pair = pair_hamiltonian(*block.children)
            for charge, kept in zip(block.leg.sectors.charges, block.leg.sizes, strict=True):
                if kept:
                    problems.append((pair.dense(pair.sectors.charges.index(charge)).T, kept))
    solve = scipy.linalg.lapack.dsyevr
    return seconds(lambda: [solve(m, range="I", iu=kept)[0] for m, kept in problems], 0.1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=1, help="the least time of each code counts")
    parser.add_argument("--only", default="", help="the chains with this in their name")
    arguments = parser.parse_args()
    header("chain", "states", "samples", "ms", "NumPy, ms", "speed-up", "floor, ms", "over floor")
    for name, colors, couplings, states, samples in CASES:
        if arguments.only not in name:
            continue
        model = ashkin_teller(colors) if colors > 1 else ising()
        chains = [model.sample(index=i, **couplings) for i in range(3 if states < 32 else 1)]
        rounds = [
            (
                run_seconds(colors, couplings, states, samples) / samples,
                np.mean([seconds(partial(dense_algo2, chain, states), 0.2) for chain in chains]),
                np.mean([floor_seconds(chain, states) for chain in chains]),
            )
            for _ in range(arguments.rounds)
        ]
        ours, plain, floor = 1e3 * np.min(rounds, axis=0)
        row([name, states, samples, ours, plain, plain / ours, floor, ours / floor])


if __name__ == "__main__":
    main()
