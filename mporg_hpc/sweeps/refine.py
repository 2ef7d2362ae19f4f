"""From the renormalization's tree to the ground state and the gap.

take the lowest state, and those nearly degenerate with it            start.py
make them matrix product states                                       convert.py
sweep them until the state stands still                               descent.py
unless that is the ground state for certain, or if the gap is asked:  rules.py
    add the low states of a second start                              growth.py
    search for lower states, and for the lowest excitation            search.py
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..flags import Flag
from ..linalg.sectors import Charge
from ..method import Method
from ..models import Chain
from ..rg.block import Block
from . import growth
from .convert import as_centre
from .descent import FIRST_ANCHOR, Descent
from .moves import Centre, Limits, as_root, united
from .rules import Steps
from .search import SOFT, Search
from .start import SOFT_REACH, Start

_CAPPED = 1000  # times the cutoff: a weight that max_states may drop from a bond without a flag
_SHARPEST = 1000  # by how much the cutoff may be lowered to resolve a splitting
_GAP_OVER_UNCERTAINTY = 50  # for a swept gap to count
_CHALLENGERS = 6  # states of each start
_CROWDED = 1.3  # times the gap: excitations under this compete for it
_NEARLY_PRODUCT = 6  # states on the largest bond


class Refined(NamedTuple):
    """The outcome of the sweeps."""

    root: Block  # holds the ground state alone
    energy: float
    gap: float  # NaN if it was not asked for
    flags: Flag
    details: dict[str, float]


def refine(chain: Chain, start: Start, method: Method, rough_gap: float | None) -> Refined:
    """Sweep a chain. The gap is found too if the renormalization's `rough_gap` is given."""
    second, row = None, start.row
    if not start.rules.neutral:
        fields = growth.boundary_fields(chain.operators, method.sectors)
        if len(fields[0]) or len(fields[1]):
            seam = chain.bond_coefficients[row.leaves[0].start - 1]
            second = growth.grown(row.leaves, fields, seam)
    return Refinement(start, method).outcome(second, rough_gap)


