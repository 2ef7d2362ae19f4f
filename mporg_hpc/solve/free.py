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
_SMALL = 1e-7  # under this, what a sum over modes gives has lost half its digits
_UNDERFLOW = 1e-300


class FermionState(State):
    """Gives every observable, but m4 of a long Ising chain.

    A correlation that comes out small is computed again, to its own relative precision.
    """

    def __init__(self, chain: Chain, spins: Spins, charge: Charge | None = None) -> None:
        ground = fermions.ground_state(spins, chain.operators, charge)
        super().__init__(chain, ground.energy, ground.gap)
        if not ground.unique:
            self.flags |= Flag.STATE_UNRESOLVED
        self._fine = bool(ground.unique) and ground.sea.has_tails
        if self._fine:
            self._floor = self.details["correlation_floor"] = _UNDERFLOW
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
        return self._ground.sea.green(self._ground.signs)

    @functools.cached_property
    def _fine_green(self) -> np.ndarray:
        return self._ground.sea.fine_green(self._ground.signs, self._green, ends=False)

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

    def _correlator(self, factors: Mapping[int, np.ndarray]) -> complex:
        value, last = self._product(factors), self.chain.length - 1
        size = math.prod(abs(matrix).max() for matrix in factors.values())
        if abs(value) >= _SMALL * size or not self._fine:
            return value
        if factors.keys() != {0, last}:
            return wick.product(self._fine_green, factors)
        # The way between the ends is the parity of the whole chain, so two elements are enough.
        green = self._ground.sea.fine_green(self._ground.signs, self._green, ends=True)
        corners = green[::last, ::last].copy()
        if not self._conserving:
            np.fill_diagonal(corners, self._green.diagonal()[::last])
        corners *= [[1, -self._ground.parity], [-self._ground.parity, 1]]
        return wick.product(corners.T, {0: factors[0], 1: factors[last]})

    def _on_sites(self, matrix: np.ndarray) -> np.ndarray:
        return _means(self._green, matrix).real

    def _pairs(
        self,
        ends: np.ndarray,
        collect: Collect,
        inside: np.ndarray | None,
        outside: np.ndarray | None,
        second: np.ndarray | None = None,
    ) -> None:
        """A string is that of fermions: no chain with another is solved here."""
        length, pair = self.chain.length, np.array([ends, ends if second is None else second])
        flips = inside is None and bool(pair[:, [0, 1], [1, 0]].any())
        small = _SMALL if flips or inside is not None else _SMALL**2  # D D is a square of elements
        # Within a sublattice <D D> vanishes, and so does a hop unless there is a zero mode.
        chiral = self._fine and self._ground.sea.is_chiral(self._ground.signs)
        vanishes = chiral and not flips and (inside is None or length % 2 == 0)
        sublattices = [slice(0, None, 2), slice(1, None, 2)] * vanishes

        values = self._pair_values(pair, inside, fine=False)
        rough = np.triu(abs(values) < small * abs(pair[0]).max() * abs(pair[1]).max(), 1)
        for own in sublattices:
            rough[own, own] = False
        if self._fine and rough.any():
            values = self._pair_values(pair, inside, fine=True)
        (a0, a1, *_), (b0, b1, *_) = components(pair)
        for own in sublattices:
            d = self._green.diagonal()[own]
            rest = a0 * b0 + a0 * b1 * d + a1 * b0 * d[:, None]
            values[own, own] = rest if np.iscomplexobj(values) else rest.real
        values = values.real if second is None else values
        for i in range(length - 1):
            collect(np.array([i]), np.arange(i + 1, length), values[i, None, i + 1 :])

    def _pair_values(self, pair: np.ndarray, string: np.ndarray | None, fine: bool) -> np.ndarray:
        """<pair[0](i) pair[1](j)> above the diagonal of a matrix."""
        green, parts = self._fine_green if fine else self._green, components(pair)
        a, b = parts if parts.imag.any() else parts.real
        _, dd, ff, yy = a * b
        if string is not None:
            signs = string[0, 0] ** np.arange(len(green))
            return -np.outer(string[0, 0] * signs, signs) * (ff * green.T + yy * green)
        values = np.outer(_means(green, pair[0]), _means(green, pair[1]))
        if dd:
            values = values - (a[1] * green) * (b[1] * (green if self._conserving else green.T))
        if self._conserving:  # F and Y are alike
            ff, yy = ff + yy, 0
        if ff:
            values = values + ff * (wick.flip_correlations(green, True) if fine else self._flips)
        if yy:
            values = values + yy * wick.flip_correlations(green.T, fine)
        return values


def _means(green: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    (empty, filled), d = matrix.diagonal(), green.diagonal()
    return (empty * (1 + d) + filled * (1 - d)) / 2
