"""Expectation values of free fermions, from green[i, j] = <A(i) B(j)> (see fermions.py)."""

import itertools
from collections.abc import Callable, Mapping

import numpy as np
import scipy.linalg

_DIRECT = 8  # first and last indices, of minors that are computed one by one
_PIVOT = 0.5  # the smallest singular value that is safe to divide by
_FINE_PIVOT = 0.1  # likewise, of a single element

# Eliminates what it safely can of a matrix's core, and multiplies a factor by that determinant.
_Reduce = Callable[[np.ndarray, slice, float], tuple[np.ndarray, float]]


def product(green: np.ndarray, factors: Mapping[int, np.ndarray]) -> complex:
    """The expectation value of a product of site operators, given by site."""
    # Each operator is (a + b D) + c F + d F D. Only the choice among those three is summed over.
    weights = np.zeros((4, len(green)), dtype=complex)
    weights[0] = 1
    for site, ((p, q), (r, s)) in factors.items():
        weights[:, site] = (p + s) / 2, (p - s) / 2, (r + q) / 2, (r - q) / 2
    flipping = np.flatnonzero(weights[2:].any(axis=0))
    choices = [
        [0] * bool(weights[:2, i].any()) + [k for k in (2, 3) if weights[k, i]] for i in flipping
    ]
    total = 0j
    for choice in itertools.product(*choices):
        kinds = np.zeros(len(green), dtype=int)
        kinds[flipping] = choice
        odd = kinds > 0
        string = (odd.sum() - np.cumsum(odd)) % 2 == 1  # later flips bring a D to this site
        is_b = string ^ (kinds == 3)
        rows, columns = np.flatnonzero(odd & ~is_b), np.flatnonzero(odd & is_b)
        if len(rows) != len(columns):
            continue
        plain, paired = np.where(string, weights[1::-1], weights[:2])  # of 1, and of A B
        even = np.flatnonzero(~odd & (paired != 0))
        scales = np.r_[np.ones(len(rows)), paired[even]]
        matrix = scales[:, None] * green[np.ix_(np.r_[rows, even], np.r_[columns, even])]
        matrix += np.diag(np.r_[np.zeros(len(rows)), plain[even]])
        swaps = np.searchsorted(columns, rows).sum() + len(rows) * (len(rows) - 1) // 2
        weight = weights[kinds[odd], odd].prod() * plain[~odd & (paired == 0)].prod()
        total += (-1) ** swaps * weight * _determinant(matrix)
    return complex(total)


def _determinant(matrices: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):  # a pivot underflows where the determinant does
        return np.linalg.det(matrices)


def flip_correlations(green: np.ndarray, fine: bool = False) -> np.ndarray:
    """<F(i) F(j)> for i < j, above the diagonal of a matrix, at a cost cubic in the length.

    With `fine`, tiny values keep the relative precision that the elements of `green` have.
    """
    result = np.zeros(green.shape)
    if len(green) > 1:
        _minors(-green[1:, :-1], result[:-1, 1:], _by_pivots if fine else _by_rotation)
    return result


def _minors(matrix: np.ndarray, out: np.ndarray, reduce: _Reduce) -> None:
    """out[i, j] = det matrix[i..j, i..j], for i <= j."""
    half = len(matrix) // 2
    if not half:
        out[0, 0] = matrix[0, 0]
        return
    _minors(matrix[:half, :half], out[:half, :half], reduce)
    _minors(matrix[half:, half:], out[half:, half:], reduce)
    _spanning(matrix, 1.0, out[:half, half:], reduce)


