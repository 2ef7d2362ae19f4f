"""The resolvent of a pair on its discarded states, which is all that Algo 3 needs of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..kernels.portable import Hamiltonian

_ROUNDING = 1e-13


class Discarded(NamedTuple):
    """One sector of a pair, less its kept `levels` and their `vectors`.

    No discarded level lies under `edge`.
    """

    hamiltonian: Hamiltonian
    sector: int
    levels: np.ndarray
    vectors: np.ndarray
    edge: float

    def dense(self, z: float) -> np.ndarray:
        """(H - z) / scale on the discarded states, and 1 on the kept ones, whatever z is."""
        unit = self.hamiltonian.scale or 1.0
        matrix = self.hamiltonian.dense(self.sector)
        matrix += (self.vectors * (z - self.levels + unit)) @ self.vectors.conj().T
        matrix.flat[:: len(matrix) + 1] -= z
        matrix /= unit
        return matrix


# A back end gives x^H scale (H - z)^-1 x for each x in a stack (channels, sector size, columns)
# that is orthogonal to the kept states.
Backend = Callable[[Discarded, float, np.ndarray], np.ndarray]


def overlaps(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """x^H y for each channel of two stacks."""
    return x.conj().transpose(0, 2, 1) @ y


def side_by_side(stack: np.ndarray) -> np.ndarray:
    """The columns of all channels as one matrix."""
    return stack.transpose(1, 0, 2).reshape(stack.shape[1], -1)


def stacked(matrix: np.ndarray, channels: int) -> np.ndarray:
    """The inverse of `side_by_side`."""
    return np.ascontiguousarray(matrix.reshape(len(matrix), channels, -1).transpose(1, 0, 2))


def second_order(backend: Backend, part: Discarded, z: float, pushed: np.ndarray) -> np.ndarray:
    """x^H Q (z - H)^-1 Q x for each x in `pushed`, which is (channels, whole product, columns).

    Q projects on the discarded states of the sector.
    """
    count, _, kept = pushed.shape
    forms = np.zeros((count, kept, kept), pushed.dtype)
    x = pushed[:, part.hamiltonian.rows(part.sector)]
    # A channel has a definite charge, so only the columns of one sector reach this one.
    reached = x.any(axis=1)
    columns = np.argsort(~reached, axis=1, kind="stable")[:, : reached.sum(axis=1).max()]
    x = np.ascontiguousarray(x[np.arange(count)[:, None], :, columns].transpose(0, 2, 1))
    whole = abs(x).max(axis=(1, 2), initial=0.0)
    x -= part.vectors @ (part.vectors.conj().T @ x)
    # A channel that stays among the kept states, as an identity does, leaves only rounding.
    sizes = abs(x).max(axis=(1, 2), initial=0.0)
    (leaving,) = np.nonzero(sizes > _ROUNDING * whole)
    if len(leaving):
        # Late channels can be so weak that a residual of all together would not notice them.
        sizes, columns = sizes[leaving, None, None], columns[leaving]
        found = backend(part, z, x[leaving] / sizes)
        found += found.conj().transpose(0, 2, 1)
        found *= sizes / (-2 * (part.hamiltonian.scale or 1.0)) * sizes
        forms[leaving[:, None, None], columns[:, :, None], columns[:, None]] = found
    return forms
