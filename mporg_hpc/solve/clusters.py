"""The state that classical SDRG leaves."""

import math

from ..models import Chain
from ..rg.sdrg import decimate
from .state import State


class ClusterState(State):
    """The ground state of classical SDRG. Each cluster is all up or all down, independently."""

    def __init__(self, chain: Chain) -> None:
        clusters = decimate(chain.couplings["h"], chain.couplings["J"])
        super().__init__(chain, clusters.energy, math.exp(clusters.log_gap) or math.nan)
        self.details = {"log_gap": clusters.log_gap, "cluster_moment": int(clusters.moments[-1])}
        self._squares = (clusters.moments / chain.length) ** 2

    def moments(self) -> dict[str, float]:
        m2 = float(self._squares.sum())
        return {"m2": m2, "m4": 3 * m2**2 - 2 * float(self._squares @ self._squares)}