def _spanning(matrix: np.ndarray, factor: float, out: np.ndarray, reduce: _Reduce) -> None:
    """`factor` times the minors that start among the first indices and end among the last.

    `out` has a row for each start and a column for each end. All these minors share the indices
    between, which are eliminated once. Elimination in the order of the sites would be unstable:
    a site can be uncorrelated with its neighbours and still belong to a distant cluster.
    """
    (starts, ends), size = out.shape, len(matrix)
    if size - starts - ends > 2:
        matrix, factor = reduce(matrix, slice(starts, size - ends), factor)
        size = len(matrix)
    if max(starts, ends) <= _DIRECT:
        index = np.arange(size)
        inside = (index >= index[:starts, None, None]) & (index <= index[-ends:, None])
        padded = np.where(inside[..., None] & inside[..., None, :], matrix, np.eye(size))
        out[:] = factor * _determinant(padded)
        return
    for first, stop in (0, starts // 2), (starts // 2, starts):
        for begin, last in (0, ends // 2), (ends // 2, ends):
            part = slice(first, size - ends + last)
            _spanning(matrix[part, part], factor, out[first:stop, begin:last], reduce)


def _by_rotation(matrix: np.ndarray, core: slice, factor: float) -> tuple[np.ndarray, float]:
    """Eliminate the large singular values of the core."""
    u, s, vt = scipy.linalg.svd(matrix[core, core], check_finite=False, lapack_driver="gesvd")
    matrix = matrix.copy()
    matrix[core] = u.T @ matrix[core]
    matrix[:, core] = matrix[:, core] @ vt.T
    s = s[s > _PIVOT]
    gone = slice(core.start, core.start + len(s))
    rest = np.r_[: gone.start, gone.stop : len(matrix)]
    matrix = matrix[rest][:, rest] - matrix[rest, gone] / s @ matrix[gone, rest]
    return matrix, factor * s.prod() * np.linalg.det(u @ vt)


def _by_pivots(matrix: np.ndarray, core: slice, factor: float) -> tuple[np.ndarray, float]:
    """Eliminate the largest elements of the core. A rotation would mix tiny elements with those."""
    lu, *swaps, _ = scipy.linalg.lapack.dgetc2(matrix[core, core])
    count = int(np.cumprod(abs(lu.diagonal()) > _FINE_PIVOT).sum())
    if not count:
        return matrix, factor
    rows, columns = orders = [list(range(len(matrix))) for _ in swaps]
    for order, partners in zip(orders, swaps, strict=True):
        for k, partner in enumerate((core.start + partners[:count]).tolist(), core.start):
            order[k], order[partner] = order[partner], order[k]
            factor *= 1 if k == partner else -1
    matrix, lu = matrix[rows][:, columns], lu[:count, :count]
    gone = slice(core.start, core.start + count)
    rest = np.r_[: gone.start, gone.stop : len(matrix)]
    solved = scipy.linalg.lapack.dgetrs(lu, np.arange(count), matrix[gone, rest])[0]
    return matrix[rest][:, rest] - matrix[rest, gone] @ solved, factor * lu.diagonal().prod()


def number_moments(green: np.ndarray, weights: np.ndarray, mean: float) -> tuple[float, float]:
    """<X^2> and <X^4> for X = mean + sum weights n, if the number of fermions is conserved.

    The cumulants are the derivatives of ln det(1 + C (exp(t weights) - 1)), with C = <c+ c>.
    """
    filled = (np.eye(len(green)) - green) / 2
    a, b, c, d = (filled * weights**power for power in (1, 2, 3, 4))
    aa = a @ a
    k1, k2 = mean + a.trace(), b.trace() - aa.trace()
    k3 = c.trace() - 3 * np.vdot(a.T, b) + 2 * np.vdot(aa.T, a)
    k4 = d.trace() - 4 * np.vdot(a.T, c) - 3 * np.vdot(b.T, b) + 6 * np.vdot(aa.T, 2 * b - aa)
    return float(k2 + k1**2), float(k4 + 4 * k3 * k1 + 3 * k2**2 + 6 * k2 * k1**2 + k1**4)


def mode_weights(green: np.ndarray, start: int, stop: int) -> np.ndarray:
    """For each mode of an interval's density matrix, the larger of its two weights."""
    inside = (np.arange(len(green)) >= start) & (np.arange(len(green)) < stop)
    sites = np.flatnonzero(inside if 2 * (stop - start) <= len(green) else ~inside)
    return (1 + scipy.linalg.svdvals(green[np.ix_(sites, sites)]).clip(0, 1)) / 2


def density_matrix(green: np.ndarray, sites: list[int], parity: np.ndarray | None) -> np.ndarray:
    """Of ascending sites, as a sum over the products of 1, D, F and F D. With `parity`, they are
    fermions, and the other sites carry their strings."""
    basis = np.array([np.eye(2), np.diag([1, -1]), [[0, 1], [1, 0]], [[0, -1], [1, 0]]])
    values = np.zeros([4] * len(sites))
    for kinds in itertools.product(range(4), repeat=len(sites)):
        if kinds.count(2) % 2 or kinds.count(3) % 2:  # odd, or imaginary
            continue
        factors: dict[int, np.ndarray] = {}
        if parity is not None:
            odd = [site for site, kind in zip(sites, kinds, strict=True) if kind > 1]
            for low, high in zip(odd[::2], odd[1::2], strict=True):
                factors |= dict.fromkeys(range(low, high), np.diag(parity))
        factors |= dict(zip(sites, basis[list(kinds)], strict=True))
        values[kinds] = product(green, factors).real
    for _ in sites:
        values = np.tensordot(values, basis / 2, (0, 0))
    count = 2 * len(sites)
    return values.transpose([*range(1, count, 2), *range(0, count, 2)]).reshape(2 ** len(sites), -1)
