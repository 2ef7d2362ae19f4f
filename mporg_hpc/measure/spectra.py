"""The spectrum of a reduced density matrix, and its entropies ln(Tr rho^order) / (1 - order).

Under order 1, weights too small to be known can add up to much. Both kinds of spectrum leave those
out, and say whether they could matter.
"""

import math
import numbers
from typing import NamedTuple

import numpy as np
import scipy.special

from ..errors import InputError

NEGLIGIBLE = 1e-14  # weight of a Schmidt state, near the rounding of a density matrix
_LOSS = 1e-6  # weight that a measurement may drop without a flag
_DOUBT = 1e-3  # of an entropy, likewise


class Weights(NamedTuple):
    """The eigenvalues themselves, descending."""

    values: np.ndarray
    floor: float = NEGLIGIBLE  # of those that are more than rounding
    lost: float = 0.0  # the weight that was dropped to compute them
    discarded: float = 0.0  # the weight that the state itself lacks

    def entropy(self, order: float) -> float:
        w = self.values[self.values > (self.floor if order < 1 else 0)]
        return max(0.0, -w @ np.log(w) if order == 1 else float(_renyi(w, order)))

    def truncated(self, order: float, full_rank: float) -> bool:
        if self.lost > _LOSS or order >= 1:
            return self.lost > _LOSS
        # Suppose that the unknown weight is spread over as many states again.
        w, unknown = self.values[self.values > self.floor], self.floor + self.lost + self.discarded
        count = min(len(w), full_rank - len(w))
        return bool(count ** (1 - order) * unknown**order > _DOUBT * (w**order).sum())

    def weights(self) -> np.ndarray:
        return self.values[self.values > NEGLIGIBLE]


class Modes(NamedTuple):
    """A product of independent fermion modes."""

    likelier: np.ndarray  # the larger of each mode's two weights

    def entropy(self, order: float) -> float:
        if order == 1:
            entr = scipy.special.entr
            return float((entr(self.likelier) + entr(1 - self.likelier)).sum())
        return max(0.0, float(_renyi(self._entangled(), order).sum()))

    def truncated(self, order: float, full_rank: float) -> bool:
        return 2 ** len(self._entangled()) < full_rank and NEGLIGIBLE**order > _DOUBT

    def weights(self) -> np.ndarray:
        weights = np.ones(1)
        for pair in self._entangled():
            weights = np.outer(weights, pair).ravel()
            weights = weights[weights > NEGLIGIBLE]
        return np.sort(weights)[::-1]

    def _entangled(self) -> np.ndarray:
        likelier = self.likelier[1 - self.likelier > NEGLIGIBLE]
        return np.stack([likelier, 1 - likelier], axis=1)


Spectrum = Weights | Modes


def checked_order(order: object) -> float:
    """The order of a Renyi entropy."""
    if isinstance(order, bool) or not isinstance(order, numbers.Real) or not float(order) > 0:
        raise InputError(f"order = {order!r}: give a number above 0, such as 2, or math.inf")
    return float(order)


def _renyi(weights: np.ndarray, order: float) -> np.ndarray:
    """Of the descending weights along the last axis."""
    logs = np.log(weights)
    if order < 2:  # the sum is near 1 when the order is
        return np.log1p((weights * np.expm1((order - 1) * logs)).sum(axis=-1)) / (1 - order)
    largest = logs[..., 0]
    if order == math.inf:
        return -largest
    ratios = (weights / weights[..., :1]) ** order
    return (order * largest + np.log(ratios.sum(axis=-1))) / (1 - order)
