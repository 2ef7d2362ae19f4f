"""Are corrected averages unbiased, and do their error bars cover the truth 68% of the time?

    python -m benchmarks.coverage [--repeats N]

Each repeat is a whole job with its own seed: Algo 2 at 2 states, corrected by exact
diagonalization. The truth comes from dense matrices built here, on far more samples.
"""

import argparse
import tempfile
from functools import reduce
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import threadpoolctl

import mporg_hpc
from mporg_hpc.analysis.statistics import average, binder, jackknife
from mporg_hpc.analysis.transitions import intersect

from .timing import header, row

LENGTHS, FIELDS = [3, 6], [0.12, 0.3, 0.6]
JOB = {
    "model": {"name": "ising", "length": LENGTHS, "J": {"uniform": [0, 1]}, "h": FIELDS},
    "method": {"states": 2},
    "correction": {"samples": 30, "algorithm": "exact"},
}
SAMPLES = 300
OBSERVABLES = ("energy", "gap", "m2", "binder_m")


def measured(seed: int) -> dict[str, Any]:
    """By observable and point: the value, its error, and the value uncorrected."""
    with tempfile.TemporaryDirectory() as folder:
        job = JOB | {"run": {"samples": SAMPLES, "seed": seed}}
        results = mporg_hpc.run(job, Path(folder) / "out.h5", quiet=True)
        points = mporg_hpc.summary(results)["points"]
        crossing = mporg_hpc.crossings(results)["crossings"][0]
    found = {
        name: [[p[name][key] for key in ("mean", "error", "uncorrected")] for p in points]
        for name in OBSERVABLES
    }
    return found | {"crossing": [[crossing["value"], crossing["error"], np.nan]]}


def diagonalized(bonds: np.ndarray, h: float) -> list[tuple[float, float]]:
    """The averages of OBSERVABLES with their errors, in the basis where the field is diagonal."""
    length = bonds.shape[1] + 1

    def on(site: int, matrix: Any) -> np.ndarray:
        return reduce(np.kron, [matrix if i == site else np.eye(2) for i in range(length)])

    flips = [on(i, np.array([[0, 1], [1, 0]])) for i in range(length)]
    fields = [on(i, np.diag([1, -1])) for i in range(length)]
    even = reduce(np.matmul, fields).diagonal() > 0

    def hamiltonians(rows: np.ndarray) -> np.ndarray:
        block = np.ix_(rows, rows)
        pairs = np.array([(a @ b)[block] for a, b in pairwise(flips)])
        return -np.tensordot(bonds, pairs, 1) - h * sum(fields)[block]

    levels, vectors = np.linalg.eigh(hamiltonians(even))
    gap = np.linalg.eigvalsh(hamiltonians(~even))[:, 0] - levels[:, 0]
    squared = np.linalg.matrix_power(sum(flips) / length, 2)[np.ix_(even, even)]
    image = vectors[:, :, 0] @ squared
    m2, m4 = (image * vectors[:, :, 0]).sum(axis=1), (image**2).sum(axis=1)
    return [average(levels[:, 0]), average(gap), average(m2), jackknife(binder, m2, m4)]


def true_values(samples: int) -> dict[str, Any]:
    """By observable and point: the value and its error."""
    rng = np.random.default_rng(0)
    disorder = [rng.random((samples, length - 1)) for length in LENGTHS]
    table = np.array([diagonalized(bonds, h) for bonds in disorder for h in FIELDS])
    short, long = table[:, -1, 0].reshape(2, -1)
    crossing, _ = intersect(np.array(FIELDS), short, long, 0, len(FIELDS) - 1)
    truth = dict(zip(OBSERVABLES, table.swapaxes(0, 1), strict=True))
    return truth | {"crossing": [[crossing, np.nan]]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=150)
    parser.add_argument("--truth", type=int, default=50_000, help="samples behind the true values")
    arguments = parser.parse_args()
    threadpoolctl.threadpool_limits(1)
    truth = true_values(arguments.truth)
    repeats = [measured(seed) for seed in range(arguments.repeats)]
    header(
        "", "repeats", "covered, %", "lowest point", "highest point",
        "worst bias, in its errors", "uncorrected",
    )  # fmt: skip
    for name in truth:
        exact, doubt = np.transpose(truth[name])
        found = np.array([each[name] for each in repeats])
        value, error, uncorrected = np.moveaxis(found[np.isfinite(found[:, 0, 0])], -1, 0)
        # The true crossing has the error of a repeat with that many samples.
        doubt = np.nan_to_num(doubt, nan=error.mean() * np.sqrt(SAMPLES / arguments.truth))
        covered = 100 * (abs(value - exact) < error).mean(axis=0)
        worst = [
            max(abs(x.mean(axis=0) - exact) / np.hypot(doubt, x.std(axis=0) / np.sqrt(len(x))))
            for x in (value, uncorrected)
        ]
        row([name, len(value), covered.mean(), covered.min(), covered.max(), *worst])


if __name__ == "__main__":
    main()
