"""What `sweeps = 10` gets right on long chains at strong disorder, and what it costs.

python -m benchmarks.accuracy [order|singlets|states|gap ...] [--samples 24]
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mporg_hpc import ashkin_teller, ising, renormalize, xxz
from mporg_hpc.models import Chain

from .timing import header, row, seconds

SEED = 2026  # no default was chosen on these samples
WEAK, STRONG = {"uniform": [0.5, 2]}, {"uniform": [0, 1]}


def critical_ising(length: int, disorder: Any = STRONG) -> Callable[..., Chain]:
    return partial(ising().sample, length, J=disorder, h=disorder, seed=SEED)


def colors(count: int, length: int, epsilon: float = 0) -> Callable[..., Chain]:
    sample = ashkin_teller(count).sample
    return partial(sample, length, J=STRONG, h=0.37, epsilon=epsilon, seed=SEED)


def heisenberg(length: int) -> Callable[..., Chain]:
    return partial(xxz().sample, length, J=STRONG, seed=SEED)


def exact_m2(chain: Chain) -> float:
    """By free fermions. At epsilon = 0, each color is an Ising chain of its own."""
    one = ising().sample(chain.length, J=chain.couplings["J"], h=chain.couplings["h"])
    return renormalize(one, "exact").moments()["m2"]


def timed(chain: Chain, budget: float = 0, **method: Any) -> tuple[Any, float, float]:
    """The state, its m2, and the seconds for both."""
    found: list[Any] = []

    def solve() -> None:
        state = renormalize(chain, **{"gap": False} | method)
        found[:] = state, state.moments()["m2"]

    taken = seconds(solve, budget)
    return found[0], found[1], taken


def order(samples: int) -> None:
    header(
        "Chain", "Algo 2: mean error of m2, %", "worst", "sweeps: mean, %", "worst",
        "worst unflagged", "flagged", "largest bond, mean", "seconds", "over Algo 2",
    )  # fmt: skip
    cases = {
        "Ising, L = 256": critical_ising(256),
        "two colors, L = 64": colors(2, 64),
        "two colors, L = 128": colors(2, 128),
        "three colors, L = 32": colors(3, 32),
    }
    for name, draw in cases.items():
        rows = []
        for chain in (draw(index=i) for i in range(samples)):
            right = exact_m2(chain)
            _, rough, quick = timed(chain, 0.03)
            state, m2, slow = timed(chain, sweeps=10)
            errors = 100 * abs(np.array([rough, m2]) / right - 1)
            rows.append([*errors, bool(state.flags), state.details["largest_bond"], slow, quick])
        rough, swept, flagged, bond, slow, quick = np.transpose(rows)
        errors = rough.mean(), rough.max(), swept.mean(), swept.max()
        unflagged = swept[flagged == 0].max(initial=0)
        cost = slow.mean(), slow.sum() / quick.sum()
        row([name, *errors, unflagged, int(flagged.sum()), bond.mean(), *cost])


def _pairs(state: Any) -> np.ndarray:
    """4 <Sz Sz> of all pairs, at a cost quadratic in the length."""
    values = np.zeros((state.chain.length,) * 2)

    def collect(i: np.ndarray, j: np.ndarray, block: np.ndarray) -> None:
        values[np.ix_(i, j)] = 4 * block

    state._pairs(state.chain.model.operators["Sz"], collect, None, None)
    return values


def singlets(samples: int) -> None:
    draw = partial(xxz().sample, J={"power": 2}, delta=0, seed=SEED)
    header("XX, L = 120, with the gap: within 1e-3", "median", "worst", "seconds")
    errors, times = [], []
    for chain in (draw(120, index=i) for i in range(samples)):
        state, _, taken = timed(chain, sweeps=10, gap=True)
        errors.append(abs(_pairs(state) - _pairs(renormalize(chain, "exact"))).max())
        times.append(taken)
    within = sum(error < 1e-3 for error in errors)
    row([f"{within} of {samples}", float(np.median(errors)), max(errors), float(np.mean(times))])

    header("XX ring, L = 64: worst cut of the mean entropy, %", "of a sample, nats", "flagged")
    rings = [draw(64, index=i, boundary="periodic") for i in range(samples)]
    found, right, flagged = [], [], 0
    for ring in rings:
        state = renormalize(ring, sweeps=10, gap=False)
        found.append(state.entropy())
        right.append(renormalize(ring, "exact").entropy())
        flagged += bool(state.flags)
    worst = 100 * abs(np.mean(found, axis=0) / np.mean(right, axis=0) - 1).max()
    row([worst, abs(np.subtract(found, right)).max(), flagged])


def states(samples: int) -> None:
    """Sample i is solved at two of the values of `states` from 4 to 32, and each value is met."""
    header("Chain", "largest change of m2 with `states`, %", "flagged")
    for name, draw in ("Ising, L = 256", critical_ising(256)), ("two colors", colors(2, 64)):
        changes, flagged = [0.0], 0
        for i in range(samples):
            found = [timed(draw(index=i), states=n, sweeps=10) for n in (4 + i % 29, 32 - i % 29)]
            if found[0][0].flags or found[1][0].flags:
                flagged += 1
            else:
                changes.append(100 * abs(found[0][1] / found[1][1] - 1))
        row([name, max(changes), flagged])


def gap(samples: int) -> None:
    header("Chain", "ground state, s", "with the gap, over that")
    cases = {
        "Ising, weak, L = 64": critical_ising(64, WEAK),
        "Ising, weak, L = 256": critical_ising(256, WEAK),
        "Ising, strong, L = 64": critical_ising(64),
        "two colors, L = 32": colors(2, 32, 0.5),
        "Heisenberg, L = 64": heisenberg(64),
    }
    for name, draw in cases.items():
        chains = [draw(index=i) for i in range(samples)]
        times = [[timed(c, sweeps=10, gap=gap)[2] for gap in (False, True)] for c in chains]
        alone, both = np.mean(times, axis=0)
        row([name, alone, both / alone])


def main() -> None:
    parts = {part.__name__: part for part in (order, singlets, states, gap)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="|".join(parts))
    parser.add_argument("--samples", type=int, default=24)
    options = parser.parse_args()
    for name in options.parts:
        parts[name](options.samples)


if __name__ == "__main__":
    main()
