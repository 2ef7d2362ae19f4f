"""Are corrected averages unbiased, and do their error bars cover the truth 68% of the time?

    python -m benchmarks.coverage [--repeats N]

Each repeat is a whole job with its own seed: Algo 2 at 2 states, corrected by exact
diagonalization. The truth is a far larger exact job with yet another seed.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import mporg_hpc
from mporg_hpc.store import Results

from .timing import header, row

MODEL = {
    "name": "ising",
    "length": [4, 8],
    "J": {"uniform": [0, 1]},
    "h": [0.15, 0.3, 0.45, 0.6],
}
SAMPLES, CORRECTED = 160, 40
OBSERVABLES = ("energy", "gap", "m2", "binder_m")


def measured(results: Results) -> dict[str, Any]:
    """By observable, an array (points, 3): the value, its error, and the value uncorrected."""
    points = mporg_hpc.summary(results)["points"]
    found = {
        name: [[p[name].get(k, np.nan) for k in ("mean", "error", "uncorrected")] for p in points]
        for name in OBSERVABLES
    }
    crossing = mporg_hpc.crossings(results)["crossings"][0]
    return found | {"crossing": [[crossing["value"], crossing["error"], np.nan]]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--truth", type=int, default=20_000, help="samples of the exact job")
    arguments = parser.parse_args()

    def run(seed: int, samples: int, **tables: Any) -> dict[str, Any]:
        job = {"model": MODEL, "run": {"samples": samples, "seed": seed}, **tables}
        with tempfile.TemporaryDirectory() as folder:
            return measured(mporg_hpc.run(job, Path(folder) / "out.h5", quiet=True))

    truth = run(0, arguments.truth, method={"algorithm": "exact"})
    levels = {"method": {"states": 2}, "correction": {"samples": CORRECTED, "algorithm": "exact"}}
    repeats = [run(1 + seed, SAMPLES, **levels) for seed in range(arguments.repeats)]
    header(
        "", "repeats", "covered, %", "lowest point", "highest point",
        "worst bias, in its errors", "uncorrected",
    )  # fmt: skip
    for name in truth:
        exact, doubt, _ = np.transpose(truth[name])
        found = np.array([each[name] for each in repeats])
        value, error, uncorrected = np.moveaxis(found[np.isfinite(found[:, 0, 0])], -1, 0)
        covered = 100 * (abs(value - exact) < error).mean(axis=0)
        worst = [
            max(abs(x.mean(axis=0) - exact) / np.hypot(doubt, x.std(axis=0) / np.sqrt(len(x))))
            for x in (value, uncorrected)
        ]
        row([name, len(value), covered.mean(), covered.min(), covered.max(), *worst])


if __name__ == "__main__":
    main()
