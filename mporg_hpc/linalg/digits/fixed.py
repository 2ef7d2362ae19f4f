"""Matrices of fixed-point numbers with many digits, none larger than about 100.

An array (..., n) of int64 stands for the sum of x[..., k] 2^(-52 (k + 1)). Digits have either sign
and room to spare, so NumPy adds, subtracts, slices and transposes such arrays as they are.

The five kernels are defined here in Python's integers; _fixed.pyx replaces them if it was built.
"""

import contextlib
import importlib
import math
import sys
from typing import Any

import numpy as np

BITS = 52

kernels: Any = sys.modules[__name__]
with contextlib.suppress(ImportError):
    kernels = importlib.import_module("._fixed", __package__)


def floor(n: int) -> float:
    """What the rounding of a matrix product of n digits stays well under."""
    return 2.0 ** (12 - BITS * n)


def from_float(values: np.ndarray, n: int) -> np.ndarray:
    """`values` with n digits."""
    result = np.empty((*values.shape, n), np.int64)
    for k in range(n):
        values = values * 2.0**BITS
        result[..., k] = np.rint(values)
        values = values - result[..., k]
    return result


def to_float(x: np.ndarray) -> np.ndarray:
    """The nearest doubles."""
    return np.asarray(_integers(x) / 2 ** (BITS * x.shape[-1]), dtype=float)


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The matrix `a` times the matrix `b`, or times each of a stack of them."""
    n = a.shape[-1]
    return _digits(_rounded(_integers(a) @ _integers(b), n), n)


def scaled(factors: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Each row of `x` times its double, which may be of any size if the result is not."""
    mantissas, exponents = np.frexp(factors)
    whole = np.array([int(m * 2**53) for m in mantissas], object)[:, None] * _integers(x)
    for row, exponent in zip(whole, exponents.tolist(), strict=True):
        row[:] = (row << max(exponent, 0) >> 52 - min(exponent, 0)) + 1 >> 1
    return _digits(whole, x.shape[-1])


def jacobi_sweep(matrix: np.ndarray, vectors: np.ndarray, floor: float) -> bool:
    """Rotate away each off-diagonal entry above `floor`, in place. False if there was none.

    Only a rotation's norm needs all digits. Its angle is a double, so a sweep gains 52 bits.
    """
    n, rotated = matrix.shape[-1], False
    one, whole, basis = 1 << BITS * n, _integers(matrix), _integers(vectors)
    for p, q in zip(*np.triu_indices(len(whole), 1), strict=True):
        off, half = whole[p, q] / one, (whole[q, q] - whole[p, p]) / one / 2
        if abs(off) > floor:
            t = int(off / (half + math.copysign(math.hypot(half, off), half)) * one)
            norm = math.isqrt(one**2 + t**2)
            c, s = one**2 // norm, t * one // norm
            for rows in whole, whole.T, basis.T:
                rows[[p, q]] = _rounded(np.array([[c, -s], [s, c]], object) @ rows[[p, q]], n)
            rotated = True
    matrix[:], vectors[:] = _digits(whole, n), _digits(basis, n)
    return rotated


def _integers(x: np.ndarray) -> np.ndarray:
    weights = [1 << BITS * k for k in reversed(range(x.shape[-1]))]
    return x.astype(object) @ np.array(weights, object)


def _rounded(products: np.ndarray, n: int) -> np.ndarray:
    return (products + (1 << BITS * n - 1)) >> BITS * n


def _digits(integers: np.ndarray, n: int) -> np.ndarray:
    result = np.empty((*integers.shape, n), np.int64)
    for k in range(n - 1, 0, -1):
        carry = _rounded(integers, 1)
        result[..., k], integers = integers - (carry << BITS), carry
    result[..., 0] = integers
    return result
