"""The entanglement between two blocks of two spins, on either side of the two middle sites."""

import numpy as np
from scipy.special import entr


def blocks(state):
    middle = state.chain.length // 2
    return [middle - 3, middle - 2], [middle + 1, middle + 2]


def mutual_information(state):
    """S(A) + S(B) - S(A and B)."""

    def entropy(sites):
        return entr(np.linalg.eigvalsh(state.density_matrix(sites)).clip(0)).sum()

    a, b = blocks(state)
    return entropy(a) + entropy(b) - entropy(a + b)


def negativity(state):
    """The logarithm of the trace norm of the density matrix, once B is transposed."""
    a, b = blocks(state)
    size = state.chain.model.dimension ** len(a)
    transposed = state.density_matrix(a + b).reshape([size] * 4).swapaxes(1, 3)
    return np.log(abs(np.linalg.eigvalsh(transposed.reshape(size**2, -1))).sum())
