"""Which levels of a pair are kept. All tolerances follow the pair's own energy scale."""

import math
from typing import NamedTuple

import numpy as np

from ..linalg.portable import Hamiltonian
from ..linalg.spectrum import Spectrum

RESOLUTION = 1e-13  # levels closer than this are equal: their difference is rounding
MULTIPLET = 1e-9  # levels closer than this are kept or discarded together


class Truncation(NamedTuple):
    """The kept levels of a pair, sector by sector."""

    sizes: tuple[int, ...]
    levels: np.ndarray
    next_level: float  # the lowest discarded one; infinite if there is none
    cuts_multiplet: bool


def truncate(hamiltonian: Hamiltonian, spectrum: Spectrum, states: int) -> Truncation:
    """Keep the lowest `states` levels, and the rest of the last multiplet up to twice as many.

    A multiplet that is larger still is cut at twice `states`, in the order of the sectors.
    """
    tolerance = MULTIPLET * hamiltonian.scale
    keep = asked = states
    while True:
        levels, sectors = spectrum.lowest(asked + 1)
        while keep < len(levels) and levels[keep] - levels[keep - 1] <= tolerance:
            keep += 1
        if keep <= asked or asked == 2 * states:
            break
        asked = min(2 * states, asked + max(4, states // 4))
    next_level = levels[min(keep, 2 * states)] if len(levels) > min(keep, asked) else math.inf

    resolution = RESOLUTION * hamiltonian.scale
    for i in range(1, len(levels)):
        if levels[i] - levels[i - 1] <= resolution:
            levels[i] = levels[i - 1]
    if keep > 2 * states:
        kept = sorted(zip(levels, sectors, strict=True))[: 2 * states]
        levels, sectors = [level for level, _ in kept], [sector for _, sector in kept]
    sizes = [0] * len(hamiltonian.dims)
    for sector in sectors[:keep]:
        sizes[sector] += 1
    by_sector = sorted(zip(sectors[:keep], levels, strict=False))
    return Truncation(
        tuple(sizes), np.array([level for _, level in by_sector]), next_level, keep > 2 * states
    )
