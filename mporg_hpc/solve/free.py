"""The state of a chain of free fermions."""

import functools
import math
from collections.abc import Iterator, Mapping

import numpy as np
import scipy.linalg
import scipy.special

from ..exact.fermions import leading_minors, mode_matrix
from ..measure.correlations import Collect
from ..models import Chain
from .state import State
from .vector import VectorState

_VECTOR_UP_TO = 12  # sites for which m4, and any operator, come from diagonalization


class FermionState(State):
    """Gives the energy, the gap, m2, the correlations of m and the entropy."""

    def __init__(self, chain: Chain) -> None:
        self._matrix_of_modes = mode_matrix(chain)
        modes = scipy.linalg.svd(self._matrix_of_modes, compute_uv=False, lapack_driver="gesvd")
        super().__init__(chain, -math.fsum(modes), 2 * float(modes[-1]) or math.nan)

    def moments(self) -> dict[str, float]:
        length = self.chain.length
        pairs = sum(float(row.sum()) for row in self._correlation_rows())
        m4 = self._vector.moments()["m4"] if length <= _VECTOR_UP_TO else math.nan
        return {"m2": (length + 2 * pairs) / length**2, "m4": m4}

    def entropy(self) -> np.ndarray:
        values = []
        for cut in range(1, self.chain.length):
            block = slice(cut) if 2 * cut <= self.chain.length else slice(cut, None)
            empty = (1 + scipy.linalg.svdvals(self._green[block, block]).clip(0, 1)) / 2
            values.append((scipy.special.entr(empty) + scipy.special.entr(1 - empty)).sum())
        return np.array(values)

    @functools.cached_property
    def _green(self) -> np.ndarray:
        """The contractions of the two kinds of Majorana operator: <x_i> is on the diagonal."""
        u, _, v = scipy.linalg.svd(self._matrix_of_modes, lapack_driver="gesvd")
        return u @ v  # type: ignore[no-any-return]

    @functools.cached_property
    def _vector(self) -> VectorState:
        if self.chain.length > _VECTOR_UP_TO:
            raise self._unsupported(f"general operators beyond {_VECTOR_UP_TO} sites")
        return VectorState(self.chain)

    def _correlation_rows(self) -> Iterator[np.ndarray]:
        """For each site i, <z_i z_j> for all j > i: by Wick's theorem, leading minors."""
        for i in range(self.chain.length - 1):
            yield leading_minors(-self._green[i:-1, i + 1 :])

    def _product(self, factors: Mapping[int, np.ndarray]) -> complex:
        return self._vector._product(factors)

    def _on_sites(self, matrix: np.ndarray) -> np.ndarray:
        return np.ones(self.chain.length)  # the square of z

    def _pairs(
        self,
        ends: np.ndarray,
        collect: Collect,
        inside: np.ndarray | None,
        outside: np.ndarray | None,
    ) -> None:
        for i, row in enumerate(self._correlation_rows()):
            collect(np.array([i]), np.arange(i + 1, self.chain.length), row[None])
