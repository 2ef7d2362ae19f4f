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
from ..rg.loop import Flow
from ..sweeps.refine import refine
from ..sweeps.start import LOOSE, Start, distance
from .renormalized import TreeState

_START_STATES = 8, 16, 32  # whole numbers of slow spins
_STIFF = 1e-3  # of the energy of a site: an excitation that no rough start can spoil
# Distances between the states of two starts. The larger start's own error is a few times smaller.
_STILL, _UNDECIDED = 0.04, 0.1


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
        if used != self._start and not (self._usable and _is_stiff(root)):
            root = self._adopt(self._renormalized())
        start = self._checked(Start.of(self.chain, root, self._asked))
        rough = float(np.sort(start.root.levels)[1:2].sum()) or math.nan
        if gap and self._asked.precision == "high":
            found = self.gap if used == self._start else self._renormalized(gap=True).gap
            rough = found if 0 < found < math.inf else math.nan
        refined = refine(self.chain, start, self._asked, rough if gap else None)
        self._root, self.energy, self.gap = refined.root, refined.energy, refined.gap
        self.flags = refined.flags | self.flags & Flag.STATE_UNRESOLVED
        self.details |= refined.details

    def _renormalized(self, states: int | None = None, gap: bool = False) -> Flow:
        method = replace(self._start, states=states or self._start.states)
        return renormalize_chain(self.chain, method, gap)

    def _adopt(self, flow: Flow) -> Block:
        self.flags = Flag(flow.flags)
        self.details["resolution"] = flow.arithmetic.resolution(flow.scale)
        return flow.root

    def _checked(self, start: Start) -> Start:
        """Double the states of a start until what the sweeps cannot change stands still."""
        method, most = self._asked, self._asked.max_states
        undecided = Flag.STATE_UNRESOLVED in self.flags
        if undecided or method.cutoff >= LOOSE or not start.leaves_slow_states(method.cutoff):
            return start
        swept = start.roughly_swept(most)
        larger = [size for size in _START_STATES if size > self._start.states]
        for size in larger or _START_STATES[-2:-1]:  # the largest is checked against a smaller one
            flow = self._renormalized(size)
            other = Start.of(self.chain, flow.root, method)
            before, swept = swept, other.roughly_swept(most)
            moved = distance(before, swept, most)
            if larger:
                start = other
                self._adopt(flow)
            if moved < _STILL:
                break
        if moved > _UNDECIDED:
            self.flags |= Flag.STATE_UNRESOLVED
        return start


def _is_stiff(root: Block) -> bool:
    """Whether the lowest state is far from the others of its sector."""
    charges = root.leg.labels()
    own = np.sort(root.levels[(charges == charges[root.levels.argmin()]).all(axis=1)])
    spacing = own[1] if len(own) > 1 else root.levels.max()
    return bool(spacing > _STIFF * abs(root.ground) / root.sites)
