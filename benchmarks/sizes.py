"""Time and memory at many states and on long chains. Each case runs in a process of its own.

python -m benchmarks.sizes
"""

import argparse
import multiprocessing
import resource

import numpy as np

from mporg_hpc import ising
from mporg_hpc.method import Method
from mporg_hpc.sample import DEFAULT_OBSERVABLES, evaluate

from .timing import header, row, seconds

WEAK, STRONG = {"uniform": [0.5, 2]}, {"uniform": [0, 1]}
CHAINS = {
    "critical, weak": {"J": WEAK, "h": WEAK},
    "critical, strong": {"J": STRONG, "h": STRONG},
    "Griffiths, weak": {"J": WEAK, "h": {"uniform": [1, 2]}},
}
SWEPT = Method(sweeps=10)
CASES = [
    *(("critical, weak", length, Method(precision="double"), 1) for length in (240, 24_000)),
    *(("Griffiths, weak", length, SWEPT, 3) for length in (240, 600, 2400)),
    *(("critical, strong", length, SWEPT, n) for length, n in ((240, 8), (600, 4), (2400, 2))),
    ("critical, weak", 240, Method(states=64), 1),
    ("critical, weak", 64, Method(states=128), 1),
    ("critical, weak", 1_000_000, Method("sdrg"), 1),
]


def measure(name: str, length: int, method: Method, samples: int) -> tuple[float, float, float]:
    """The mean seconds and the mean largest bond of Ising samples, and the peak memory in MB."""
    observables = ("energy", "moments") if method.sweeps else DEFAULT_OBSERVABLES
    bonds = {}

    def solve(index: int) -> None:
        chain = ising().sample(length, index=index, **CHAINS[name])
        bonds[index] = evaluate(chain, method, observables).values.get("largest_bond", np.nan)

    taken = np.mean([seconds(lambda i=i: solve(i), 0.1) for i in range(samples)])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return taken, np.mean(list(bonds.values())), peak


def main() -> None:
    argparse.ArgumentParser(description=__doc__.splitlines()[0]).parse_args()
    header(
        "chain", "L", "algorithm", "states", "sweeps", "samples",
        "seconds", "ms a site", "largest bond", "peak memory, MB",
    )  # fmt: skip
    for case in CASES:
        name, length, method, samples = case
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            taken, bond, peak = pool.apply(measure, case)
        settings = method.algorithm, method.states, method.sweeps
        row([name, length, *settings, samples, taken, 1e3 * taken / length, bond, peak])


if __name__ == "__main__":
    main()
