"""The time to a 0.5% error of [m2]: corrected, with sweeps on every sample, and with DMRG.

    python -m benchmarks.corrected [--pairs N] [--only TEXT] [--dmrg N]

Variances and processor times are measured, and the counts follow as in `mporg check --error`.
DMRG, which needs the `bench` extra, is timed only until its energy is right to 1e-6.
"""

import argparse
import itertools
import time
from collections.abc import Sequence
from functools import partial

import numpy as np
import threadpoolctl

from mporg_hpc import ashkin_teller, ising, renormalize
from mporg_hpc.analysis.budget import Scatter, allocate
from mporg_hpc.analysis.statistics import spread
from mporg_hpc.models import Chain
from mporg_hpc.rg.leaves import leaves

from .timing import header, row

ERROR = 0.005
UNIFORM = {"uniform": [0, 1]}
CASES = {
    "Ising, L = 256": partial(ising().sample, 256, J=UNIFORM, h=UNIFORM),
    "two colors, L = 64": partial(ashkin_teller(2).sample, 64, J=UNIFORM, h=0.368, epsilon=0.5),
}
CHEAP = [
    {"states": states, "group_sites": grouped} for states in (4, 8, 16) for grouped in (True, False)
]


def solved(chains: Sequence[Chain], **method: object) -> tuple[np.ndarray, np.ndarray, float]:
    """m2 and the energy of each chain, and the mean seconds."""
    renormalize(chains[0], **method | {"sweeps": 0})  # fills the caches
    start = time.process_time()
    states = (renormalize(chain, gap=False, **method) for chain in chains)
    m2, energy = np.transpose([(state.moments()["m2"], state.energy) for state in states])
    return m2, energy, (time.process_time() - start) / len(chains)


def dmrg_seconds(chain: Chain, energy: float) -> tuple[float, float]:
    """TeNPy at the fastest settings of versus_dmrg.py: its time, and the error that it reached."""
    from . import dmrg

    chi = 16 if chain.model.dimension == 2 else 32
    for seconds, found in itertools.islice(dmrg.sweeps(leaves(chain, 16), "two-site", chi, 30), 6):
        if (error := abs(found / energy - 1)) < 1e-6:
            return seconds, error
    return seconds, error


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pairs", type=int, default=100)
    parser.add_argument("--dmrg", type=int, default=0, metavar="N", help="samples for TeNPy")
    parser.add_argument("--only", default="", help="run the cases whose name has this text")
    arguments = parser.parse_args()
    threadpoolctl.threadpool_limits(1)
    for name, draw in CASES.items():
        if arguments.only not in name:
            continue
        chains = [draw(index=index) for index in range(arguments.pairs)]
        good, energy, slow = solved(chains, sweeps=10)
        header(name, "ms", "bias, %", "samples", "corrected", "seconds", "gain", "its error")
        count = good.var(ddof=1) / (ERROR * good.mean()) ** 2
        row(["sweeps = 10 on every sample", 1e3 * slow, "", round(count), "", count * slow, 1, ""])
        draws = np.random.default_rng(0).integers(len(good), size=(100, len(good)))
        for method in CHEAP + [{"algorithm": "sdrg"}] * name.startswith("Ising"):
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
        if arguments.dmrg:
            times, errors = np.transpose(list(map(dmrg_seconds, chains, energy[: arguments.dmrg])))
            label = f"DMRG on every sample; worst energy {errors.max():.0e}"
            seconds = times.mean()
            row([label, 1e3 * seconds, "", round(count), "", count * seconds, slow / seconds, ""])


if __name__ == "__main__":
    main()
