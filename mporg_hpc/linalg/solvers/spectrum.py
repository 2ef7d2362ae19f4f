"""What every eigensolver of a pair offers."""

from typing import Protocol

import numpy as np

from ..kernels.dense import isometry_of
from ..kernels.portable import Hamiltonian


class Spectrum(Protocol):
    """The low end of a pair's spectrum."""

    def lowest(self, count: int) -> tuple[list[float], list[int]]:
        """The lowest `count` levels, or all if there are fewer, and the sector of each."""

    def of_sector(self, sector: int, count: int) -> list[float]:
        """The lowest `count` levels of a sector, as far as they were asked for."""

    def vectors(self, sizes: tuple[int, ...]) -> np.ndarray:
        """The lowest sizes[s] states of each sector s, as columns on the whole product."""


class SectorSpectrum:
    """A spectrum held as eigenpairs of each sector. Subclasses find them."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self.hamiltonian = hamiltonian
        self.dtype = hamiltonian.bonds[0][2].dtype
        self.found: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def extend(self, count: int) -> None:
        """Make `found` include the lowest `count` levels."""
        raise NotImplementedError

    def lowest(self, count: int) -> tuple[list[float], list[int]]:
        self.extend(min(count, sum(self.hamiltonian.dims)))
        pairs = sorted(
            (level, sector)
            for sector, (levels, _) in self.found.items()
            for level in map(float, levels[:count])
        )[:count]
        return [level for level, _ in pairs], [sector for _, sector in pairs]

    def vectors(self, sizes: tuple[int, ...]) -> np.ndarray:
        columns = {s: self.found[s][1][:, :size] for s, size in enumerate(sizes) if size}
        return isometry_of(self.hamiltonian, columns)

    def of_sector(self, sector: int, count: int) -> list[float]:
        return self.found[sector][0][:count].tolist() if sector in self.found else []

    def level_number(self, count: int) -> float:
        """The highest of the lowest `count` levels found so far; infinite if there are fewer."""
        levels = np.sort(np.concatenate([[np.inf], *(pair[0] for pair in self.found.values())]))
        return float(levels[min(count, len(levels)) - 1])
