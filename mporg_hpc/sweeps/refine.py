"""From the renormalization's tree to the ground state and the gap.

take the lowest state, and those nearly degenerate with it            start.py
make them matrix product states                                       convert.py
sweep them until the state stands still                               descent.py
unless that is the ground state for certain, or if the gap is asked:  rules.py
    add the tree's low states, and those of a second start            growth.py
    search for lower states, and for the lowest excitation            search.py

Each stage gets `sweeps` sweeps at most: the descent, the search for a lower state, the descent of
such a state, and the search for the gap.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..flags import Flag
from ..linalg.sectors import Charge
from ..method import Method
from ..models import Chain
from ..rg.block import Block
from . import growth, tuning
from .convert import as_centre
from .descent import Descent
from .moves import Centre, Limits, SectorLostError, as_root, united
from .rules import Steps
from .search import Search
from .start import Start

Starts = list[tuple[Block, list[int]]]  # roots, and some of their states by number


class Refined(NamedTuple):
    """The outcome of the sweeps."""

    root: Block  # holds the ground state alone
    energy: float
    gap: float  # NaN if it was not asked for
    flags: Flag
    details: dict[str, float]
    lossy: bool  # the bonds were cut too hard to hold the start
    in_doubt: bool  # their noise may have moved the start's slow structure


def refine(
    chain: Chain, start: Start, method: Method, rough_gap: float | None, astray: bool
) -> Refined:
    """Sweep a chain. The gap is found too if the renormalization's `rough_gap` is given.

    If the start is `astray`, it may not have put a fixed charge in the right place.
    """
    second, row, flags = None, start.row, Flag(0)
    if astray or not (start.rules.neutral or start.rules.charge):
        fields = growth.boundary_fields(chain.operators, method.sectors)
        seam = chain.bond_coefficients[row.leaves[0].start - 1]
        if astray or len(fields[0]) or len(fields[1]):
            second = growth.grown(row.leaves, fields, seam, start.rules.charge)
            flags |= Flag.STATE_UNRESOLVED * (second is None)
    try:
        refined = Refinement(start, method).outcome(second, rough_gap, not start.rules.neutral)
    except SectorLostError:
        details = {"discarded_weight": 1.0, "largest_bond": method.max_states}
        return Refined(start.root, math.inf, rough_gap or math.nan, flags, details, True, False)
    return refined._replace(flags=refined.flags | flags)


class Refinement:
    """Converges the first state of `start`."""

    def __init__(self, start: Start, method: Method) -> None:
        self._start, self._rules, self._scale = start, start.rules, start.scale
        self._method, self._limits = method, Limits(method.cutoff, method.max_states)
        self._most, self._passes, self._replaced = 2 * method.sweeps, 0, False
        soft = start.soft(method.cutoff)
        centre = as_centre(start.root, [start.first, *soft], start.row, self._limits)
        self._ground = self._converged(centre, start.heights[soft].tolist())

    def outcome(self, second: Block | None, rough_gap: float | None, searched: bool) -> Refined:
        """Search on if need be, also from a `second` start. The gap takes a `rough_gap`.

        Whether it is found never changes the ground state.
        """
        flags, search, gap = Flag(0), None, math.nan
        starts = [(self._start.root, self._crowd())]
        if second is not None:
            starts.append((second, self._eligible(second)[: tuning.CHALLENGERS]))
        if searched:
            low = [(root, self._could_be_lowest(root, chosen)) for root, chosen in starts]
            search = self._search(low)
            flags |= self._settle(search)
            search = search if low == starts else None
        ground = self._ground
        if ground.capped:
            flags |= Flag.STATES_CAPPED
        if not (ground.converged(self._method.sweep_tolerance) or ground.stalled):
            flags |= Flag.UNCONVERGED
        if rough_gap is not None:
            gap, more = self._gap(search, starts, rough_gap)
            flags |= more
        details = {
            "sweeps_made": (self._passes + 1) // 2,
            "sweep_change": abs(ground.history[max(0, ground.passes - 2)] - ground.history[-1]),
            "discarded_weight": ground.worst_cut,
            "largest_bond": ground.largest_bond,
            "correlation_floor": math.sqrt(max(tuning.FAINT / 10, 10 * ground.worst_cut)),
        }
        energy, noise = ground.levels[0].energy, ground.noise
        lossy = ground.capped and energy > self._start.root.ground
        slow = min(self._start.splitting, tuning.SOFT * self._scale) < noise / tuning.SOFT
        doubt = slow and not self._replaced
        return Refined(as_root(ground.centre), energy, gap, flags, details, lossy, doubt)

    def _converged(
        self, centre: Centre, splittings: list[float], anchor: float = tuning.FIRST_ANCHOR
    ) -> Descent:
        descent = Descent(centre, self._scale, self._limits, anchor)
        descent.weigh(splittings)
        while descent.passes < self._most:
            descent.make_pass()
            descent.sharpen(self._limits.cutoff)
            if descent.converged(self._method.sweep_tolerance) or descent.stalled:
                break
        self._passes = max(self._passes, descent.passes)
        return descent

    def _could_be_lowest(self, root: Block, chosen: list[int]) -> list[int]:
        error = abs(root.ground - self._ground.levels[0].energy)
        reach = tuning.GAINS_TO_COME * error + tuning.MARGIN * self._scale
        return [i for i in chosen if root.levels[i] <= reach]

    def _search(self, starts: Starts) -> Search:
        start, centre = self._start, self._ground.centre
        centre = centre._replace(tensors=centre.tensors[:2], charges=centre.charges[:2])
        if challengers := [self._challengers(*own) for own in starts if own[1]]:
            centre = united([centre, *challengers], self._limits)
        lowest: dict[Charge, float] = {}
        for i in np.argsort(start.heights, kind="stable").tolist():
            if i != start.first:
                lowest.setdefault(start.charges[i], float(start.heights[i]))
        steps = Steps.of(start.row.site_charges, start.root.leg.sectors.moduli)
        around = partial(self._rules.around, steps, lowest)
        gap = min([self._scale, *lowest.values()])
        return Search(centre, self._scale, self._limits, self._rules, around, gap)

    def _eligible(self, start: Block) -> list[int]:
        """The states of a start that the rules allow, from the lowest up."""
        rules, charges = self._rules, start.leg.labels().tolist()
        return [
            int(i)
            for i in np.argsort(start.levels, kind="stable")
            if rules.charge in (None, tuple(charges[i])) and not (rules.flips and charges[i][0] < 0)
        ]

    def _crowd(self) -> list[int]:
        """The start's first state and its lowest excitations, if the scout could miss one.

        It sees too little of an extended state. In a neutral chain, only close levels of one sector
        are at risk.
        """
        start = self._start
        excited = [i for i in self._eligible(start.root) if i != start.first]
        near = [
            i for i in excited if start.heights[i] <= tuning.CROWDED * start.heights[excited[0]]
        ]
        alone = len({start.charges[i] for i in near}) == len(near)
        soft = near and start.heights[near[0]] < tuning.SOFT * self._scale
        if not excited or (self._rules.neutral and (alone or soft)):
            return []
        return [start.first, *excited[: min(len(near) + 1, tuning.CHALLENGERS)]]

    def _challengers(self, start: Block, chosen: list[int]) -> Centre:
        """Those of the `chosen` states that could be the lowest two, roughly converged."""
        limits = self._limits._replace(cutoff=max(self._limits.cutoff, 1e-8))
        descent = Descent(as_centre(start, chosen, self._start.row, limits), self._scale, limits)
        while descent.passes < 2 or (descent.passes < min(4, self._most) and descent.levels[2:]):
            descent.make_pass()
            bar = sorted(level.energy for level in descent.levels)[:2][-1]
            descent.keep([level for level in descent.levels if level.floor <= bar])
        return descent.centre

    def _settle(self, search: Search) -> Flag:
        """Search until the lowest state is known, and converge that if it is another."""
        while not search.settled and search.passes < self._most:
            search.step()
        first = search.levels[0]
        if self._is_beaten(search):
            reach = first.energy + tuning.SOFTEST * self._scale
            levels, centre = enumerate(search.levels), search.centre
            soft = [
                i for i, level in levels if level.charge == first.charge and level.energy < reach
            ]
            charges = (first.charge,) * len(soft)
            centre = centre._replace(tensors=centre.tensors[soft], charges=charges)
            self._ground, self._replaced = self._converged(centre, [], search.anchor), True
        if not search.settled:
            return Flag.UNCONVERGED
        # A splitting that the start has under the noise too is the start's to decide.
        known = not self._replaced and self._start.splitting < 10 * search.noise
        return Flag.STATE_UNRESOLVED * (search.tied and not known) | Flag(0)

    def _is_beaten(self, search: Search) -> bool:
        ground, first = self._ground.levels[0], search.levels[0]
        # A slight gain without mixing is only polish, and the search guards no soft states.
        slight = 0.0 if search.mixed else self._method.sweep_tolerance * abs(ground.energy)
        error = max(3 * (self._ground.noise + ground.gain), slight)
        return first.charge != ground.charge or first.energy < ground.energy - error

    def _gap(self, search: Search | None, starts: Starts, rough: float) -> tuple[float, Flag]:
        ground = self._ground
        if self._rules.flips and any(ground.levels[0].charge):
            return math.nan, Flag(0)
        if self._start.heights.min() < 0 or self._replaced:  # the start had its levels wrong
            rough = math.inf
        if search is None:
            if self._rules.neutral and not rough > tuning.GAP_OVER_UNCERTAINTY * ground.noise / 10:
                return rough, Flag(0) if math.isnan(rough) else Flag.GAP_UNREFINED
            search = self._search(starts)
        while not search.precise and search.passes < self._most:
            search.step()
        gap, doubt, flags = search.gap, search.uncertainty, Flag(0)
        if not search.rivals:  # the sector has one state
            return math.nan, flags
        if search.levels[0].energy < ground.levels[0].floor - max(100 * ground.noise, 0.01 * gap):
            flags |= Flag.UNCONVERGED
        if search.levels[0].charge != ground.levels[0].charge and abs(gap) > 3 * doubt:
            flags |= Flag.UNCONVERGED
        if gap > tuning.GAP_OVER_UNCERTAINTY * doubt:
            return gap, flags
        if doubt > 10 * search.noise:
            flags |= Flag.UNCONVERGED
        elif search.largest_bond >= self._method.max_states and gap > 1e-6 * self._scale:
            flags |= Flag.STATES_CAPPED
        if gap > 3 * doubt:
            return gap, flags | Flag.GAP_UNREFINED
        if rough <= 10 * doubt:
            return rough, flags | Flag.GAP_UNREFINED
        return math.nan, flags
