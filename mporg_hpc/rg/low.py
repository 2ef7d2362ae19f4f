"""The low states of a pair under Algo 4: those that get responses of their own.

They are the lowest state of each sector of a finite group, the lowest excitation, and every slow
state that the neighbours can turn these into. A slow spin deep inside the pair, which they cannot
turn, is left in its ground state.
"""

import bisect
import math
from typing import NamedTuple

import numpy as np

from ..linalg.kernels import kernels_for
from ..linalg.sectors import Leg
from .arithmetic import UNDECIDED, Arithmetic
from .pair import Low, Pair, Side
from .recipe import Recipe
from .target import quota
from .truncation import widest_spacing

_BESIDE = 1.1, 1.9  # times the lowest excitation: levels up to a cut in this range go with it
_TURNED = 0.3  # an amplitude that perturbation theory cannot stand for


class Accuracy(NamedTuple):
    """What the key `states` means to Algo 4."""

    slow: float  # of the coupling to a neighbour: a state under this, or twice it, may be low
    reached: float  # the amplitude from which it is
    faint: float  # the amplitude of a response, under which it is dropped
    orders: int  # of the responses
    few_low: int  # low states, up to which a far smaller amplitude will do
    most_low: int
    most: int  # states of a block

    @classmethod
    def of(cls, states: int, sectors: int, length: int = 1) -> "Accuracy":
        """`sectors` is the size of a finite group, or 2. Errors add up along a chain."""
        x, group = states / 8, min(sectors, 8)
        low, most = (round(n * x**0.5) for n in (max(24, group**2), max(72, 16 * group)))
        faint = 0.005 * group**0.5 / x**1.5 * min(max(256 / length, 0.25), 1) ** (2 / 3)
        return cls(
            0.3 * x**0.5,
            0.03 / x,
            faint,
            2 + (states >= 16),
            states + 1,
            max(low, sectors),
            max(most, 2 * sectors),
        )


def group_size(pair: Pair) -> int:
    """The number of sectors if they are those of a whole finite group, and else 1."""
    count = len(pair.hamiltonian.dims)
    return count if count == math.prod(pair.hamiltonian.sectors.moduli) else 1


