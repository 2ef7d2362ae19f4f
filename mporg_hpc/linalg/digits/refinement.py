"""Eigenpairs with many digits, from those that LAPACK finds in double precision.

LAPACK's vectors are wrong within a cluster of close levels, but span the cluster well. So Newton's
method refines the span of the low levels, gaining 11 to 16 decimals a step, and only the small
matrix within that span is diagonalized with all digits.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import NumericalError
from . import fixed

APART = 1e-5  # of the norm: the least distance of the refined levels from the others of a sector


class Guess(NamedTuple):
    """All eigenpairs of one sector in double precision. The lowest `count` are to be refined."""

    rows: np.ndarray
    levels: np.ndarray
    vectors: np.ndarray
    count: int  # type: ignore[assignment]


def refine(
    apply: Callable[[np.ndarray], np.ndarray], size: int, guesses: Sequence[Guess], n: int
) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal columns X that span the chosen levels of all sectors, and X^T H X.

    `apply` multiplies columns of `size` rows and n digits by H. The sectors share their columns
    until the end, since their rows differ.
    """
    k = fixed.kernels
    step = np.zeros((size, max(guess.count for guess in guesses)))
    for rows, _, vectors, count in guesses:
        step[rows, :count] = vectors[:, :count]
    x, smalls = (
        k.from_float(step, n),
        [k.from_float(np.diag(g.levels[: g.count]), n) for g in guesses],
    )
    # The residual H X - X S follows each change exactly, and a change has few digits.
    residual = apply(x)
    for (rows, _, _, count), small in zip(guesses, smalls, strict=True):
        residual[rows, :count] -= k.product(x[rows, :count], small)
    for _ in range(4 * n):
        error = k.to_float(residual)
        if abs(error).max() <= fixed.floor(n):
            return _apart(x, smalls, guesses)
        for (rows, levels, vectors, count), small in zip(guesses, smalls, strict=True):
            overlaps = vectors.T @ error[rows, :count]
            move = vectors[:, count:] @ (overlaps[count:] / (levels[:count] - levels[count:, None]))
            step[rows, :count] = move
            dx, ds = k.from_float(move, n), k.from_float(overlaps[:count], n)
            x[rows, :count] = moved = x[rows, :count] + dx
            residual[rows, :count] -= k.product(dx, small) + k.product(moved, ds)
            small += ds
        residual += apply(k.from_float(step, n))
    raise NumericalError('eigenvectors could not be refined: set precision = "double"')


def _apart(
    x: np.ndarray, smalls: list[np.ndarray], guesses: Sequence[Guess]
) -> tuple[np.ndarray, np.ndarray]:
    total, start, n = sum(guess.count for guess in guesses), 0, x.shape[-1]
    span, whole = (np.zeros((height, total, n), np.int64) for height in (len(x), total))
    for (rows, _, _, count), small in zip(guesses, smalls, strict=True):
        own, start = slice(start, start + count), start + count
        span[rows, own], whole[own, own] = _orthonormal(x[rows, :count], small)
    return span, whole


def diagonalize(matrix: np.ndarray, sizes: Sequence[int]) -> tuple[float, np.ndarray, np.ndarray]:
    """The lowest level of a matrix with blocks of `sizes`, all levels above that, and the vectors.

    The levels ascend within each block.
    """
    k, (size, _, n) = fixed.kernels, matrix.shape
    matrix = k.product(identity(size, n, 0.5), matrix + matrix.swapaxes(0, 1))
    vectors = identity(size, n).copy()
    for _ in range(100):
        if not k.jacobi_sweep(matrix, vectors, fixed.floor(n)):
            break
    else:
        raise NumericalError('Jacobi\'s method did not converge: set precision = "double"')
    levels = matrix[np.arange(size), np.arange(size)]
    ground, above = above_lowest(levels)
    order = np.lexsort((k.to_float(above), np.repeat(np.arange(len(sizes)), sizes)))
    return ground, above[order], vectors[:, order]


def above_lowest(levels: np.ndarray) -> tuple[float, np.ndarray]:
    """The lowest of `levels`, and all of them less that."""
    rounded = fixed.kernels.to_float(levels)
    ground = float(rounded.min())
    while True:  # each round tells 16 more decimals apart
        above = levels - levels[rounded.argmin()]
        rounded = fixed.kernels.to_float(above)
        if rounded.min() >= 0:
            return ground, above


@functools.lru_cache(maxsize=256)
def identity(size: int, n: int, factor: float = 1.0) -> np.ndarray:
    """A multiple of the unit matrix. It is shared, and must not be changed."""
    return fixed.kernels.from_float(factor * np.eye(size), n)


def inverse_root(gram: np.ndarray, bits: int) -> np.ndarray:
    """By Newton's method, for a matrix that is the identity to so many `bits`."""
    product, (size, _, n) = fixed.kernels.product, gram.shape
    t, one, half = identity(size, n), identity(size, n), identity(size, n, 0.5)
    while bits < fixed.BITS * n:
        defect = one - product(t.swapaxes(0, 1), product(gram, t))
        t, bits = t + product(t, product(half, defect)), 2 * bits
    return t


def _orthonormal(x: np.ndarray, small: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """X T and T^-1 S T, where T = (X^T X)^(-1/2)."""
    product = fixed.kernels.product
    gram = product(x.swapaxes(0, 1), x)
    t = inverse_root(gram, 44)
    return product(x, t), product(product(t.swapaxes(0, 1), gram), product(small, t))
