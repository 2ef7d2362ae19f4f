"""The state that sweeps leave."""

from dataclasses import replace

from ..flags import Flag
from ..method import Method
from ..models import Chain
from ..rg.block import Block
from ..rg.escalation import renormalize_chain
from ..rg.leaves import leaf_count
from ..sweeps.refine import refine
from .renormalized import TreeState

_START_STATES = 8, 16, 32  # whole numbers of slow spins, so that no doublet is cut


class SweptState(TreeState):
    """Renormalizes `chain`, and sweeps it.

    `merges` and `energy_rg` are those of `method`. The sweeps start from the nearest
    renormalization that is known to keep the long-range structure, so that their outcome does not
    depend on the choice.
    """

    def __init__(self, chain: Chain, method: Method, gap: bool = True) -> None:
        start = _start(chain, method)
        super().__init__(chain, start, gap)
        self._method = method
        if start != method:
            flow = renormalize_chain(chain, replace(method, sweeps=0, precision="double"))
            self.merges = flow.merges
            self.details |= {"energy_rg": flow.root.ground, "petsc_merges": flow.petsc_merges}

    def _refine(self, root: Block, gap: bool) -> None:
        if _is_exact(self.chain, self._method):
            self.details |= {"discarded_weight": 0.0, "largest_bond": _rank_bound(root)}
            return
        refined = refine(self.chain, root, self.gap, self._method, gap)
        self._root, self.energy, self.gap = refined.root, refined.energy, refined.gap
        self.flags = refined.flags | self.flags & Flag.STATE_UNRESOLVED
        self.details |= refined.details


def _is_exact(chain: Chain, method: Method) -> bool:
    """Whether all the first blocks are solved together, so that nothing is truncated."""
    count = leaf_count(chain.length, chain.model.dimension, method.leaf_states)
    return count <= max(2, method.stop_at)


def _start(chain: Chain, method: Method) -> Method:
    d = chain.model.dimension
    if _is_exact(chain, method):
        return method
    wanted = max(method.states, min(d * d, 16) if d > 3 else 0)  # two slow spins of each color
    states = max(size for size in _START_STATES if size <= max(wanted, _START_STATES[0]))
    # A ring is cut open between two leaves of the tree: single sites offer the weakest bond.
    grouped = method.group_sites and not chain.periodic
    return replace(method, algorithm=2, states=states, stop_at=1, group_sites=grouped)


def _rank_bound(root: Block) -> int:
    return min(len(child.levels) for child in root.children)
