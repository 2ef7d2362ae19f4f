"""The state that sweeps leave."""

import math

import numpy as np

from ..flags import Flag
from ..models import Chain
from ..rg.block import Block, single_state
from ..rg.escalation import renormalize_chain
from ..rg.leaves import leaf_count
from ..rg.loop import Flow
from ..rg.recipe import Recipe
from ..sweeps import tuning
from ..sweeps.refine import refine
from ..sweeps.start import Start, row_of, scale_of
from .renormalized import TreeState


class SweptState(TreeState):
    """Sweeps the tree of Algo 4. `merges` and `energy_rg` are those of the method's algorithm."""

    def _first_pass(self, chain: Chain, recipe: Recipe) -> Flow:
        blocks = leaf_count(chain.length, chain.model.dimension, recipe.leaf_states)
        self._exact = blocks <= max(2, recipe.stop_at)
        if self._exact:
            return renormalize_chain(chain, recipe)
        row = row_of(chain, recipe.sectors)
        # The search for the gap begins with the root's excited states.
        start = recipe if recipe.responds else recipe._replace(states=8).responding()
        start = start._replace(soft=tuning.SOFT * scale_of(row), root_levels=8, stop_at=1)
        flow = renormalize_chain(chain, start)
        self._start = Start.of(chain, flow.root, row, recipe.charge is not None), flow
        if recipe.responds:
            return flow
        return renormalize_chain(chain, recipe._replace(digits=False, gap="none"))

    def _refine(self, root: Block, gap: bool) -> None:
        if self._exact:
            bond = min(len(child.levels) for child in root.children)
            self.details |= {"discarded_weight": 0.0, "largest_bond": bond}
            return
        start, flow = vars(self).pop("_start")
        self._root = single_state(start.root, start.first)
        rough = flow.gap if 0 < flow.gap < math.inf else math.nan
        refined = refine(self.chain, start, self._method, rough if gap else None, flow.astray)
        self.details |= refined.details | {"resolution": flow.resolution}
        self.energy, self.gap = self._root.ground, refined.gap
        self.flags = refined.flags | Flag.STATE_UNRESOLVED * (not flow.decided)
        if refined.lossy:  # the start is the better state
            self.flags |= Flag.STATES_CAPPED
            return
        before = self._second_moments() if refined.in_doubt else None
        self._root, self.energy = refined.root, refined.energy
        if before is not None and not np.allclose(before, self._second_moments(), tuning.MOVED):
            self.flags |= Flag.STATE_UNRESOLVED

    def _second_moments(self) -> list[float]:
        return list(self.moments().values())[::2]
