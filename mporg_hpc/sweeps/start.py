"""A renormalized chain as the start of sweeps: which of its states they take, and on which leaves.

Sweeps carry two soft excitations at most, and resolve none under their noise. Any other slow degree
of freedom stays as the renormalization set it.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..models import Chain
from ..rg.block import Block
from ..rg.leaves import leaves
from ..rg.walk import fold
from . import tuning
from .convert import Row
from .rules import Rules

_LEAF_STATES = 4  # sites are grouped up to this size
_SMALL_SUBTREE = 16  # product states of a subtree that is opened at once


class Start:
    """The states of `root`, to be swept on the leaves of `row`."""

    def __init__(self, root: Block, row: Row, rules: Rules) -> None:
        self.root, self.row, self.scale = root, row, scale_of(row.leaves)
        self.charges = [tuple(charge) for charge in root.leg.labels().tolist()]
        # Truncation can misplace nearly equal levels. Sectors are in order of preference, and
        # levels ascend within each.
        reach = tuning.SOFT * self.scale * (rules.flips or rules.neutral)
        self.first = int(np.argmax(root.levels <= root.levels.min() + reach))
        self.heights = root.levels - root.levels[self.first]
        own = self.charges[self.first]
        self._excited = [i for i, q in enumerate(self.charges) if q == own and i != self.first]
        self.rules = rules._replace(neutral=False) if any(own) else rules

    @classmethod
    def of(cls, chain: Chain, root: Block, row: list[Block], fixed: bool) -> "Start":
        """From the `root` of a chain. A ring is cut open at a weak bond, where the tree is too."""
        if chain.periodic:
            cuts: set[int] = set()
            fold(root, lambda block, *_: cuts.add(block.start))
            sizes = abs(chain.bond_coefficients).sum(axis=1)
            first = min((sizes[b.start - 1], i) for i, b in enumerate(row) if b.start in cuts)[1]
            row = row[first:] + row[:first]
        site_charges = chain.operators.charges[:, : len(root.leg.sectors.moduli)]
        small = int(math.log(_SMALL_SUBTREE + 0.5, chain.model.dimension))
        return cls(root, Row(row, site_charges, small), Rules.of(chain, root, fixed))

    @property
    def splitting(self) -> float:
        """The lowest excitation within the sector of the first state."""
        return float(self.heights[self._excited].min(initial=math.inf))

    def soft(self, cutoff: float) -> list[int]:
        """The excitations that are swept with the first state. Each bond adds to the noise."""
        noise = max(10, 0.2 * self.root.sites) * cutoff * self.scale
        resolved = [i for i in self._excited if self.heights[i] > noise]
        reaches = zip(resolved, (tuning.SOFT, tuning.SOFTEST), strict=False)
        return [i for i, reach in reaches if self.heights[i] < reach * self.scale]


def row_of(chain: Chain, use_sectors: bool) -> list[Block]:
    """The leaves of the sweeps: three or more, for a chain of as many sites."""
    row = leaves(chain, _LEAF_STATES, use_sectors)
    return row if len(row) > 2 else leaves(chain, 2, use_sectors)


def scale_of(row: Sequence[Block]) -> float:
    """The typical energy of a site and its bond."""
    sizes = [
        float(a.levels.max()) / a.sites
        + float(abs(a.right).max(axis=(1, 2)) @ abs(b.left).max(axis=(1, 2)))
        for a, b in itertools.pairwise(row)
    ]
    return (float(np.median(sizes)) or max(sizes) or float(row[-1].levels.max()) or 1) / 2
