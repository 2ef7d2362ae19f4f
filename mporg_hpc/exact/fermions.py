"""The open Ising chain at B = 0, as free fermions.

The modes are the singular triplets of the bidiagonal matrix with h on its diagonal and J above it.
LAPACK finds such singular values to high relative accuracy, so the smallest gaps are resolved.
"""

import numpy as np

from ..models import Chain

MAX_LENGTH = 5000


def mode_matrix(chain: Chain) -> np.ndarray:
    """The matrix whose singular values are half the energies of the modes."""
    return np.diag(chain.couplings["h"]) - np.diag(chain.couplings["J"], 1)


def leading_minors(matrix: np.ndarray) -> np.ndarray:
    """The determinants of all upper left corners, by elimination without pivoting.

    That is stable here: a pivot is the ratio of two successive correlations, so a small one means
    that all later minors are small too.
    """
    size = len(matrix)
    lower, upper = np.zeros((size, size)), np.zeros((size, size))
    minors, value = np.zeros(size), 1.0
    for k in range(size):
        upper[k, k:] = matrix[k, k:] - lower[k, :k] @ upper[:k, k:]
        value *= upper[k, k]
        if abs(value) < 1e-17:
            break
        minors[k] = value
        lower[k + 1 :, k] = (matrix[k + 1 :, k] - lower[k + 1 :, :k] @ upper[:k, k]) / upper[k, k]
    return minors
