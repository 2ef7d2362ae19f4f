"""The state of a chain of free fermions."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from ..exact import diagonalization, fermions, wick
from ..exact.spins import Spins, components
from ..flags import Flag
from ..linalg.sectors import Charge
from ..measure.correlations import Collect
from ..measure.spectra import Modes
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

    def _spectrum(self, start: int, stop: int) -> Modes:
        return Modes(wick.mode_weights(self._green, start, stop))

    def _density(self, sites: list[int]) -> tuple[list[int], np.ndarray]:
        return sites, wick.density_matrix(self._green, sites, self.chain.operators.parity)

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
        return self._means(matrix).real

    def _means(self, matrix: np.ndarray) -> np.ndarray:
        (empty, filled), d = matrix.diagonal(), self._green.diagonal()
        return (empty * (1 + d) + filled * (1 - d)) / 2

    def _pairs(
        self,
        ends: np.ndarray,
        collect: Collect,
        inside: np.ndarray | None,
        outside: np.ndarray | None,
        second: np.ndarray | None = None,
    ) -> None:
        """A string is that of fermions: no chain with another is solved here."""
        parts = components(np.array([ends, ends if second is None else second]))
        a, b = parts.real if second is None else parts
        green, (_, dd, ff, yy) = self._green, a * b
        if inside is not None:
            sites = np.arange(self.chain.length)
            signs = inside[0, 0] ** (sites - sites[:, None] - 1)
            values = -signs * (ff * green.T + yy * green)
        else:
            values = np.outer(self._means(ends), self._means(ends if second is None else second))
            if dd:
                values = values - (a[1] * green) * (b[1] * (green if self._conserving else green.T))
            if self._conserving:  # F and Y are alike
                ff, yy = ff + yy, 0
            if ff:
                values = values + ff * self._flips
            if yy:
                values = values + yy * wick.flip_correlations(green.T)
            values = values.real if second is None else values
        for i in range(self.chain.length - 1):
            collect(np.array([i]), np.arange(i + 1, self.chain.length), values[i, None, i + 1 :])
