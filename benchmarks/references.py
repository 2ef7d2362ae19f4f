"""Long chains on which no default was chosen, and their right values, which are cached.

python -m benchmarks.references [CASE ...]      computes what the cache lacks

Free chains are solved as free fermions, and the others by sweeps.
"""

import json
import runpy
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mporg_hpc import ashkin_teller, ising, renormalize, xxz
from mporg_hpc.models import Chain

SEED = 2027
FLAT = {"uniform": [0, 1]}
CACHE = Path(__file__).with_name("cache")


class Case(NamedTuple):
    """`draw(index=i)` gives a sample."""

    draw: Callable[..., Chain]
    samples: int
    free: bool


def _case(model: Any, length: int, samples: int, free: bool, **couplings: Any) -> Case:
    draw = partial(model.sample, length, **{"seed": SEED, "J": FLAT} | couplings)
    return Case(draw, samples, free)


_POTTS = runpy.run_path(str(Path(__file__).parents[1] / "jobs" / "potts.py"))["potts"]()
CASES = {
    "ising-256": _case(ising(), 256, 48, True, seed=31, h=FLAT),
    "two-colors-256": _case(ashkin_teller(2), 256, 48, True, seed=31, h=0.37, epsilon=0),
    "three-colors-128": _case(ashkin_teller(3), 128, 48, True, seed=31, h=0.37, epsilon=0),
    "xx-128": _case(xxz(), 128, 48, True, delta=0),
    "ising-1024": _case(ising(), 1024, 24, True, h=FLAT),
    "two-colors-1024": _case(ashkin_teller(2), 1024, 24, True, h=0.37, epsilon=0),
    "epsilon-0.5": _case(ashkin_teller(2), 64, 48, False, h=0.37, epsilon=0.5),
    "epsilon-1": _case(ashkin_teller(2), 64, 48, False, h=0.37, epsilon=1),
    "epsilon-2": _case(ashkin_teller(2), 64, 48, False, h=0.37, epsilon=2),
    "potts-64": _case(_POTTS, 64, 48, False, h=FLAT),
    "heisenberg-64": _case(xxz(), 64, 48, False),
    "spin-1-32": _case(xxz(1), 32, 24, False),
}
KEYS = "energy", "m2", "gap", "half", "flags"


def measured(state: Any, correlations: bool) -> list[float]:
    """The values of KEYS. `half` is the mean correlation at L/2, or L/2 - 1 for spin 1/2.

    The XX chain has none at even distances.
    """
    distance = state.chain.length // 2 - (state.chain.model.dimension == 2)
    half = state.correlations().mean[distance] if correlations else np.nan
    return [state.energy, state.moments()["m2"], state.gap, float(half), int(state.flags)]


def _solved(case: Case, index: int) -> list[float]:
    chain = case.draw(index=index)
    if not case.free:
        return measured(renormalize(chain, sweeps=10), "delta" in chain.couplings)
    colors = int(np.log2(chain.model.dimension))
    if colors > 1:
        chain = ising().sample(chain.length, J=chain.couplings["J"], h=chain.couplings["h"])
    energy, *others = measured(renormalize(chain, "exact"), "delta" in chain.couplings)
    return [colors * energy, *others]


def right_values(name: str, samples: int | None = None) -> dict[str, np.ndarray]:
    """For each of KEYS, one value a sample."""
    case, path = CASES[name], CACHE / f"{name}.json"
    rows = json.loads(path.read_text()) if path.exists() else []
    samples = samples or case.samples
    while len(rows) < samples:
        rows.append(_solved(case, len(rows)))
        path.write_text("[\n" + ",\n".join(map(json.dumps, rows)) + "\n]\n")
    return dict(zip(KEYS, np.transpose(rows[:samples]), strict=True))


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        right_values(name)
