"""The state that sweeps leave."""

import math

import numpy as np

from ..flags import Flag
from ..models import Chain
from ..rg.block import Block
from ..rg.escalation import renormalize_chain
from ..rg.leaves import leaf_count
from ..rg.loop import Flow
from ..rg.recipe import Recipe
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

    def _first_pass(self, chain: Chain, own: Recipe) -> Flow:
        method, d = self._method, chain.model.dimension
        self._exact = leaf_count(chain.length, d, method.leaf_states) <= max(2, method.stop_at)
        wanted = max(method.states, 16 if d > 3 else 8)  # for two slow spins of each color
        states = max(size for size in _START_STATES if size <= wanted)
        own = own._replace(gap="high" if own.gap == "high" else "none")
        single = own._replace(leaf_states=1)
        self._start = single._replace(score="binding", cut="balanced", mediates=False, stop_at=1)
        self._start = self._start._replace(states=states, root_levels=min(states, 16))
        # A ring is cut open between two leaves of the tree: single sites offer the weakest bond.
        self._usable = not chain.periodic and self._start == single
        self._started = own == self._start
        if self._exact or self._started:
            return renormalize_chain(chain, own)
        if not self._usable:
            own = own._replace(cut="lowest", root_levels=2)
        return renormalize_chain(chain, own._replace(digits=False, gap="none"))

    def _refine(self, root: Block, gap: bool) -> None:
        if self._exact:
            bond = min(len(child.levels) for child in root.children)
            self.details |= {"discarded_weight": 0.0, "largest_bond": bond}
            return
        if not self._started and not (self._usable and _is_stiff(root)):
            root = self._adopt(self._renormalized())
        start = self._checked(Start.of(self.chain, root, self._method))
        rough = float(np.sort(start.root.levels)[1:2].sum()) or math.nan
        if gap and self._method.precision == "high":
            found = self.gap if self._started else self._renormalized(gap=True).gap
            rough = found if 0 < found < math.inf else math.nan
        refined = refine(self.chain, start, self._method, rough if gap else None)
        self._root, self.energy, self.gap = refined.root, refined.energy, refined.gap
        self.flags = refined.flags | self.flags & Flag.STATE_UNRESOLVED
        self.details |= refined.details

    def _renormalized(self, states: int | None = None, gap: bool = False) -> Flow:
        states = states or self._start.states
        recipe = self._start._replace(states=states, root_levels=min(states, 16))
        return renormalize_chain(self.chain, recipe._replace(gap="high" if gap else "none"))

    def _adopt(self, flow: Flow) -> Block:
        self.flags = Flag(flow.flags)
        self.details["resolution"] = flow.arithmetic.resolution(flow.scale)
        return flow.root

    def _checked(self, start: Start) -> Start:
        """Double the states of a start until what the sweeps cannot change stands still."""
        method, most = self._method, self._method.max_states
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
