"""The state that sweeps leave."""

import math

from ..flags import Flag
from ..rg.block import Block
from ..sweeps.refine import refine, with_bare_bonds
from .renormalized import TreeState

_RESOLVED = 3.0  # a swept gap counts once it is this many times its uncertainty


class SweptState(TreeState):
    """Renormalizes `chain`, and sweeps it."""

    def _refine(self, root: Block, gap: bool) -> None:
        if len(self.merges) < 2:  # two leaves are solved exactly
            return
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