class Refinement:
    """Converges the first state of `start`."""

    def __init__(self, start: Start, method: Method) -> None:
        self._root, self._row, self._rules = start.root, start.row, start.rules
        self._charges, self._first, self._heights = start.charges, start.first, start.heights
        self._method, self._limits = method, Limits(method.cutoff, method.max_states)
        self._scale, self._passes = start.scale, 0
        soft = start.soft(method.cutoff)
        centre = as_centre(start.root, [start.first, *soft], start.row, self._limits)
        self._ground = self._converged(centre, start.heights[soft].tolist())

    @property
    def energy(self) -> float:
        return self._ground.levels[0].energy

    def outcome(self, second: Block | None, rough_gap: float | None) -> Refined:
        """Search on, also from a `second` start. The gap is found if a `rough_gap` is given.

        Whether it is never changes the ground state.
        """
        flags, search, gap = Flag(0), None, math.nan
        if not self._rules.neutral:
            search = self._search(second)
            flags |= self._settle(search)
        ground = self._ground
        if not ground.converged(self._method.sweep_tolerance):
            flags |= Flag.UNCONVERGED
        capped = ground.largest_bond >= self._method.max_states
        if capped and ground.worst_cut > _CAPPED * max(self._method.cutoff, 1e-15):
            flags |= Flag.STATES_CAPPED
        if rough_gap is not None:
            gap, more = self._gap(search, second, rough_gap)
            flags |= more
        details = {
            "sweeps_made": (self._passes + 1) // 2,
            "sweep_change": abs(ground.history[max(0, ground.passes - 2)] - ground.history[-1]),
            "discarded_weight": ground.worst_cut,
            "largest_bond": ground.largest_bond,
        }
        return Refined(as_root(ground.centre), self.energy, gap, flags, details)

    def _converged(
        self, centre: Centre, splittings: Sequence[float], anchor: float = FIRST_ANCHOR
    ) -> Descent:
        descent = Descent(centre, self._scale, self._limits, anchor)
        descent.weigh(splittings)
        while descent.passes < 2 * self._method.sweeps:
            descent.make_pass()
            descent.sharpen(max(self._limits.cutoff / _SHARPEST, 1e-15))
            if descent.converged(self._method.sweep_tolerance):
                break
        self._passes = max(self._passes, descent.passes)
        return descent

    def _search(self, second: Block | None) -> Search:
        centre = self._ground.centre
        centre = centre._replace(tensors=centre.tensors[:2], charges=centre.charges[:2])
        starts = [(self._root, self._overlooked())]
        if second is not None:
            starts.append((second, self._eligible(second)[:_CHALLENGERS]))
        if challengers := [self._challengers(*start) for start in starts if start[1]]:
            centre = united([centre, *challengers], self._limits)
        lowest: dict[Charge, float] = {}
        for i in np.argsort(self._heights, kind="stable").tolist():
            if i != self._first:
                lowest.setdefault(self._charges[i], float(self._heights[i]))
        steps = Steps.of(self._row.site_charges, self._root.leg.sectors.moduli)
        return Search(
            centre,
            self._scale,
            self._limits,
            self._rules,
            partial(self._rules.around, steps, lowest),
            min([self._scale, *lowest.values()]),
        )

    def _eligible(self, start: Block) -> list[int]:
        """The states of a start that the rules allow, from the lowest up."""
        rules, charges = self._rules, start.leg.labels().tolist()
        return [
            int(i)
            for i in np.argsort(start.levels, kind="stable")
            if rules.charge in (None, tuple(charges[i])) and not (rules.flips and charges[i][0] < 0)
        ]

    def _overlooked(self) -> list[int]:
        """The root's first state, and those of its lowest excitations that the scout could miss.

        Where the ground state is nearly a product, the scout sees too little of an extended state.
        A field can polarize any stretch of a chain. In a neutral chain, only close levels are at
        risk: hopping as large as the gap would entangle the ground state too.
        """
        excited = [i for i in self._eligible(self._root) if i != self._first]
        if not excited:
            return []
        lowest = self._heights[excited[0]]
        near = [i for i in excited if self._heights[i] < _CROWDED * lowest]
        if not self._rules.neutral:
            return [self._first, *excited[: min(len(near) + 2, _CHALLENGERS)]]
        if self._ground.largest_bond > _NEARLY_PRODUCT or lowest < SOFT_REACH[0] * self._scale:
            return []
        crowded = len({self._charges[i] for i in near}) < len(near)
        return [self._first, *near[:_CHALLENGERS]] if crowded else []

    def _challengers(self, start: Block, chosen: list[int]) -> Centre:
        """Those of the `chosen` states that could be the lowest two, roughly converged."""
        limits = self._limits._replace(cutoff=max(self._limits.cutoff, 1e-8))
        descent = Descent(as_centre(start, chosen, self._row, limits), self._scale, limits)
        while descent.passes < 2 or (descent.passes < 4 and len(descent.levels) > 2):
            descent.make_pass()
            bar = sorted(level.energy for level in descent.levels)[:2][-1]
            descent.keep([level for level in descent.levels if level.floor <= bar])
        return descent.centre

    def _settle(self, search: Search) -> Flag:
        """Search until the lowest state is known, and converge that if it is another."""
        while not search.settled and search.since_change < 2 * self._method.sweeps:
            search.step()
        if self._is_beaten(search):
            first = search.levels[0]
            soft = [
                i
                for i, level in enumerate(search.levels)
                if level.charge == first.charge and level.energy < first.energy + SOFT * self._scale
            ]
            centre = search.centre
            charges = (first.charge,) * len(soft)
            centre = centre._replace(tensors=centre.tensors[soft], charges=charges)
            self._ground = self._converged(centre, [], search.anchor)
        return Flag(0) if search.settled else Flag.UNCONVERGED

    def _is_beaten(self, search: Search) -> bool:
        ground, first = self._ground.levels[0], search.levels[0]
        # A slight gain without mixing is only polish, and the search guards no soft states.
        slight = 0.0 if search.mixed else self._method.sweep_tolerance * abs(ground.energy)
        error = max(3 * (self._ground.noise + ground.gain), slight)
        return first.charge != ground.charge or first.energy < ground.energy - error

    def _gap(self, search: Search | None, second: Block | None, rough: float) -> tuple[float, Flag]:
        ground = self._ground
        if self._rules.flips and any(ground.levels[0].charge):
            return math.nan, Flag(0)
        if self._heights.min() < 0:  # the renormalization had the order of its levels wrong
            rough = math.inf
        if search is None:
            if not rough > _GAP_OVER_UNCERTAINTY * ground.noise / 10:
                return rough, Flag(0) if math.isnan(rough) else Flag.GAP_UNREFINED
            search = self._search(second)
        while not search.precise and search.since_change < 2 * self._method.sweeps:
            search.step()
        gap, doubt, flags = search.gap, search.uncertainty, Flag(0)
        if not search.rivals:  # the sector has one state
            return math.nan, flags
        if search.levels[0].energy < ground.levels[0].floor - max(100 * ground.noise, 0.01 * gap):
            flags |= Flag.UNCONVERGED
        if search.levels[0].charge != ground.levels[0].charge and abs(gap) > 3 * doubt:
            flags |= Flag.UNCONVERGED
        if gap > _GAP_OVER_UNCERTAINTY * doubt:
            return gap, flags
        if doubt > 10 * search.noise:
            flags |= Flag.UNCONVERGED
        elif search.largest_bond >= self._method.max_states and gap > 1e-6 * self._scale:
            flags |= Flag.STATES_CAPPED
        if gap > 3 * doubt:
            return gap, flags | Flag.GAP_UNREFINED
        if rough <= 10 * doubt:
            return rough, flags | Flag.GAP_UNREFINED
        if search.rivals[0].charge == search.levels[0].charge:
            flags |= Flag.STATE_UNRESOLVED
        return math.nan, flags
