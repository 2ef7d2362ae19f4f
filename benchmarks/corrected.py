"""The time to a 0.5% error of [m2]: corrected, and with the good level on every sample.

    python -m benchmarks.corrected [--pairs N] [--only TEXT] [--sweeps]

Variances and processor times are measured, and the counts follow as in `mporg check --error`.
"""

import argparse
import time
from collections.abc import Sequence
from functools import partial

import numpy as np
import threadpoolctl

from mporg_hpc import ashkin_teller, ising, renormalize
from mporg_hpc.analysis.budget import Scatter, allocate
from mporg_hpc.analysis.statistics import spread
from mporg_hpc.models import Chain

from .timing import header, row

ERROR = 0.005
UNIFORM = {"uniform": [0, 1]}
CASES = {
    "Ising, L = 256": partial(ising().sample, 256, J=UNIFORM, h=UNIFORM),
    "two colors, L = 128": partial(ashkin_teller(2).sample, 128, J=UNIFORM, h=0.368, epsilon=0.5),
}
CHEAP = [
    {"states": states, "group_sites": False, "truncation": cut}
    for states in (4, 8, 16)
    for cut in ("lowest", "widest")
]


def solved(chains: Sequence[Chain], **method: object) -> tuple[np.ndarray, np.ndarray, float]:
    """m2 and the energy of each chain, and the mean seconds."""
    renormalize(chains[0], **method | {"sweeps": 0})  # fills the caches
    start = time.process_time()
    states = (renormalize(chain, gap=False, **method) for chain in chains)
    m2, energy = np.transpose([(state.moments()["m2"], state.energy) for state in states])
    return m2, energy, (time.process_time() - start) / len(chains)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pairs", type=int, default=100)
    parser.add_argument("--sweeps", action="store_true", help="as the good level, for Algo 4")
    parser.add_argument("--only", default="", help="run the cases whose name has this text")
    arguments = parser.parse_args()
    threadpoolctl.threadpool_limits(1)
    for name, draw in CASES.items():
        if arguments.only not in name:
            continue
        chains = [draw(index=index) for index in range(arguments.pairs)]
        good, _, slow = solved(chains, algorithm=4, sweeps=10 * arguments.sweeps)
        header(name, "ms", "bias, %", "samples", "corrected", "seconds", "gain", "its error")
        count = good.var(ddof=1) / (ERROR * good.mean()) ** 2
        row(
            [
                "the good level on every sample",
                1e3 * slow,
                "",
                round(count),
                "",
                count * slow,
                1,
                "",
            ]
        )
        draws = np.random.default_rng(0).integers(len(good), size=(100, len(good)))
        for method in CHEAP + [{"algorithm": 4}] * arguments.sweeps:
            cheap, _, quick = solved(chains, **method)
            best, *replicas = (
                allocate([Scatter.of(cheap[i], good[i], quick, slow)], ERROR, relative=True)
                for i in (slice(None), *draws)
            )
            row([
                ", ".join(f"{key} = {value}".lower() for key, value in method.items()),
                1e3 * quick, 100 * (cheap.mean() / good.mean() - 1), best.samples, best.corrected,
                best.seconds, best.alone / best.seconds,
                spread(np.array([each.alone / each.seconds for each in replicas])),
            ])  # fmt: skip


if __name__ == "__main__":
    main()