def low_states(pair: Pair, accuracy: Accuracy, recipe: Recipe, arithmetic: Arithmetic) -> Low:
    """They come sector by sector."""
    levels = _Levels(pair, accuracy, recipe, arithmetic)
    near, seeds, most = levels.near, levels.beside(1), accuracy.most_low
    chosen, lost = [i for i, needed in enumerate(levels.needed) if needed or i < seeds], 0.0
    if len(chosen) > most or not (recipe.regular and all(levels.needed[seeds:near])):
        heights, number = np.array(levels.heights), np.arange(len(levels.heights))
        couplings = _couplings(pair, levels)
        amplitudes = _ratio(couplings, abs(heights[:, None] - heights))
        # No neighbour can raise the gap of a regular block. Elsewhere it may lift all it reaches.
        if not recipe.regular:
            reached = _reach(amplitudes[:near, :near], number[:near] == 0) > accuracy.reached
            seeds = levels.beside(int(np.append(reached, False).argmin()))
        start = np.array(levels.needed) | (number < seeds)
        weights = _reach(amplitudes * (start | (number < near))[:, None], start)
        bar = accuracy.reached / 27
        for room, limit in (accuracy.few_low, accuracy.reached), (most, _TURNED):
            while (weights > bar).sum() > room and 1.5 * bar < limit:
                bar *= 3
        low = weights > bar
        if low.sum() > most:
            own = heights[low].tolist()
            low &= np.array(levels.needed) | (
                heights < widest_spacing(own, own[most // 2], own[most])
            )
            low &= np.array(levels.needed) | (low.cumsum() <= most)
        left_out = ~low & (weights > accuracy.reached)
        lost = _ratio(couplings[left_out][:, low], heights[left_out, None]).max(initial=0.0)
        chosen = np.flatnonzero(low).tolist()
    chosen.sort(key=levels.columns.__getitem__)
    window = levels.window
    return Low(
        window.spectrum,
        levels.sizes,
        levels.isometry,
        [levels.columns[i] for i in chosen],
        [window.levels[i] for i in chosen],
        [window.sectors[i] for i in chosen],
        float(lost),
    )


class _Levels:
    """The levels of a pair that could be low, ascending.

    The first `near` of them are slow, and those that are `needed` are low in any case.
    """

    def __init__(
        self, pair: Pair, accuracy: Accuracy, recipe: Recipe, arithmetic: Arithmetic
    ) -> None:
        hamiltonian, most, regular = pair.hamiltonian, accuracy.most_low, recipe.regular
        self._noise = noise = max(UNDECIDED * arithmetic.resolution(hamiltonian.scale), recipe.soft)
        self._most, every = most, range(len(hamiltonian.dims))
        slow = accuracy.slow * max(side.strength for side in pair.sides)
        slow += 0.0 if regular else sum(map(_swing, pair.sides))
        # A gap within a fixed sector takes a second state, or a particle and a hole.
        finite = group_size(pair) > 1
        least = {s: 2 if finite else max(4, pair.least.get(s, 0)) for s in every if pair.least}
        least = least or dict.fromkeys(every if finite else (), 1)

        def top(levels: list[float]) -> float:
            ground = levels[0]
            anchor = next((x for x in levels[1:] if regular or x >= ground + 2 * slow), math.inf)
            height = max(2 * slow, _BESIDE[1] * (anchor - ground), 2 * noise)
            return min([ground + height, *levels[3 * most : 3 * most + 1]])

        self.window = _, levels, sectors, ceiling = arithmetic.window(
            pair, recipe.solver, top, least
        )
        if least and not finite:
            around = quota(hamiltonian, hamiltonian.sectors.charges[sectors[0]], 8, True)
            least = {s: max(around.get(s, 0), pair.least.get(s, 0)) for s in every}
        self.heights, self._ceiling = [x - levels[0] for x in levels], ceiling - levels[0]
        self.needed = [sectors[:i].count(s) < least.get(s, 0) for i, s in enumerate(sectors)]
        self.near = self._under(slow, 2 * slow)
        self.sizes, numbers = tuple(map(sectors.count, every)), range(len(levels))
        self.columns = sorted(numbers, key=sorted(numbers, key=sectors.__getitem__).__getitem__)
        self.isometry = arithmetic.vectors(self.window.spectrum, self.sizes)

    def beside(self, anchor: int) -> int:
        """The number of levels up to a wide spacing above this one."""
        if anchor >= len(self.heights):
            return anchor
        height, noise = self.heights[anchor], self._noise
        low, high = max(_BESIDE[0] * height, noise), max(_BESIDE[1] * height, 2 * noise)
        crowd = self.heights[anchor + self._most // 2 :]
        if crowd and height + noise < crowd[0] < high:
            low, high = min(low, (height + crowd[0]) / 2), crowd[0]
        return self._under(low, high)

    def _under(self, low: float, high: float) -> int:
        if high > self._ceiling + self._noise:
            low, high = min(low, self._ceiling / 2), self._ceiling
        return max(1, bisect.bisect(self.heights, widest_spacing(self.heights, low, high)))


def _swing(side: Side) -> float:
    """How far a polarized neighbour could shift one level against another."""
    diagonals = side.edge.diagonal(0, 1, 2).real
    return float(np.ptp(diagonals, axis=1) @ side.partners) if side.strength else 0.0


def _couplings(pair: Pair, levels: _Levels) -> np.ndarray:
    """With which energy the neighbours' slow spins could turn each level into each other one."""
    leg, u, at = Leg(pair.hamiltonian.sectors, levels.sizes), levels.isometry, levels.columns
    project = kernels_for(u).Projector(u, pair.a.leg, pair.b.leg, leg).one_side
    forces = np.concatenate([project(side.end, side.edge) for side in pair.sides])
    forces *= np.concatenate([s.partners * s.polarization() for s in pair.sides])[:, None, None]
    couplings, fields = abs(forces).sum(axis=0)[at][:, at], forces.diagonal(0, 1, 2)[:, at]
    if fields.any():
        # A field needs no matrix element to make a level one of the lowest two, as it does with a
        # flipped domain.
        heights = np.array(levels.heights)
        shifts = 2 * abs(fields[:, :, None] - fields[:, None]).sum(axis=0)
        passes = ~np.tri(len(heights), k=-1, dtype=bool) | (shifts > heights[:, None] - heights)
        favoured = (~passes).sum(axis=1) < 2
        couplings[favoured, 0] = np.maximum(couplings[:, 0], heights + 1e-300)[favoured]
    return couplings


def _ratio(couplings: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """The amplitude of a mixture, from 0 to 1."""
    return couplings / np.maximum(np.maximum(distances, couplings), 1e-300)


def _reach(amplitudes: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """For each level, the weakest step of the best path to it from the seeds.

    All copies of a state share that weight, since the steps between them are strong.
    """
    weights = seeds.astype(float)
    while True:
        further = np.maximum(weights, np.minimum(amplitudes, weights).max(axis=1))
        if (further == weights).all():
            return weights
        weights = further
