"""The steps of a merge that depend on the number of digits. precise.py has them with more."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..linalg import solvers
from ..linalg.kernels.portable import Hamiltonian
from ..linalg.solvers.chebyshev import IterativeSpectrum
from ..linalg.solvers.ground import GroundSpectrum
from ..linalg.solvers.lapack import FullSpectrum, PartialSpectrum
from ..linalg.solvers.spectrum import SectorSpectrum, Spectrum
from ..linalg.solvers.window import Top, Window, up_to
from .block import Block, merged
from .pair import Low, Pair
from .truncation import MULTIPLET, RESOLUTION, Truncation, truncate

LARGE = 1000  # states in a sector, from which only its two lowest levels are looked for
UNDECIDED = 100  # times the rounding: two levels that are this close may be mixed up
_PER_LEVEL = 25  # states in a sector for each level wanted, from which iterating pays


class Arithmetic:
    """Double precision."""

    rescored_below = 0.0  # of a pair's scale; a smaller score needs `spectrum`

    def resolution(self, scale: float) -> float:
        """The largest energy that may be rounding, among terms of the size `scale`."""
        return RESOLUTION * scale

    def spectrum(
        self, a: Block, b: Block, hamiltonian: Hamiltonian, solver: str, count: int
    ) -> Spectrum:
        """A solver for about the lowest `count` levels of a pair."""
        return solvers.spectrum_for(hamiltonian, solver, count)

    def by_sector(
        self, a: Block, b: Block, hamiltonian: Hamiltonian, least: Mapping[int, int], alone: bool
    ) -> SectorSpectrum:
        """A solver that also finds least[s] levels of each sector s, or those sectors `alone`."""
        return _Alone(hamiltonian, least) if alone else FullSpectrum(hamiltonian)

    def each_sector(
        self, a: Block, b: Block, hamiltonian: Hamiltonian, count: int
    ) -> SectorSpectrum:
        """A solver for the lowest `count` levels of every sector."""
        return _Each(hamiltonian, count)

    def window(self, pair: Pair, solver: str, top: Top, least: Mapping[int, int]) -> Window:
        """All levels up to `top`, and the first least[s] of each sector s."""
        return up_to(solvers.window_for(pair.hamiltonian, solver, top, least), top, least)

    def vectors(self, spectrum: Spectrum, sizes: tuple[int, ...]) -> np.ndarray:
        """The lowest sizes[s] states of each sector s, in double precision."""
        return spectrum.vectors(sizes)

    def responder(self, pair: Pair, low: Low, solver: str) -> Any:
        """What computes the responses of the `low` states."""
        known = *pair.edges_and_weights(), low.isometry, low.levels, low.sectors, low.columns
        return solvers.responder_for(pair.hamiltonian, solver)(pair.hamiltonian, *known)

    def responding(self, pair: Pair, responder: Any, bar: float) -> tuple[Block, float]:
        """The block of the low states and the responses above `bar`, and its binding energy."""
        sizes, levels, isometry = responder.kept(bar)
        return merged(*pair[:3], sizes, levels, isometry), -min(levels.tolist())

    def origin(self, spectrum: Spectrum) -> float:
        """The energy from which the levels of `spectrum` are measured."""
        return 0.0

    def tolerances(
        self, hamiltonian: Hamiltonian, spectrum: Spectrum, states: int
    ) -> tuple[float, float]:
        """The largest spacings within a multiplet, and between equal levels."""
        return MULTIPLET * hamiltonian.scale, RESOLUTION * hamiltonian.scale

    def truncate(self, hamiltonian: Hamiltonian, spectrum: Spectrum, states: int) -> Truncation:
        """The levels to keep."""
        return truncate(
            hamiltonian, spectrum, states, *self.tolerances(hamiltonian, spectrum, states)
        )

    def merged(
        self, a: Block, b: Block, hamiltonian: Hamiltonian, spectrum: Spectrum, kept: Truncation
    ) -> Block:
        """The block of the kept states."""
        return merged(a, b, hamiltonian, kept.sizes, kept.levels, spectrum.vectors(kept.sizes))

    def shifted(self, block: Block, shifts: np.ndarray) -> Block:
        """`block` with each level raised by its shift."""
        levels = block.levels + shifts
        return replace(block, ground=block.ground + levels.min(), levels=levels - levels.min())


DOUBLE = Arithmetic()


class _Alone(SectorSpectrum):
    """The levels of some sectors only."""

    def __init__(self, hamiltonian: Hamiltonian, sectors: Mapping[int, int]) -> None:
        super().__init__(hamiltonian)
        view: Any = _View(hamiltonian, sectors)
        solver = (GroundSpectrum if max(view.dims) > LARGE else FullSpectrum)(view)
        solver.extend(2)
        self.found = solver.found

    def extend(self, count: int) -> None:
        pass


class _Each(SectorSpectrum):
    """Equally many levels of every sector. Those of a large one are found matrix-free."""

    def __init__(self, hamiltonian: Hamiltonian, count: int) -> None:
        super().__init__(hamiltonian)
        sectors = np.flatnonzero(hamiltonian.dims).tolist()
        if max(hamiltonian.dims) < solvers.ITERATIVE_FROM and not isinstance(
            hamiltonian, Hamiltonian
        ):
            partial = PartialSpectrum(hamiltonian)
            self.vectors = partial.vectors
            for sector in sectors:
                self.found[sector] = np.array(partial.of_sector(sector, count)), np.empty(0)
            return
        for sector in sectors:
            view: Any = _View(hamiltonian, {sector: count})
            large = view.dims[sector] >= max(solvers.ITERATIVE_FROM, _PER_LEVEL * count)
            solver = (IterativeSpectrum if large else FullSpectrum)(view)
            solver.extend(count)
            levels, vectors = solver.found[sector]
            self.found[sector] = levels[:count], vectors[:, :count]

    def extend(self, count: int) -> None:
        pass


class _View:
    """A Hamiltonian whose other sectors look empty."""

    def __init__(self, hamiltonian: Hamiltonian, sectors: Mapping[int, int]) -> None:
        self._whole = hamiltonian
        self.dims = tuple(dim * (s in sectors) for s, dim in enumerate(hamiltonian.dims))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)
