"""Dense eigensolvers, and the resolvent as a spectral sum."""

import numpy as np

from . import kernels
from .portable import Hamiltonian
from .spectrum import SectorSpectrum, eigh


class FullSpectrum(SectorSpectrum):
    """Every eigenpair of every sector."""

    def extend(self, count: int) -> None:
        for sector, dim in enumerate(self.hamiltonian.dims):
            if dim and sector not in self.found:
                self.found[sector] = eigh(self.hamiltonian.dense(sector))

    def resolvent_form(self, sector: int, kept: int, z: float, x: np.ndarray) -> np.ndarray:
        levels, vectors = self.found[sector]
        overlaps = vectors[:, kept:].conj().T @ x
        return overlaps.conj().transpose(0, 2, 1) @ (overlaps / (z - levels[kept:, None]))


class PartialSpectrum:
    """Only the eigenpairs that are asked for, by the compiled kernel."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        assert kernels.compiled is not None
        self._hamiltonian = hamiltonian
        self._kernel = kernels.compiled.Spectrum(hamiltonian)
        self.lowest = self._kernel.lowest

    def vectors(self, sizes: tuple[int, ...]) -> np.ndarray:
        isometry = self._kernel.vectors(sizes)
        if isometry is None:
            full = FullSpectrum(self._hamiltonian)
            full.extend(sum(sizes))
            return full.vectors(sizes)
        return isometry
