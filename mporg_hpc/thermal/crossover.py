"""Windows as far down in temperature as they converge, and the tree below that.

Both are also taken on a fixed ladder of temperatures, so no value depends on which others were
asked for. Where the windows are right, the tree's distance from them is the measure of its error.
"""

import math
from collections.abc import Callable

import numpy as np

from .ensembles import ENTROPY, HEAT

_LADDER = 4 * 0.5 ** (np.arange(17) / 2)  # of the local energy
_CONVERGED = 0.04  # what the last site of the windows may change; the rest is a few times less
_ROUGH = 0.03  # how far the tree may be from them
_BLEND = 2.0  # the range of temperatures over which the one gives way to the other

Averages = Callable[[np.ndarray], np.ndarray]  # at some temperatures


def window_sites(dimension: int, states: int) -> int:
    """Three sites are the fewest that can show their own convergence."""
    fitting = int(math.log(min(2 * states, 256) + 0.5, dimension))
    return max(fitting, 3 if dimension <= 10 else 2)


def combined(
    windows: Averages, tree: Averages, temperatures: np.ndarray, local_energy: float
) -> tuple[np.ndarray, bool]:
    """The averages, and whether they are rough. `windows` gives those of two sizes."""
    ladder = _LADDER * local_energy
    warm = temperatures > ladder[-1]
    longer, shorter = windows(np.concatenate([ladder, temperatures[warm]]))
    known = longer[:, : len(ladder)]
    converged = _agree(known, shorter[:, : len(ladder)], _CONVERGED)
    ladder = ladder[: max(1, int(np.append(converged, False).argmin()))]

    x = np.clip(np.log(temperatures / ladder[-1]) / math.log(_BLEND), 0, 1)
    share, result = x * x * (3 - 2 * x), np.zeros((len(longer), len(temperatures)))
    result[:, warm] = share[warm] * longer[:, len(known.T) :]
    if not (cold := share < 1).any():
        return result, False
    found = tree(np.concatenate([ladder, temperatures[cold]]))
    result[:, cold] += (1 - share[cold]) * found[:, len(ladder) :]
    known, found = known[:, : len(ladder)], found[:, : len(ladder)]
    # The specific heat of the hottest rungs is Tr H^2 / T^2, so it shows what the tree has lost of
    # the bonds. The other averages count only where the tree takes over.
    lost = abs(found - known)[HEAT, 0] > _ROUGH * known[HEAT, 0] + 1e-12
    return result, bool(lost or not _agree(known, found, _CONVERGED)[-1])


def _agree(right: np.ndarray, other: np.ndarray, tolerance: float) -> np.ndarray:
    """At each temperature: in the entropy, the specific heat and every susceptibility."""
    rows = [ENTROPY, *range(HEAT, len(right), 2)]
    noise = 1e-12 * abs(right[rows]).max(axis=1, keepdims=True)
    return (abs(other - right)[rows] <= tolerance * abs(right[rows]) + noise).all(axis=0)
