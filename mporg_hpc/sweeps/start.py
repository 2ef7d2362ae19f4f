"""A renormalized chain as the start of sweeps: which of its states they take, and what they leave.

Sweeps carry two soft excitations at most, and resolve none under their noise. Any other slow degree
of freedom stays as the renormalization set it. Only a start with more states can check that.
"""

import math

import numpy as np

from ..method import Method
from ..models import Chain
from ..rg.block import Block
from ..rg.leaves import leaves
from ..rg.walk import fold
from .convert import Row, as_centre
from .descent import Descent
from .moves import Centre, Limits, united
from .rules import Rules
from .search import SOFT

# Sites are grouped up to the first size. A loose cutoff leaves bonds so small that the number of
# moves sets the time, and there the second size is faster.
_LEAF_STATES, LOOSE = (4, 8), 1e-9
_SMALL_SUBTREE = 16  # product states of a subtree that is opened at once
# Under which excitations of the ground state's sector are swept with it. The lowest one turns the
# longest clusters, so it matters most.
SOFT_REACH = 1e-4, SOFT
# Times the cutoff: a splitting that is left to the renormalization. At least; and for each site.
_UNRESOLVABLE = 10, 0.2
_ROUGH_CUTOFF, _ROUGH_PASSES = 1e-8, 3  # enough to mend the local errors of a start


class Start:
    """The states of `root`, to be swept on the leaves of `row`."""

    def __init__(self, root: Block, row: Row, rules: Rules) -> None:
        self.root, self.row, self.scale = root, row, _scale(row)
        self.charges = [tuple(charge) for charge in root.leg.labels().tolist()]
        # Truncation can misplace nearly equal levels. Sectors are in order of preference, and
        # levels ascend within each.
        reach = SOFT * self.scale * (rules.flips or rules.neutral)
        self.first = int(np.argmax(root.levels <= root.levels.min() + reach))
        self.heights = root.levels - root.levels[self.first]
        own = self.charges[self.first]
        self._excited = [i for i, q in enumerate(self.charges) if q == own and i != self.first]
        astray = any(own)
        self.rules = rules._replace(neutral=False) if astray else rules

    @classmethod
    def of(cls, chain: Chain, root: Block, method: Method) -> "Start":
        """From the `root` of a chain of three or more sites."""
        site_charges = chain.operators.charges[:, : len(root.leg.sectors.moduli)]
        small = int(math.log(_SMALL_SUBTREE + 0.5, chain.model.dimension))
        row = Row(_leaves(chain, root, method), site_charges, small)
        return cls(root, row, Rules.of(chain, root, method.charge is not None))

    def soft(self, cutoff: float) -> list[int]:
        """The excitations that are swept along with the first state."""
        least, by_site = _UNRESOLVABLE
        lowest = max(least, by_site * self.root.sites) * cutoff * self.scale
        resolved = [i for i in self._excited if self.heights[i] > lowest]
        reaches = zip(resolved, SOFT_REACH, strict=False)
        return [i for i, reach in reaches if self.heights[i] < reach * self.scale]

    def leaves_slow_states(self, cutoff: float) -> bool:
        """Whether a soft excitation would not be swept. It may lie above the root's highest."""
        soft = self.soft(cutoff)
        left = [self.heights[i] for i in self._excited if i not in soft]
        return bool(min([*left, self.heights.max()]) < SOFT * self.scale)

    def roughly_swept(self, most: int) -> Centre:
        """The first state with its local errors mended, and its slow structure as it was."""
        limits = Limits(_ROUGH_CUTOFF, most)
        descent = Descent(as_centre(self.root, [self.first], self.row, limits), self.scale, limits)
        for _ in range(_ROUGH_PASSES):
            descent.make_pass()
        return descent.centre


def distance(a: Centre, b: Centre, most: int) -> float:
    """The sine of the angle between two states on the same leaves. NaN if their sectors differ."""
    if a.charges != b.charges:
        return math.nan
    x, y = united([a, b], Limits(_ROUGH_CUTOFF, 2 * most, (0, 0))).tensors
    overlap = abs(np.vdot(x, y)) / np.linalg.norm(x) / np.linalg.norm(y)
    return math.sqrt(max(1 - overlap**2, 0.0))


def _leaves(chain: Chain, root: Block, method: Method) -> list[Block]:
    """Three or more. A ring is cut open at a weak bond, where the tree has a cut too."""
    row = leaves(chain, _LEAF_STATES[method.cutoff >= LOOSE], method.sectors)
    row = row if len(row) > 2 else leaves(chain, 2, method.sectors)
    if not chain.periodic:
        return row
    cuts: set[int] = set()
    fold(root, lambda block, *_: cuts.add(block.start))
    strengths = abs(chain.bond_coefficients).sum(axis=1)
    first = min((strengths[b.start - 1], i) for i, b in enumerate(row) if b.start in cuts)[1]
    return row[first:] + row[:first]


def _scale(row: Row) -> float:
    """The typical energy of a site and its bond."""
    sizes = [
        float(a.levels.max()) / a.sites
        + float(abs(a.right).max(axis=(1, 2)) @ abs(b.left).max(axis=(1, 2)))
        for a, b in zip(row.leaves, row.leaves[1:], strict=False)
    ]
    return (float(np.median(sizes)) or max(sizes) or float(row.leaves[-1].levels.max()) or 1) / 2
