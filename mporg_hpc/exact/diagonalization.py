"""Exact diagonalization of a small chain, one symmetry sector at a time."""

import contextlib
import math

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from ..errors import NumericalError
from ..linalg.sectors import Charge, classify
from ..models import Chain
from ..rg.truncation import RESOLUTION

MAX_STATES = 2**20
_DENSE_UP_TO = 300
_LANCZOS_VECTORS = 40, 200  # the second try is for a crowd of close levels


def ground_state(
    chain: Chain, use_sectors: bool = True, charge: Charge | None = None
) -> tuple[float, float, bool, np.ndarray]:
    """The energy, the gap, whether the state is unique within its sector, and the vector.

    Of a degenerate level, that is the vector in the first sector. `charge` fixes the sector.
    """
    matrix = _hamiltonian(chain)
    scale = float(abs(matrix).sum(axis=1).max()) or 1.0
    matrix /= scale
    sectors = [
        (rows, matrix[rows][:, rows])
        for label, rows in _sector_rows(chain, use_sectors).items()
        if charge in (None, label)
    ]
    lowest = [_lowest(part) for _, part in sectors]
    levels = [level for level, _ in lowest]
    best = next(i for i, level in enumerate(levels) if level <= min(levels) + RESOLUTION)
    (rows, part), (energy, vector) = sectors[best], lowest[best]
    # A second solve, with the ground state lifted away, cannot miss a degenerate copy.
    levels[best] = _lowest(part, vector)[0] if len(rows) > 1 else math.inf
    gap = min(levels) - energy
    whole = np.zeros(matrix.shape[0], vector.dtype)
    whole[rows] = vector
    gap = gap * scale if RESOLUTION < gap < math.inf else math.nan
    return energy * scale, gap, levels[best] - energy > RESOLUTION, whole


def _hamiltonian(chain: Chain) -> scipy.sparse.csr_matrix:
    operators, d, length = chain.operators, chain.model.dimension, chain.length
    kron, eye = scipy.sparse.kron, scipy.sparse.identity

    def placed(matrix: np.ndarray, site: int, sites: int) -> scipy.sparse.csr_matrix:
        inner = kron(eye(d**site), scipy.sparse.coo_matrix(matrix), format="coo")
        return kron(inner, eye(d ** (length - site - sites)), format="csr")

    total = scipy.sparse.csr_matrix((d**length, d**length), dtype=operators.site.dtype)
    for i, coefficients in enumerate(chain.site_coefficients):
        total += placed(np.tensordot(coefficients, operators.site, 1), i, 1)
    for i, coefficients in enumerate(chain.bond_coefficients):
        for coefficient, a, b in zip(coefficients, operators.first, operators.second, strict=True):
            total += placed(coefficient * a, i, 1) @ placed(b, (i + 1) % length, 1)
    if length == 1:  # the two ends of a bond share the site, and need not commute
        total = (total + total.conj().T) / 2
    return total.tocsr()


def _sector_rows(chain: Chain, use_sectors: bool) -> dict[Charge, np.ndarray]:
    moduli = chain.operators.moduli if use_sectors else ()
    of_site = chain.operators.charges[:, : len(moduli)]
    fusion = classify(of_site, moduli)
    sector = fusion.table
    for _ in range(chain.length - 1):
        fusion = classify(np.array(fusion.sectors.charges, dtype=int)[:, None] + of_site, moduli)
        sector = fusion.table[sector].ravel()
    return {label: np.flatnonzero(sector == s) for s, label in enumerate(fusion.sectors.charges)}


def _lowest(
    matrix: scipy.sparse.csr_matrix, lifted: np.ndarray | None = None
) -> tuple[float, np.ndarray]:
    """The lowest eigenpair of a matrix of norm at most 1, leaving out the eigenvector `lifted`."""
    size = matrix.shape[0]
    away = np.zeros(size) if lifted is None else lifted
    if size <= _DENSE_UP_TO:
        levels, vectors = np.linalg.eigh(matrix.toarray() + 3 * np.outer(away, away.conj()))
        return float(levels[0]), vectors[:, 0]
    # ARPACK's tolerance is relative to the level, so the spectrum is moved away from zero.
    shifted = scipy.sparse.linalg.LinearOperator(
        matrix.shape, lambda x: matrix @ x - 2 * x + 3 * away * np.vdot(away, x), dtype=matrix.dtype
    )
    start = np.random.default_rng(int(lifted is None)).standard_normal(size).astype(matrix.dtype)
    for count in _LANCZOS_VECTORS:
        with contextlib.suppress(scipy.sparse.linalg.ArpackError):
            _, vectors = scipy.sparse.linalg.eigsh(
                shifted, 1, which="SA", v0=start, ncv=count, maxiter=500
            )
            return float(np.vdot(vectors[:, 0], matrix @ vectors[:, 0]).real), vectors[:, 0]
    raise NumericalError(
        "exact diagonalization did not converge, as the lowest levels are too close"
    )
