"""What Algo 4 gets right on long chains at strong disorder, and what it costs.

python -m benchmarks.responses [accuracy|cost|memory ...] [--cases NAME ...] [--set states=16]
"""

import argparse
import json
import subprocess
import sys
import time
from functools import partial
from typing import Any

import numpy as np
import threadpoolctl

from mporg_hpc import Flag, renormalize

from .references import CASES, KEYS, SEED, measured, right_values
from .timing import header, row, seconds

OF_THE_GAP = int(Flag.GAP_UNRESOLVED | Flag.GAP_UNREFINED)
SPINS = "xx-128", "heisenberg-64", "spin-1-32"  # whose correlations are compared too


def accuracy(names: list[str], samples: int | None, method: dict[str, Any]) -> None:
    """Errors are taken over the samples whose reference carries no flag."""
    header(
        "Chain", "samples", "flagged", "m2, %: bias", "mean", "worst unflagged", "energy",
        "gaps within 25%", "worst unflagged, factor", "mean at L/2, %", "seconds",
    )  # fmt: skip
    for name in names:
        right, start = right_values(name, samples), time.process_time()
        chains = (CASES[name].draw(index=i) for i in range(len(right["m2"])))
        rows = [measured(renormalize(chain, **method), name in SPINS) for chain in chains]
        taken = (time.process_time() - start) / len(rows)
        found = dict(zip(KEYS, np.transpose(rows), strict=True))
        known = right["flags"].astype(int) & ~OF_THE_GAP == 0
        gapped, clean = right["flags"] == 0, found["flags"] == 0
        errors = 100 * (found["m2"] / right["m2"] - 1)
        factors = np.exp(abs(np.log(found["gap"] / right["gap"])))
        half = 100 * (found["half"][known].mean() / right["half"][known].mean() - 1)
        row([
            name, int(known.sum()), int((~clean).sum()), errors[known].mean(),
            abs(errors[known]).mean(), abs(errors[known & clean]).max(initial=0),
            abs(found["energy"] / right["energy"] - 1)[known].mean(),
            f"{(factors[gapped] < 1.25).sum()} of {gapped.sum()}",
            factors[gapped & clean].max(initial=1), half if name in SPINS else "", taken,
        ])  # fmt: skip


def cost(names: list[str], samples: int | None, method: dict[str, Any]) -> None:
    """With the gap and the moments, beside Algo 2 at 16 states from single sites."""

    def solve(chain: Any, **keys: Any) -> None:
        renormalize(chain, **keys).moments()

    header("Chain", "ms a site", "over Algo 2", "a site, over one of L = 128")
    for name in names:
        draw, times = CASES[name].draw, np.zeros(3)
        length, count = draw.args[0], samples or 12
        for i in range(count):
            chain = draw(index=i)
            times[0] += seconds(partial(solve, chain, **method), 0)
            times[1] += seconds(partial(solve, chain, states=16, group_sites=False), 0)
            for j in range(length // 128 if length > 256 else 0):
                short = draw.func(128, **draw.keywords | {"seed": SEED + 1 + j}, index=i)
                times[2] += seconds(partial(solve, short, **method), 0)
        growth = times[0] / times[2] if times[2] else ""
        row([name, 1e3 * times[0] / count / length, times[0] / times[1], growth])


def memory(names: list[str], samples: int | None, method: dict[str, Any]) -> None:
    """The peak of a process that solves the samples one after another, Python included."""
    header("Chain", "MB")
    for name in names:
        code = (
            "from benchmarks.references import CASES, renormalize\n"
            f"for i in range({samples or CASES[name].samples}):\n"
            f"    renormalize(CASES[{name!r}].draw(index=i), **{method!r}).moments()\n"
            # getrusage would include the peak of this process, from before the exec.
            "print(int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 1024)"
        )
        row([name, float(subprocess.check_output([sys.executable, "-c", code]))])


def main() -> None:
    parts = {part.__name__: part for part in (accuracy, cost, memory)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["accuracy"], metavar="|".join(parts))
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=list(CASES))
    parser.add_argument("--samples", type=int)
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=JSON")
    options = parser.parse_args()
    given = (pair.split("=") for pair in options.set)
    method = {"algorithm": 4} | {key: json.loads(value) for key, value in given}
    threadpoolctl.threadpool_limits(1)
    for name in options.parts:
        parts[name](options.cases, options.samples, method)


if __name__ == "__main__":
    main()
