"""Time and memory at many states and on long chains. Each case runs in a process of its own.

python -m benchmarks.sizes
"""

import multiprocessing
import resource

from mporg_hpc import ising
from mporg_hpc.method import Method
from mporg_hpc.sample import DEFAULT_OBSERVABLES, evaluate

from .timing import header, row, seconds

WEAK = {"uniform": [0.5, 2]}
CASES = [
    *((length, Method(states=8)) for length in (240, 2400, 24_000)),
    *((length, Method(sweeps=10)) for length in (240, 600, 2400)),
    (240, Method(states=64)),
    (64, Method(states=128)),
    (1_000_000, Method("sdrg")),
]


def measure(length: int, method: Method) -> tuple[float, float]:
    """The seconds that one critical Ising sample takes, and the peak memory in MB."""
    observables = ("energy", "moments") if method.sweeps else DEFAULT_OBSERVABLES
    taken = seconds(lambda: evaluate(ising().sample(length, J=WEAK, h=WEAK), method, observables))
    return taken, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    header(
        "L", "algorithm", "states", "sweeps", "seconds", "microseconds a site", "peak memory, MB"
    )
    for length, method in CASES:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            taken, peak = pool.apply(measure, (length, method))
        row(
            [
                length,
                method.algorithm,
                method.states,
                method.sweeps,
                taken,
                1e6 * taken / length,
                peak,
            ]
        )


if __name__ == "__main__":
    main()
