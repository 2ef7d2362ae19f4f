"""The search for lower states, and for the lowest excitation wherever it lies.

The converged state is swept again. At each centre, a scout looks in each nearby sector for the
lowest state that is not yet known. One that could be the lowest or the next is carried along, so
the basis adapts to it; one that can be neither is dropped. If a state falls below the first by more
than their errors, it takes its place, and the search goes on around its sector.
"""

import math
from collections.abc import Callable

import numpy as np

from ..linalg.kernels.portable import Hamiltonian
from ..linalg.sectors import Charge
from . import tuning
from .descent import Descent, Level, vectors_of
from .moves import Centre, Limits, random_numbers
from .rules import Rules, Surroundings


class Search(Descent):
    """Starts from the states of `centre`, the supposed ground state first.

    `around` says where to look, and `gap` is a first estimate. If the charge is fixed, states of
    other sectors are no rivals. They are carried all the same, since a particle here and a hole
    there make an excitation in the sector itself.
    """

    def __init__(
        self,
        centre: Centre,
        scale: float,
        limits: Limits,
        rules: Rules,
        around: Callable[[Charge], Surroundings],
        gap: float,
    ) -> None:
        self._around, self._rules, self._fixed = around, rules, rules.charge is not None
        self._cutoff = limits.cutoff
        super().__init__(centre, scale, limits)
        self._expect(gap)
        self._sectors = around(self.levels[0].charge)
        self._to_scout = 2 if self._fixed else 1  # passes
        self.mixed = False  # whether it has taken in a part of another state of its sector

    @property
    def rivals(self) -> list[Level]:
        """The excited states, from the lowest up."""
        return self._competing(self.levels)[1:]

    @property
    def gap(self) -> float:
        return self.rivals[0].energy - self.levels[0].energy if self.rivals else math.nan

    @property
    def uncertainty(self) -> float:
        """Of the gap."""
        first, rivals = self.levels[0], self.rivals
        lowest = min(rival.floor for rival in rivals) if rivals else -math.inf
        return self.noise + first.energy - first.floor + self.gap + first.energy - lowest

    @property
    def settled(self) -> bool:
        """Whether no other state can turn out lower than the first."""
        first = self.levels[0]
        return not self._to_scout and all(
            rival.floor > first.energy or rival.gain <= self.noise for rival in self.rivals
        )

    @property
    def precise(self) -> bool:
        """Whether the gap has converged too."""
        goal = max(tuning.GAP_TOLERANCE * self.gap, 0.3 * self.noise) if self.rivals else math.inf
        levels = [self.levels[0], *self.rivals]
        return self.settled and all(level.gain <= goal for level in levels)

    @property
    def tied(self) -> bool:
        """Whether another state of the first one's sector cannot be told from it."""
        first = self.levels[0]
        bar = first.energy + 3 * (self.noise + first.gain)
        return any(rival.charge == first.charge and rival.floor <= bar for rival in self.rivals)

    def step(self) -> None:
        """Make one pass, and decide which states go on."""
        self.make_pass(self._scout if self._to_scout else None)
        self._to_scout = max(0, self._to_scout - 1)
        self.mixed |= self.turn > 1e-5
        first = self.levels[0]
        leader = self._leader()
        if (
            leader.charge != first.charge
            or first.previous - first.energy > tuning.SOFT * self.scale
        ):
            self._sectors, self._to_scout = self._around(leader.charge), 1
        self.keep([leader, *(level for level in self.levels if level is not leader)])
        if not self._to_scout:
            self.keep([leader, *(rival for rival in self.rivals if self._matters(rival))])
        if self.rivals:
            self._expect(self.gap - self.uncertainty if self.uncertainty < math.inf else self.gap)

    def _expect(self, gap: float) -> None:
        """A large gap needs no faint states."""
        slack = min(max(1e5 * gap / self.scale, 1.0), tuning.SLACK) if gap > 0 else 1.0
        self.limits = self.limits._replace(cutoff=self._cutoff * slack)

    def _leader(self) -> Level:
        first = self.levels[0]
        others = [rival for rival in self.rivals if rival.charge != first.charge]
        if others and others[0].energy < first.floor - 3 * self.noise:
            return others[0]
        for rival in others:
            tied = abs(rival.energy - first.energy) <= self.noise and rival.gain <= self.noise
            if tied and self._rules.prefers(rival.charge, first.charge):
                return rival
        return first

    def _matters(self, level: Level) -> bool:
        """Whether a state could be the lowest excitation, or still mixes with that or the first."""
        best = self.rivals[0]
        if (
            level is best
            or level.floor < best.energy - tuning.GAP_TOLERANCE * abs(self.gap) - self.noise
        ):
            return True
        first = self.levels[0]
        if level.charge == first.charge and level.floor <= first.energy + self.noise:
            return True
        return (
            level.charge == best.charge and level.energy - best.energy < tuning.SOFTEST * self.scale
        )

    def _competing(self, levels: list[Level]) -> list[Level]:
        first = levels[0]
        others = [level for level in levels[1:] if not self._fixed or level.charge == first.charge]
        return [first, *sorted(others, key=lambda level: level.energy)]

    def _bar(self, levels: list[Level]) -> float:
        """The energy above which a state that is seen for the first time is of no interest."""
        energies = sorted(level.energy for level in self._competing(levels))
        if len(energies) < 2:
            return math.inf
        bar = energies[1] + 0.5 * (energies[1] - energies[0]) + tuning.SOFT * self.scale
        return min([bar, *energies[tuning.RIVALS : tuning.RIVALS + 1]])

    def _scout(self, hamiltonian: Hamiltonian, offset: float, levels: list[Level]) -> list[Level]:
        charges, (watched, scouted) = hamiltonian.sectors.charges, self._sectors
        for charge in watched + scouted:
            if charge not in charges:
                continue
            sector = charges.index(charge)
            known = [level.energy for level in levels[1:] if level.charge == charge]
            if hamiltonian.dims[sector] <= len(known) + (charge == levels[0].charge):
                continue
            bar = self._bar(levels) if not self._fixed or charge == levels[0].charge else -math.inf
            if charge in watched:
                bar = max(bar, min(known, default=math.inf))
            x = self._cold_start(hamiltonian, sector, levels[0])
            window = min(abs(bar - levels[0].energy), self.scale)
            energy, _ = hamiltonian.relax(
                sector, x, tuning.STEPS, 0.0, 0.1 * math.sqrt(window * self.scale), 0.0,
                vectors_of(levels, charge, x), bar - offset,
            )  # fmt: skip
            if offset + energy < bar - 0.01 * window:
                levels = [*levels, Level(charge, offset + energy, vector=x)]
        bar, lowest = self._bar(levels), {}
        for level in sorted(levels[1:], key=lambda level: -level.energy):
            lowest[level.charge] = level
        carried = [level for level in self._competing(levels) if level.energy <= bar]
        carried += [levels[0], *(lowest[charge] for charge in watched if charge in lowest)]
        return [level for level in levels if level in carried]

    def _cold_start(self, hamiltonian: Hamiltonian, sector: int, like: Level) -> np.ndarray:
        """Low product states with uneven weights: a single one may miss by a symmetry."""
        diagonal = hamiltonian.diagonal(sector)
        weights = 1 / (1 + 10 * (diagonal - diagonal.min()) / self.scale) ** 2
        return (weights * weights * random_numbers(len(diagonal))).astype(like.vector.dtype)
