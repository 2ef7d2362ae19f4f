"""Which sectors can hold the ground state or the lowest excitation."""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..linalg.sectors import Charge
from ..models import Chain
from ..rg.block import Block
from ..rg.target import added
from . import symmetry, tuning


class Surroundings(NamedTuple):
    """The sectors to look at from one of them."""

    watched: list[Charge]  # their lowest states are carried until they are known to lie higher
    scouted: list[Charge]  # these too, but only if they seem low at first sight


class Steps(NamedTuple):
    """The charges that an operator on one site can add, grouped by the size of their U(1) part."""

    groups: list[list[Charge]]
    moduli: tuple[int, ...]

    @classmethod
    def of(cls, site_charges: np.ndarray, moduli: tuple[int, ...]) -> "Steps":
        pairs = itertools.product(site_charges.tolist(), (-site_charges).tolist())
        steps = sorted({added(tuple(a), tuple(b), moduli) for a, b in pairs})

        def size(step: Charge) -> int:
            return sum(abs(q) for q, modulus in zip(step, moduli, strict=True) if not modulus)

        groups = [list(group) for _, group in itertools.groupby(sorted(steps, key=size), size)]
        return cls([*groups, [], []][:3], moduli)


class Rules(NamedTuple):
    """What is known of the sectors."""

    charge: Charge | None = None  # that was asked for
    neutral: bool = False  # the ground state has charge zero
    flips: bool = False  # opposite charges are degenerate

    @classmethod
    def of(cls, chain: Chain, root: Block, fixed: bool) -> "Rules":
        """If the charge is `fixed`, it is that of the states of `root`."""
        charge = tuple(root.leg.labels()[0].tolist()) if fixed else None
        known = bool(root.leg.sectors.moduli) and not any(charge or ())
        neutral = known and symmetry.ground_is_neutral(chain)
        return cls(charge, neutral, known and not fixed and symmetry.flips_freely(chain))

    def prefers(self, one: Charge, other: Charge) -> bool:
        """Whether, at equal energies, sector `one` is the one to measure."""
        return self.flips and abs(one[0]) < abs(other[0])

    def around(self, steps: Steps, lowest: Mapping[Charge, float], charge: Charge) -> Surroundings:
        """Where to look from `charge`. `lowest` has the renormalization's excitations."""
        same, nearest, further = (
            [added(charge, step, steps.moduli) for step in group] for group in steps.groups
        )
        if self.flips:
            nearest, further = ([q for q in part if q[0] >= 0] for part in (nearest, further))
        if self.neutral and all(steps.moduli) and self.charge is None:
            return _by_rank(same, lowest, charge)
        return Surroundings(same + nearest, further if self.charge is None else [])


def _by_rank(sectors: list[Charge], lowest: Mapping[Charge, float], own: Charge) -> Surroundings:
    """The renormalization ranks the sectors of a finite group well, and shows their partners."""
    gap, highest = min(lowest.values()), max(lowest.values())
    gap = gap if gap > 0 else math.inf
    found, last = Surroundings([], []), -math.inf
    for sector in sorted(sectors, key=lambda q: lowest.get(q, math.inf)):
        height = lowest.get(sector, highest)
        if sector in lowest and sector != own:
            if abs(height - last) <= 1e-9 * abs(height):
                continue
            last = height
        if sector in lowest and height <= tuning.CROWDED * gap:
            found.watched.append(sector)
        elif height <= tuning.SCOUTED * gap:
            found.scouted.append(sector)
    return found
