"""The state that exact diagonalization leaves."""

from collections.abc import Mapping

import numpy as np
import scipy.linalg

from ..exact.diagonalization import ground_state
from ..flags import Flag
from ..linalg.sectors import Charge
from ..measure import density
from ..measure.spectra import Weights
from ..models import Chain
from .state import State

_NOISE = 1e-26  # the weight of an eigenvector's error


class VectorState(State):
    """The ground state as a full vector."""

    def __init__(
        self, chain: Chain, use_sectors: bool = True, charge: Charge | None = None
    ) -> None:
        energy, gap, unique, self._vector = ground_state(chain, use_sectors, charge)
        super().__init__(chain, energy, gap)
        if not unique:
            self.flags |= Flag.STATE_UNRESOLVED

    def moments(self) -> dict[str, float]:
        length, result = self.chain.length, {}
        for name, (matrix, staggered) in self.chain.operators.orders.items():
            signed = [matrix * ((-1) ** i if staggered else 1) / length for i in range(length)]
            image = self._vector
            for power in 2, 4:
                image = np.sum([_on_site(image, i, m) for i, m in enumerate(signed)], axis=0)
                result[f"{name}{power}"] = float(np.vdot(image, image).real)
        return result

    def _spectrum(self, start: int, stop: int) -> Weights:
        d = self.chain.model.dimension
        rows = self._vector.reshape(d**start, d ** (stop - start), -1).swapaxes(0, 1)
        return Weights(scipy.linalg.svdvals(rows.reshape(len(rows), -1)) ** 2, _NOISE)

    def _density(self, sites: list[int]) -> tuple[list[int], np.ndarray]:
        d, parity = self.chain.model.dimension, self.chain.operators.parity
        return sites, density.of_vector(self._vector, sites, d, self.chain.length, parity)

    def _product(self, factors: Mapping[int, np.ndarray]) -> complex:
        image = self._vector
        for site, matrix in factors.items():
            image = _on_site(image, site, matrix)
        return complex(np.vdot(self._vector, image))


def _on_site(vector: np.ndarray, site: int, matrix: np.ndarray) -> np.ndarray:
    d = len(matrix)
    image = np.tensordot(matrix, vector.reshape(d**site, d, -1), (1, 1))
    return image.transpose(1, 0, 2).ravel()
