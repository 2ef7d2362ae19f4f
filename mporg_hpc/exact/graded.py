"""Singular values and eigenvalues of a ring's hopping matrix, each to its own relative accuracy.

A dense solver errs by 1e-16 of the largest value, which at strong disorder drowns the smallest.
Elimination with complete pivoting is the decimation of SDRG with nothing neglected: it gives
X diag(pivots) Y with X and Y well conditioned, and Jacobi's method keeps the accuracy of that form.
"""

import numpy as np
import scipy.linalg

from ..errors import NumericalError
from ..rg.truncation import RESOLUTION

_MILD = 1e-4  # down to this ratio of singular values, a dense solver loses nothing that matters
_CLUSTER = 1e-3  # singular vectors mix if their values are this close, relatively


def svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """u, s and v of a sparse matrix = u diag(s) v^T. The values descend."""
    if not np.triu(matrix, 1).any() and not np.tril(matrix, -2).any():
        # LAPACK's QR iteration is already accurate on an upper bidiagonal matrix.
        v, s, ut = scipy.linalg.svd(matrix.T, lapack_driver="gesvd")
        return ut.T, s, v
    u, s, vt = scipy.linalg.svd(matrix)
    if s[-1] >= _MILD * s[0]:
        return u, s, vt.T
    left, right = _eliminate(matrix)
    rank = len(right)
    u, triangle, order = scipy.linalg.qr(left, pivoting=True)
    graded = (triangle[:rank] @ right[order]).T
    # Scaled columns; all left vectors; no truncation, transposition or perturbation.
    values, v, rotation, scale, _, info = scipy.linalg.lapack.dgejsv(
        graded, joba=0, jobu=1, jobv=0, jobr=0, jobt=0, jobp=0
    )
    if info:
        raise NumericalError("LAPACK's Jacobi method did not converge on the fermion modes")
    u[:, :rank] = u[:, :rank] @ rotation
    return u, np.pad(values * (scale[0] / scale[1]), (0, len(u) - rank)), v


def bidiagonal_values(matrix: np.ndarray) -> np.ndarray:
    """The descending singular values of a lower bidiagonal matrix, far faster than with vectors."""
    return scipy.linalg.svd(matrix.T, compute_uv=False, lapack_driver="gesvd")


def eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ascending eigenvalues of a sparse symmetric matrix, and its eigenvectors."""
    levels, vectors = np.linalg.eigh(matrix)
    if abs(levels).min() >= _MILD * abs(levels).max():
        return levels, vectors
    u, s, v = svd(matrix)
    for part in np.split(np.arange(len(s)), 1 + np.flatnonzero(s[1:] < (1 - _CLUSTER) * s[:-1])):
        levels[part], rotation = np.linalg.eigh(v[:, part].T @ u[:, part] * s[part])
        vectors[:, part] = v[:, part] @ rotation
    order = np.argsort(levels, kind="stable")
    return levels[order], vectors[:, order]


def _eliminate(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """X diag(pivots) and Y, with as many pivots as the matrix has rank."""
    rest, largest = matrix.copy(), abs(matrix).max(axis=1)
    left, right = [], []
    while largest.any():
        i = largest.argmax()
        j = abs(rest[i]).argmax()
        left.append(rest[:, j].copy())
        right.append(rest[i] / rest[i, j])
        rows, columns = np.flatnonzero(left[-1]), np.flatnonzero(right[-1])
        old = rest[np.ix_(rows, columns)]
        new = old - np.outer(left[-1][rows], right[-1][columns])
        rest[np.ix_(rows, columns)] = np.where(abs(new) > RESOLUTION * abs(old), new, 0.0)
        largest[rows] = abs(rest[rows]).max(axis=1)
    return np.array(left).T, np.array(right)
