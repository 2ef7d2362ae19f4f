"""The record of one pass."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from .arithmetic import UNDECIDED, Arithmetic
from .block import Block
from .pair import Bonds, Merged
from .target import Aim


class Merge(NamedTuple):
    """Sites `start` to `middle` were joined with `middle` to `stop` (the latter excluded).

    On a ring, `middle` and `stop` may pass the length. `binding` is the energy gained.
    """

    start: int
    middle: int
    stop: int
    binding: float


@dataclass
class Flow:
    """The states of `root` are the lowest levels of the renormalized chain.

    Levels of `root` that only rounding sets apart from the lowest are exactly zero.
    """

    arithmetic: Arithmetic
    aim: Aim | None
    scale: float  # the largest of any pair or first block, which sets the rounding
    bonds: Bonds | None
    steps: list[Merged] = field(default_factory=list)
    last: list[Block] = field(init=False)  # the blocks that were solved together
    root: Block = field(init=False)
    verdict: int = 0  # the flags that belong to no step
    gap: float = math.nan  # set by escalation.py: zero if unresolved, infinite if there is none
    separation: float = math.inf  # of the second state in a sector, if it was looked for
    astray: bool = False  # Algo 4 could not make the fixed charge one of the lowest

    @property
    def decided(self) -> bool:
        """Whether rounding leaves the lowest state of its sector apart from the next."""
        return self.separation > UNDECIDED * self.resolution

    @property
    def resolution(self) -> float:
        return self.arithmetic.resolution(self.scale)

    @property
    def merges(self) -> list[Merge]:
        sites = ((b.start, b.children[0].sites, b.sites, e) for b, e, *_ in self.steps)
        return [Merge(start, start + first, start + both, e) for start, first, both, e in sites]

    @property
    def flags(self) -> int:
        flags = self.verdict
        for step in self.steps:
            flags |= step.flags
        return flags

    @property
    def dropped(self) -> float:
        return max(step.dropped for step in self.steps)

    @property
    def truncated(self) -> bool:
        """Whether any block but the root has fewer states than its pair had."""
        return any(len(s.block.levels) < len(s.block.isometry) for s in self.steps[:-1])
