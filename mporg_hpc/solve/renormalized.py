"""The state that Algo 1, 2, 3 or 4 leaves."""

import math

import numpy as np

from ..errors import InputError
from ..flags import Flag
from ..method import Method
from ..models import Chain
from ..rg.arithmetic import DOUBLE
from ..rg.block import Block, single_state
from ..rg.escalation import renormalize_chain
from ..rg.loop import Flow
from ..rg.recipe import Recipe
from ..sweeps.flow import energy_flow
from .network import NetworkState


class TreeState(NetworkState):
    """Renormalizes `chain`. Unless `gap` is asked for, it is NaN."""

    def __init__(self, chain: Chain, method: Method, gap: bool = True) -> None:
        self._method = method
        flow = self._first_pass(chain, Recipe.of(method, chain, gap))
        root = flow.root
        super().__init__(chain, root.ground, flow.gap if 0 < flow.gap < math.inf else math.nan)
        self.merges, self.flags = flow.merges, Flag(flow.flags)
        self.details = {
            "energy_rg": root.ground,
            "sweeps_made": 0,
            "sweep_change": 0.0,
            "petsc_merges": sum(step.by_petsc for step in flow.steps),
            "resolution": flow.resolution,
        }
        if method.algorithm == 4:
            self.details["dropped_amplitude"] = flow.dropped
        self._root = single_state(root, int(root.levels.argmin()))
        plain = flow.arithmetic is DOUBLE and not method.sweeps and method.stop_at <= 2
        if method.algorithm == 4 and plain:
            self._responding = root
        self._refine(root, gap)
        if not gap:
            self.gap = math.nan
        elif math.isnan(self.gap):
            self.flags |= Flag.GAP_UNRESOLVED

    def _first_pass(self, chain: Chain, recipe: Recipe) -> Flow:
        return renormalize_chain(chain, recipe)

    def _refine(self, root: Block, gap: bool) -> None:
        """Improve on the states of `root`. Without sweeps they are final."""

    def energy_flow(self) -> np.ndarray:
        if self._method.charge is not None:
            raise InputError("energy_flow follows the lowest sector: remove it, or remove charge")
        return energy_flow(self.chain, self._method)
