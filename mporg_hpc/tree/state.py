"""The state that Algo 1, 2 or 3 leaves, with or without sweeps."""

import functools
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..flags import Flag
from ..method import Method
from ..models import Chain
from ..rg.block import Block
from ..rg.leaves import leaves
from ..rg.loop import renormalize_blocks
from ..state import State
from . import correlations, entropy, moments, network
from .refine import refine, single_state, with_bare_bonds

_RESOLVED = 3.0  # a swept gap counts once it is this many times its uncertainty
_ENTROPY_LOSS = 1e-6  # Schmidt weight


class TreeState(State):
    """Renormalizes `chain`. With sweeps, `gap` says whether the gap is to be refined too."""

    def __init__(self, chain: Chain, method: Method, gap: bool = True) -> None:
        blocks = leaves(chain, method.states, method.sectors)
        flow = renormalize_blocks(blocks, chain.periodic, method)
        root = flow.root
        lowest, *excited = map(int, np.argsort(root.levels, kind="stable"))
        super().__init__(chain, root.ground, float(root.levels[excited[0]]) or math.nan)
        self.merges, self.flags = flow.merges, Flag(flow.flags)
        self.details = {
            "energy_rg": root.ground,
            "sweeps_made": 0,
            "sweep_change": 0.0,
            "petsc_merges": flow.petsc_merges,
        }
        self._method = method
        self._root = single_state(root, lowest)
        if method.sweeps and len(blocks) > 2:  # two leaves are solved exactly
            self._sweep(root, gap)
        if not gap:
            self.gap = math.nan
        elif math.isnan(self.gap):
            self.flags |= Flag.GAP_UNRESOLVED

    def _sweep(self, root: Block, gap: bool) -> None:
        operators = self.chain.operators
        if self._method.algorithm == 3:
            root = with_bare_bonds(root, len(operators.first))
        refined = refine(root, self._method, race=gap or self._sectors_cross)
        self._root, self.energy = refined.root, refined.energy
        self.details |= {"sweeps_made": refined.sweeps, "sweep_change": refined.change}
        if not refined.converged:
            self.flags |= Flag.UNCONVERGED
        if not gap:
            return
        noise = _RESOLVED * refined.gap_uncertainty
        if refined.gap > noise:
            self.gap = refined.gap
        elif self.gap <= noise + abs(refined.gap):
            # A difference of two energies cannot resolve it, but the renormalization could.
            self.flags |= Flag.GAP_UNREFINED
        else:
            self.gap = math.nan

    @property
    def _sectors_cross(self) -> bool:
        """In a field, levels of U(1) sectors cross, so the first guess may be in the wrong one."""
        return 0 in self._root.leg.sectors.moduli and len(self.chain.operators.site) > 0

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
        method, periodic = self._method, self.chain.periodic
        # Each renormalized chain is solved as a chain of its own, by Algo 2 and sweeps.
        inner = Method(states=max(16, 2 * method.states), sweeps=8, sectors=method.sectors)
        energies = []

        def watch(blocks: list[Block]) -> None:
            if len(blocks) == 1:
                energies.append(blocks[0].ground)
                return
            as_leaves = [replace(block, children=()) for block in blocks]
            root = renormalize_blocks(as_leaves, periodic, inner).root
            energies.append(
                refine(root, inner, self._sectors_cross).energy if len(blocks) > 2 else root.ground
            )

        renormalize_blocks(
            leaves(self.chain, method.states, method.sectors), periodic, method, watch
        )
        return np.array(energies)
