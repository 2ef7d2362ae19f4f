"""The state that Algo 1, 2 or 3 leaves."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..flags import Flag
from ..measure import correlations, entropy, moments, network
from ..measure.products import Products, expectations
from ..method import Method
from ..models import Chain
from ..rg.block import Block, single_state
from ..rg.escalation import renormalize_chain
from ..rg.loop import Flow
from ..rg.recipe import Recipe
from ..sweeps.flow import energy_flow
from .state import State

_ENTROPY_LOSS = 1e-6  # Schmidt weight


class TreeState(State):
    """Renormalizes `chain`. Unless `gap` is asked for, it is NaN."""

    def __init__(self, chain: Chain, method: Method, gap: bool = True) -> None:
        self._method = method
        flow = self._first_pass(chain, gap and method.precision == "high")
        root = flow.root
        super().__init__(chain, root.ground, flow.gap if 0 < flow.gap < math.inf else math.nan)
        self.merges, self.flags = flow.merges, Flag(flow.flags)
        self.details = {
            "energy_rg": root.ground,
            "sweeps_made": 0,
            "sweep_change": 0.0,
            "petsc_merges": flow.petsc_merges,
            "resolution": flow.arithmetic.resolution(flow.scale),
        }
        self._root = single_state(root, int(root.levels.argmin()))
        self._refine(root, gap)
        if not gap:
            self.gap = math.nan
        elif math.isnan(self.gap):
            self.flags |= Flag.GAP_UNRESOLVED

    def _first_pass(self, chain: Chain, high: bool) -> Flow:
        return renormalize_chain(chain, Recipe.of(self._method), high)

    def _refine(self, root: Block, gap: bool) -> None:
        """Improve on the states of `root`. Without sweeps they are final."""

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the tree of sites, which can be made again and may be too deep to pickle."""
        return {name: value for name, value in vars(self).items() if name != "_tree"}

    @functools.cached_property
    def _tree(self) -> network.Node:
        return network.site_tree(self._root, self.chain.operators)

    def moments(self) -> dict[str, float]:
        return moments.moments(self._root, self.chain.operators)

    def entropy(self) -> np.ndarray:
        rank = max(64, 4 * self._method.states)
        values, lost = entropy.entropies(self._tree, self._root.leg.sectors.moduli, rank)
        if lost > _ENTROPY_LOSS:
            self.flags |= Flag.ENTROPY_TRUNCATED
        return values

    def _product(self, factors: Mapping[int, np.ndarray]) -> complex:
        return network.product_expectation(self._tree, factors)

    def _products(self, products: Products) -> np.ndarray:
        return expectations(self._tree, products)

    def _on_sites(self, matrix: np.ndarray) -> np.ndarray:
        return correlations.all_sites(self._tree, matrix)

    def _pairs(
        self,
        ends: np.ndarray,
        collect: correlations.Collect,
        inside: np.ndarray | None,
        outside: np.ndarray | None,
    ) -> None:
        correlations.all_pairs(self._tree, ends, collect, inside, outside)

    def energy_flow(self) -> np.ndarray:
        if self._method.charge is not None:
            raise InputError("energy_flow follows the lowest sector: remove it, or remove charge")
        return energy_flow(self.chain, self._method)
