"""Dense eigensolvers, and the resolvent by one factorization."""

import numpy as np
import scipy.linalg

from .. import kernels
from ..kernels.dense import eigh
from ..kernels.portable import Hamiltonian
from .resolvent import Discarded, overlaps, side_by_side, stacked
from .spectrum import SectorSpectrum


class FullSpectrum(SectorSpectrum):
    """Every eigenpair of every sector."""

    def extend(self, count: int) -> None:
        for sector, dim in enumerate(self.hamiltonian.dims):
            if dim and sector not in self.found:
                self.found[sector] = eigh(self.hamiltonian.dense(sector))


class PartialSpectrum:
    """Only the eigenpairs that are asked for, by the compiled kernel."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        assert kernels.compiled is not None
        self._hamiltonian = hamiltonian
        self._kernel = kernels.compiled.Spectrum(hamiltonian)
        self.lowest, self.of_sector = self._kernel.lowest, self._kernel.of_sector

    def vectors(self, sizes: tuple[int, ...]) -> np.ndarray:
        isometry = self._kernel.vectors(sizes)
        if isometry is None:
            full = FullSpectrum(self._hamiltonian)
            full.extend(sum(sizes))
            return full.vectors(sizes)
        return isometry


def resolvent(part: Discarded, z: float, x: np.ndarray) -> np.ndarray:
    """By Cholesky's factorization, or by LU once z has reached a discarded level."""
    sources = side_by_side(x)
    if z < part.edge:
        factorize = scipy.linalg.get_lapack_funcs("potrf", (x,))
        factor, failed = factorize(part.dense(z).T, lower=True, overwrite_a=True, clean=False)
        if not failed:
            # LAPACK sees the transposes, so the factor divides from the right.
            divide = scipy.linalg.get_blas_funcs("trsm", (x,))
            half = stacked(divide(1.0, factor, sources.T, side=1, lower=1, trans_a=2).T, len(x))
            return overlaps(half, half)
    return overlaps(x, stacked(np.linalg.solve(part.dense(z), sources), len(x)))
