"""The state that classical SDRG leaves."""

import math

from ..exact.spins import Spins
from ..models import Chain
from ..rg.sdrg import decimate
from .state import State


class ClusterState(State):
    """The ground state of classical SDRG. Each cluster is all up or all down, independently."""

    def __init__(self, chain: Chain, spins: Spins) -> None:
        clusters = decimate(spins.fields, spins.flips)
        energy = spins.constant + clusters.energy
        super().__init__(chain, energy, math.exp(clusters.log_gap) or math.nan)
        self.details = {"log_gap": clusters.log_gap, "cluster_moment": int(clusters.moments[-1])}
        self._squares = (clusters.moments / chain.length) ** 2

    def moments(self) -> dict[str, float]:
        m2 = float(self._squares.sum())
        m4 = 3 * m2**2 - 2 * float(self._squares @ self._squares)
        return {
            f"{name}{power}": value * float(order.matrix[0, 1].real) ** power
            for name, order in self.chain.operators.orders.items()
            for power, value in ((2, m2), (4, m4))
        }
