"""All levels of a large pair up to some height, matrix-free, by block Davidson.

A pair is nearly diagonal, except among its lowest product states. That core is diagonalized, which
gives a start for every low level, degenerate or not, and a preconditioner.
"""

import bisect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..kernels.dense import eigh
from .spectrum import SectorSpectrum, Spectrum

Top = Callable[[list[float]], float]  # from the lowest levels, the level up to which all are needed

_CORE = 16  # states at least
_CROWDED = 60  # states, from which a core is dressed at once
_ROUGH, _STEPS, _ROUNDS = 1, 35, 8


class Window(NamedTuple):
    """Ascending levels and their sectors. None is missing up to `ceiling`."""

    spectrum: Spectrum
    levels: list[float]
    sectors: list[int]
    ceiling: float


def up_to(spectrum: Spectrum, top: Top, least: Mapping[int, int], count: int = 8) -> Window:
    """The levels up to `top`, and the first least[s] of each sector s. `count` is a first guess."""
    while True:
        levels, sectors = spectrum.lowest(count)
        if (ceiling := top(levels)) <= levels[-1] or len(levels) < count:
            break
        count *= 2
    count = bisect.bisect(levels, ceiling)
    levels, sectors = levels[:count], sectors[:count]
    more = [(x, s) for s in least for x in spectrum.of_sector(s, least[s])[sectors.count(s) :]]
    for level, sector in sorted(more):
        levels.append(level)
        sectors.append(sector)
    return Window(spectrum, levels, sectors, ceiling)


class WindowSpectrum(SectorSpectrum):
    """The levels up to `top` are converged, and the first least[s] of each sector s.

    Any others that were found are rough, and not all there.
    """

    def __init__(self, hamiltonian: Any, top: Top, least: Mapping[int, int]) -> None:
        super().__init__(hamiltonian)
        self._kernel, self._top, self._least = hamiltonian, top, least
        self._diagonals = {s: hamiltonian.diagonal(s) for s, n in enumerate(hamiltonian.dims) if n}
        self._cores: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        self._blocks: dict[int, np.ndarray] = {}  # of the sectors that are iterated

    def extend(self, count: int) -> None:
        if self.found:
            return
        for sector in self._diagonals:
            self._solve_core(sector, _CORE)
        least = min(diagonal.min() for diagonal in self._diagonals.values())
        ground, bar = self.level_number(1), self._bar()
        # What lies outside the core is lowered by the bond too, about as far as the ground state.
        reach = bar + 2 * (least - ground)
        for sector, diagonal in self._diagonals.items():
            if (size := int((diagonal <= reach).sum()) + _CORE // 2) > 1.25 * _CORE:
                self._solve_core(sector, size)
        self._binding = least - ground
        bar = self._bar()
        for sector in list(self._cores):
            self._start(sector, bar)
            self._iterate(sector, np.inf, _ROUGH)
        final: dict[int, float] = {}  # the bar up to which a sector is
        for _ in range(_ROUNDS):
            bar = self._bar()
            pending = [s for s in self._blocks if not self._is_final(s, final.get(s), bar)]
            if not pending:
                return
            for sector in pending:
                levels = self.found[sector][0]
                if levels[-1] <= bar:
                    self._widen(sector, len(levels) + 1 + len(levels) // 2)
                crowded = sector in self._cores and len(self._cores[sector][0]) > _CROWDED
                if crowded or not self._iterate(sector, bar, _STEPS):
                    self._dress(sector, bar)
                    if not self._iterate(sector, bar, 2 * _STEPS):
                        self._diagonalize(sector)
                final[sector] = bar
        for sector in list(self._blocks):
            self._diagonalize(sector)

    def _is_final(self, sector: int, known: float | None, bar: float) -> bool:
        levels = self.found[sector][0]
        return (
            known is not None
            and levels[-1] > bar
            and not ((known < levels) & (levels <= bar)).any()
        )

    def _bar(self) -> float:
        return self._top(sorted(x for levels, _ in self.found.values() for x in levels.tolist()))

    def _solve_core(self, sector: int, size: int) -> None:
        diagonal = self._diagonals[sector]
        if 2 * size > len(diagonal):
            self._diagonalize(sector)
            return
        states = diagonal.argsort(kind="stable")[:size]
        levels, vectors = eigh(self._kernel.core(sector, states))
        self._cores[sector] = states, levels, np.ascontiguousarray(vectors.T)
        self.found[sector] = levels, vectors

    def _start(self, sector: int, bar: float) -> None:
        """Take the core's states as the block, to a little beyond those that are wanted."""
        levels = self._cores[sector][1]
        bar = max([bar, *levels[: self._least.get(sector, 0)]]) + 0.05 * self._binding
        self._blocks.pop(sector, None)
        self._widen(sector, int(levels.searchsorted(bar, "right")) + 1)

    def _widen(self, sector: int, width: int) -> None:
        """Add the core's next states to the block."""
        if width > len(self._cores[sector][0]) - _CORE // 4:
            self._solve_core(sector, 2 * width)
        if sector in self._cores:
            states, _, vectors = self._cores[sector]
            block = np.zeros((width, len(self._diagonals[sector])))
            block[:, states if vectors.shape[1] == len(states) else slice(None)] = vectors[:width]
            if sector in self._blocks:
                block[: len(self._blocks[sector])] = self._blocks[sector]
            self._blocks[sector] = block

    def _iterate(self, sector: int, bar: float, steps: int) -> bool:
        """Improve the block of a sector, if it has one. True if that is final."""
        if sector not in self._blocks:
            return True
        block, least = self._blocks[sector], self._least.get(sector, 0)
        levels, final = self._kernel.converge(sector, block, self._cores[sector], bar, least, steps)
        if levels is None:
            self._diagonalize(sector)
            return True
        self.found[sector] = levels, block.T
        return bool(final)

    def _dress(self, sector: int, bar: float) -> None:
        """Give the core's vectors their first order in the other states.

        Many slow states can lie closer together than their shifts in second order.
        """
        states, diagonal = self._cores[sector][0], self._diagonals[sector]
        basis = np.zeros((len(diagonal), len(states)))
        basis[states, np.arange(len(states))] = 1
        factors = 1 / (diagonal - self.level_number(1) + 1e-15 * self._kernel.scale)
        factors[states] = 0
        for _ in range(2):
            basis -= factors[:, None] * self._kernel.apply(sector, basis, self.level_number(1))
        basis = np.ascontiguousarray(np.linalg.qr(basis)[0])
        levels, rotation = eigh(basis.T @ self._kernel.apply(sector, basis))
        self._cores[sector] = states, levels, rotation.T @ basis.T
        self._start(sector, bar)

    def _diagonalize(self, sector: int) -> None:
        self.found[sector] = eigh(self.hamiltonian.dense(sector))
        self._blocks.pop(sector, None)
        self._cores.pop(sector, None)
