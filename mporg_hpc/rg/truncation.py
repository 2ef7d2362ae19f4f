"""Which levels of a pair are kept. All tolerances follow the pair's own energy scale."""

import bisect
import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..linalg.kernels.portable import Hamiltonian
from ..linalg.solvers.spectrum import SectorSpectrum, Spectrum

RESOLUTION = 1e-13  # levels closer than this are equal: their difference is rounding
MULTIPLET = 1e-9  # levels closer than this are kept or discarded together
_NARROW = 0.1  # the width of a ground multiplet, over its distance from the next level
_SPREAD = 4.0  # how much wider its excited copies may be


class Truncation(NamedTuple):
    """The kept levels of a pair, sector by sector."""

    sizes: tuple[int, ...]
    levels: np.ndarray
    next_level: float  # the lowest discarded one; infinite if there is none
    cuts_multiplet: bool


def truncate(
    hamiltonian: Hamiltonian,
    spectrum: Spectrum,
    states: int,
    tolerance: float | None = None,
    resolution: float | None = None,
) -> Truncation:
    """Keep the lowest `states` levels, and the rest of the last multiplet up to twice as many.

    A multiplet that is larger still is cut at twice `states`, in the order of the sectors.
    `tolerance` and `resolution` stand in for MULTIPLET and RESOLUTION times the pair's scale.
    """
    tolerance = tolerance or MULTIPLET * hamiltonian.scale
    resolution = resolution or RESOLUTION * hamiltonian.scale
    keep = asked = states
    while True:
        levels, sectors = spectrum.lowest(asked + 1)
        while keep < len(levels) and (
            levels[keep] - levels[keep - 1] <= tolerance or _splits_copy(levels, keep)
        ):
            keep += 1
        if keep <= asked or asked == 2 * states:
            break
        asked = min(2 * states, asked + max(4, states // 4))
    next_level = levels[min(keep, 2 * states)] if len(levels) > min(keep, asked) else math.inf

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


def _splits_copy(levels: list[float], keep: int) -> bool:
    """Whether a cut would go through an excited copy of a nearly degenerate ground multiplet.

    A slow degree of freedom, such as an ordered cluster, repeats every level. To keep half of a
    copy would act on the cluster as a field far larger than its own.
    """
    ground, spacing = levels[0], levels[keep] - levels[keep - 1]
    for size in range(2, keep):
        width, distance = levels[size - 1] - ground, levels[size] - ground
        if width < _NARROW * distance:
            if keep % size and spacing <= _SPREAD * width:
                return True
            if width < _NARROW**3 * distance and spacing <= width:  # two copies interleave
                return True
    return False


def widened(kept: Truncation, spectrum: SectorSpectrum, least: Mapping[int, int]) -> Truncation:
    """`kept`, with at least least[s] levels in each sector s."""
    sizes = tuple(max(size, least.get(s, 0)) for s, size in enumerate(kept.sizes))
    parts = [np.split(levels, [sizes[s]]) for s, (levels, _) in sorted(spectrum.found.items())]
    levels, rest = map(np.concatenate, zip(*parts, strict=True))
    return Truncation(sizes, levels, rest.min(initial=math.inf), kept.cuts_multiplet)


def balanced(spectrum: SectorSpectrum, states: int, tolerance: float) -> Truncation | None:
    """As many levels in each sector, `states` to twice that in all, cut where they are far apart.

    An ordered cluster has one state in each sector of a finite group, so only such a cut can keep
    whole copies of it. None if every such cut goes through a multiplet.
    """
    spectrum.extend(1)
    dims = spectrum.hamiltonian.dims

    def spacing(count: int) -> float:
        found = (levels for levels, _ in spectrum.found.values() if len(levels) > count)
        return min((levels[count] - levels[count - 1] for levels in found), default=math.inf)

    count = max(range(-(-states // len(dims)), 2 * states // len(dims) + 1), key=spacing)
    if spacing(count) <= tolerance:
        return None
    nothing = Truncation((0,) * len(dims), np.empty(0), math.inf, False)
    return widened(nothing, spectrum, {s: min(count, dim) for s, dim in enumerate(dims)})


def widest_cut(spectrum: Spectrum, states: int) -> int:
    """The number of levels, from `states` to twice that, that ends at the widest spacing.

    Such a cut seldom parts two levels that differ only in a slow degree of freedom.
    """
    most = 2 * states
    levels, _ = spectrum.lowest(most + 1)
    if len(levels) <= most:
        return most
    return max(range(states, most + 1), key=lambda keep: levels[keep] - levels[keep - 1])


def widest_spacing(values: list[float], low: float, high: float) -> float:
    """The middle of the widest stretch from `low` to `high` between the ascending `values`."""
    inside = values[bisect.bisect(values, low) : bisect.bisect_left(values, high)]
    return sum(max(itertools.pairwise([low, *inside, high]), key=lambda x: x[1] - x[0])) / 2
