"""Dense eigenpairs, and their vectors on a whole product."""

import numpy as np
import scipy.linalg

from ...errors import NumericalError
from .portable import Hamiltonian


def isometry_of(hamiltonian: Hamiltonian, columns: dict[int, np.ndarray]) -> np.ndarray:
    """Vectors of several sectors, in ascending order of sector, as columns on the whole product."""
    width = sum(block.shape[1] for block in columns.values())
    isometry = np.zeros((sum(hamiltonian.dims), width), hamiltonian.bonds[0][2].dtype)
    start = 0
    for sector, block in columns.items():
        isometry[hamiltonian.rows(sector), start : start + block.shape[1]] = block
        start += block.shape[1]
    return isometry


def eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All eigenpairs of a Hermitian matrix. The slower QR driver takes over if the first fails."""
    lapack = scipy.linalg.lapack
    real = matrix.dtype.kind == "f"
    for driver in (lapack.dsyevd, lapack.dsyev) if real else (lapack.zheevd, lapack.zheev):
        levels, vectors, info = driver(matrix, 1, 1)
        if info == 0 and levels[0] <= levels[-1]:
            return levels, vectors
    raise NumericalError(f"LAPACK could not diagonalize a matrix of size {len(matrix)}")
