"""The state that sweeps leave."""

import math
from dataclasses import replace

import numpy as np

from ..flags import Flag
from ..method import Method
from ..models import Chain
from ..rg.block import Block
from ..rg.escalation import renormalize_chain
from ..rg.leaves import leaf_count
from ..sweeps.refine import refine
from .renormalized import TreeState

_START_STATES = 8, 16, 32  # whole numbers of slow spins
_STIFF = 1e-3  # of the energy of a site: an excitation that no rough start can spoil


class SweptState(TreeState):
    """Renormalizes `chain`, and sweeps it.

    `merges` and `energy_rg` are those of `method`. The sweeps start from that tree only where it
    is known to be good enough. Otherwise they start from Algo 2 on single sites: blind groups leave
    local defects, and mending those shakes the long clusters.
    """

    def __init__(self, chain: Chain, method: Method, gap: bool = True) -> None:
        self._asked = method
        d = chain.model.dimension
        self._exact = leaf_count(chain.length, d, method.leaf_states) <= max(2, method.stop_at)
        wanted = max(method.states, 16 if d > 3 else 8)  # for two slow spins of each color
        states = max(size for size in _START_STATES if size <= wanted)
        self._start = replace(method, algorithm=2, states=states, stop_at=1, group_sites=False)
        # A ring is cut open between two leaves of the tree: single sites offer the weakest bond.
        self._usable = not chain.periodic and self._start == replace(method, group_sites=False)
        if not self._exact and method != self._start:
            method = replace(method, precision="double", sweeps=method.sweeps * self._usable)
        super().__init__(chain, method, gap)

    def _refine(self, root: Block, gap: bool) -> None:
        used, self._method = self._method, self._asked
        if self._exact:
            bond = min(len(child.levels) for child in root.children)
            self.details |= {"discarded_weight": 0.0, "largest_bond": bond}
            return
        if used != self._start and not (self._usable and self._is_stiff(root)):
            flow = renormalize_chain(self.chain, self._start)
            root, self.flags = flow.root, Flag(flow.flags)
            self.details["resolution"] = flow.arithmetic.resolution(flow.scale)
        rough = float(np.sort(root.levels)[1:2].sum()) or math.nan
        refined = refine(self.chain, root, rough, self._asked, gap)
        self._root, self.energy, self.gap = refined.root, refined.energy, refined.gap
        self.flags = refined.flags | self.flags & Flag.STATE_UNRESOLVED
        self.details |= refined.details

    def _is_stiff(self, root: Block) -> bool:
        """Whether the lowest state is far from the others of its sector, and the gap is known."""
        charges = root.leg.labels()
        own = np.sort(root.levels[(charges == charges[root.levels.argmin()]).all(axis=1)])
        spacing = own[1] if len(own) > 1 else root.levels.max()
        digits = self._asked.precision == "high" and math.isnan(self.gap)
        return bool(spacing > _STIFF * abs(root.ground) / root.sites) and not digits
