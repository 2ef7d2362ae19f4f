"""The ground state and the first excited state of a very large pair, one vector at a time."""

import numpy as np

from ...errors import NumericalError
from .spectrum import SectorSpectrum

_TOLERANCE = 1e-11  # of the residual, relative to the Hamiltonian's scale
_STEPS, _ROUNDS = 19, 100


class GroundSpectrum(SectorSpectrum):
    """Knows the lowest level of each sector, and the second one of the lowest sectors.

    That one is found orthogonal to the first, from a start of its own, so a degenerate copy is
    not missed. `lowest` is therefore right for two levels; further ones may have others between.
    """

    def extend(self, count: int) -> None:
        if self.found:
            return
        dims = self.hamiltonian.dims
        firsts = {sector: self._descend(sector, None) for sector, dim in enumerate(dims) if dim}
        ground = min(level for level, _ in firsts.values())
        for sector, first in firsts.items():
            pairs = [first]
            if dims[sector] > 1 and first[0] <= ground + _TOLERANCE * self.hamiltonian.scale:
                pairs = sorted([first, self._descend(sector, first[1])], key=lambda pair: pair[0])
            levels, vectors = zip(*pairs, strict=True)
            self.found[sector] = np.array(levels), np.column_stack(vectors)

    def _descend(self, sector: int, against: np.ndarray | None) -> tuple[float, np.ndarray]:
        hamiltonian = self.hamiltonian
        diagonal, tolerance = hamiltonian.diagonal(sector), _TOLERANCE * hamiltonian.scale
        height = (diagonal - diagonal.min()) / (hamiltonian.scale or 1)
        noise = np.random.default_rng(int(against is None)).standard_normal(len(diagonal))
        x = (noise / (1 + 100 * height) ** 4).astype(self.dtype)
        for _ in range(_ROUNDS):
            level = hamiltonian.minimize(sector, x, _STEPS, tolerance, against)
            residual = hamiltonian.apply(sector, x[:, None], level)[:, 0]
            if against is not None:
                residual -= against * np.vdot(against, residual)
            if np.linalg.norm(residual) <= 2 * tolerance:
                return level, x
        raise NumericalError("the blocks solved together did not converge: lower stop_at")
