"""The state of a chain of free fermions."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from ..exact import diagonalization, fermions, wick
from ..exact.spins import Spins
from ..flags import Flag
from ..linalg.sectors import Charge
from ..measure.correlations import Collect
from ..models import Chain
from .state import State
from .vector import VectorState

_OPEN_VECTOR = 2**12  # states of an open Ising chain whose m4 comes from diagonalization


class FermionState(State):
    """Gives every observable, but m4 of a long Ising chain."""

    def __init__(self, chain: Chain, spins: Spins, charge: Charge | None = None) -> None:
        ground = fermions.ground_state(spins, chain.operators, charge)
        super().__init__(chain, ground.energy, ground.gap)
        if not ground.unique:
            self.flags |= Flag.STATE_UNRESOLVED
        self._ground, self._conserving, self._charge = ground, spins.conserving, charge

    def moments(self) -> dict[str, float]:
        length, result = self.chain.length, {}
        for name, (matrix, staggered) in self.chain.operators.orders.items():
            weights = (-1.0 if staggered else 1.0) ** np.arange(length) / length
            if self._conserving:
                empty, filled = matrix.diagonal().real
                pair = wick.number_moments(
                    self._green, (filled - empty) * weights, empty * weights.sum()
                )
            else:
                m2 = weights @ weights + 2 * weights @ self._flips @ weights
                m4 = self._by_diagonalization.get(f"{name}4", math.nan)
                pair = float(m2 * matrix[0, 1].real ** 2), m4
            result[f"{name}2"], result[f"{name}4"] = pair
        return result

    def entropy(self) -> np.ndarray:
        return wick.entropies(self._green)

    @functools.cached_property
    def _green(self) -> np.ndarray:
        return self._ground.green()

    @functools.cached_property
    def _flips(self) -> np.ndarray:
        return wick.flip_correlations(self._green)

    @functools.cached_property
    def _by_diagonalization(self) -> dict[str, float]:
        """The moments, if the chain is short and a vector can resolve its ground state."""
        limit = diagonalization.MAX_STATES if self.chain.periodic else _OPEN_VECTOR
        if 2**self.chain.length > limit:
            return {}
        state = VectorState(self.chain, charge=self._charge)
        return {} if Flag.STATE_UNRESOLVED in state.flags & ~self.flags else state.moments()

    def _product(self, factors: Mapping[int, np.ndarray]) -> complex:
        return wick.product(self._green, factors)

    def _on_sites(self, matrix: np.ndarray) -> np.ndarray:
        (empty, filled), d = matrix.diagonal().real, self._green.diagonal()
        return (empty * (1 + d) + filled * (1 - d)) / 2

    def _pairs(
        self,
        ends: np.ndarray,
        collect: Collect,
        inside: np.ndarray | None,
        outside: np.ndarray | None,
    ) -> None:
        if self._conserving:
            means, slope = self._on_sites(ends), (ends[0, 0] - ends[1, 1]).real / 2
            values = np.outer(means, means) - (slope * self._green) ** 2
        else:
            values = ends[0, 1].real ** 2 * self._flips
        for i in range(self.chain.length - 1):
            collect(np.array([i]), np.arange(i + 1, self.chain.length), values[i, None, i + 1 :])
