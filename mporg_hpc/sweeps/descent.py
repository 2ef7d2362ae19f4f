"""Anchored sweeps of a few low states together, in one basis.

Far from convergence, the tiny splitting of a long cluster is noise, and a solver that follows it
removes a branch of the state that no local move can bring back. Two things prevent that:

- Each update is anchored. It minimizes H - anchor |x><x|, where x is the present tensor, so what
  gains less than the anchor stays as it is. The anchor follows the remaining error down.
- Nearly degenerate states are carried together. They are mixed only at the end of a pass,
  and only as far as their energies are known.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..linalg.kernels.dense import eigh
from ..linalg.kernels.portable import Hamiltonian
from ..linalg.sectors import Charge
from . import tuning
from .moves import Centre, Limits, SectorLostError, moved, sector_of


@dataclass(eq=False)
class Level:
    """One of the states that are swept."""

    charge: Charge
    energy: float = math.inf
    weight: float = 1.0  # in the choice of the basis
    previous: float = math.inf  # at the end of the pass before
    vector: np.ndarray = field(default_factory=lambda: np.empty(0))  # on the centre's sector

    @property
    def gain(self) -> float:
        """What the last pass changed; infinite if the state is newer than that."""
        return abs(self.previous - self.energy)

    @property
    def floor(self) -> float:
        """How low more passes could bring the energy."""
        return self.energy - tuning.GAINS_TO_COME * self.gain


# Sees the Hamiltonian of each centre, the offset of its energies and the levels; may change those.
Scout = Callable[[Hamiltonian, float, list[Level]], list[Level]]


class Descent:
    """The sweeps of the states of `centre`, which must be at an end. A sweep is two passes."""

    def __init__(
        self, centre: Centre, scale: float, limits: Limits, anchor: float = tuning.FIRST_ANCHOR
    ) -> None:
        self.centre, self.scale, self.limits = centre, scale, limits
        self.levels = [Level(charge) for charge in centre.charges]
        self.passes = 0
        self._anchor = anchor
        hamiltonian = centre.hamiltonian()
        self._relax(hamiltonian, centre, 0)
        self.centre = self._holding(hamiltonian, centre)
        self.history = [self.levels[0].energy]  # at first, and after each pass
        # Of the last pass:
        self.anchor = anchor
        self.change = self.turn = math.inf  # 1 - fidelity of the first state: by updates; by mixing
        self.discarded = self.worst_cut = 0.0  # the Schmidt weight: in all; on the worst bond
        self.largest_bond = 0

    @property
    def noise(self) -> float:
        """What truncation and rounding leave uncertain of an energy."""
        rounding = 2e-16 * (abs(self.levels[0].energy) + self.scale * self.centre.sites)
        return 4 * self.scale * self.discarded + rounding

    @property
    def capped(self) -> bool:
        """Whether the limit on a bond's states dropped far more than the cutoff would have."""
        full = self.largest_bond >= self.limits.most
        return full and self.worst_cut > tuning.CAPPED * max(self.limits.cutoff, 1e-15)

    @property
    def stalled(self) -> bool:
        """Whether the last sweep was capped, and gained no more than that lost."""
        return self.capped and self.passes > 3 and self.history[-3] - self.history[-1] < self.noise

    def keep(self, levels: list[Level]) -> None:
        """Go on with only these of the levels, in this order."""
        places = [self.levels.index(level) for level in levels]
        self.levels = levels
        self.centre = self.centre._replace(
            tensors=self.centre.tensors[places], charges=tuple(level.charge for level in levels)
        )

    def sharpen(self, cutoff: float) -> None:
        """Go under the given `cutoff` if its noise hides a splitting, and bonds are cheap."""
        splitting = min((level.energy for level in self.levels[1:]), default=math.inf)
        hidden = abs(splitting - self.levels[0].energy) < 10 * self.noise
        cheap = self.largest_bond < min(tuning.CHEAP_BOND, self.limits.most // 2)
        if hidden and cheap and self.limits.cutoff > max(cutoff / 500, 2e-15):
            self.limits = self.limits._replace(cutoff=self.limits.cutoff / 30)
            self.change = math.inf

    def weigh(self, splittings: Sequence[float]) -> None:
        """Give the other states only as much weight as resolving their `splittings` takes."""
        enough = tuning.RESOLVED * self.limits.cutoff * self.scale
        for level, splitting in zip(self.levels[1:], splittings, strict=False):
            level.weight = max(enough / max(splitting, enough, 1e-300), 1e-3)

    def converged(self, tolerance: float) -> bool:
        """Whether the first state, and not just its energy, has stopped changing."""
        first = self.levels[0]
        if first.gain > max(tolerance * abs(first.energy), self.noise):
            return False
        # Mixing waits until the energies are known, so they must be.
        for other in self.levels[1:]:
            splitting = abs(other.energy - first.energy)
            shaken = min(self.noise / other.weight, 0.1 * splitting)
            if other.gain > max(0.01 * splitting, shaken, self.noise):
                return False
        free = max(
            1e4 * tolerance, tuning.ANCHOR_OVER_GAIN * self.noise / self.scale, self._lowest_anchor
        )
        still = max(tolerance, self.discarded, 1e-15)
        # Truncation keeps a slow direction trembling, while the energy no longer falls.
        trembles = len(self.history) > 4 and self.history[-5] - first.energy <= self.noise
        moves = self.change > (30 if trembles else 3) * still
        return self.anchor <= free and not moves and self.turn <= 1000 * still

    def make_pass(self, scout: Scout | None = None) -> None:
        """Update every tensor, from one end to the other."""
        centre, rightward = self.centre, not self.centre.left.children
        self.anchor = self._anchor
        self.change = self.discarded = self.worst_cut = 0.0
        self.largest_bond = 1
        for level in self.levels:
            level.previous = level.energy
        while True:
            hamiltonian = centre.hamiltonian()
            self.change += self._relax(hamiltonian, centre, tuning.STEPS)
            if scout:
                self.levels = scout(hamiltonian, centre.offset, self.levels)
            if not (centre.right if rightward else centre.left).children:
                break
            centre = self._holding(hamiltonian, centre)
            centre, cut = moved(centre, rightward, self.limits, self.passes)
            self.discarded += cut.discarded
            self.worst_cut = max(self.worst_cut, cut.discarded)
            self.largest_bond = max(self.largest_bond, cut.states)
        self._mix(hamiltonian, centre.offset)
        self.centre = self._holding(hamiltonian, centre)
        self.passes += 1
        self.history.append(self.levels[0].energy)
        gains = [level.gain * level.weight for level in self.levels if level.gain < math.inf]
        wanted = min(self.anchor, tuning.ANCHOR_OVER_GAIN * max(gains, default=0.0) / self.scale)
        self._anchor = max(wanted, tuning.FASTEST_FALL * self.anchor, self._lowest_anchor)

    @property
    def _lowest_anchor(self) -> float:
        return min(tuning.ANCHOR_OVER_CUTOFF * max(self.limits.cutoff, 1e-15), 1e-4)

    def _relax(self, hamiltonian: Hamiltonian, centre: Centre, steps: int) -> float:
        """Update each state, orthogonal to those before it. Returns how far the first one moved."""
        anchor, offset = self._anchor * self.scale, centre.offset
        goal = 1e-3 * min(anchor, math.sqrt(self.limits.cutoff) * self.scale)
        done: list[Level] = []
        changes = []
        for level, tensor in zip(self.levels, centre.tensors, strict=True):
            sector = sector_of(hamiltonian.sectors, level.charge)
            if not hamiltonian.dims[sector]:
                raise SectorLostError
            x = level.vector = tensor.take(hamiltonian.rows(sector))
            others = vectors_of(done, level.charge, x)
            most = steps if level.weight > 0.1 else steps // 3
            energy, change = hamiltonian.relax(
                sector, x, most, tuning.REDUCTION, goal, anchor, others
            )
            if energy < math.inf:  # else it was no new state
                level.energy = offset + energy
                done.append(level)
                changes.append(change)
        if self.levels[0] not in done:
            raise SectorLostError
        self.levels = done
        return changes[0]

    def _mix(self, hamiltonian: Hamiltonian, offset: float) -> None:
        """Diagonalize among the states of each sector, as far as their energies are known."""
        self.turn = 0.0
        for charge in dict.fromkeys(level.charge for level in self.levels):
            group = [level for level in self.levels if level.charge == charge]
            if len(group) == 1:
                continue
            basis, origin = np.column_stack([level.vector for level in group]), group[0].energy
            sector = hamiltonian.sectors.charges.index(charge)
            small = basis.conj().T @ hamiltonian.apply(sector, basis, origin - offset)
            values, rotation = eigh(small)
            before = np.sort([level.previous for level in group])
            moving = abs(before - origin - values)[:2]
            doubt = 3 * moving[moving < math.inf].max(initial=0) + 2 * self.noise
            rotation = _nearest_to_first(rotation, int(np.sum(values <= values[0] + doubt)))
            energies = origin + np.sum(rotation.conj() * (small @ rotation), axis=0).real
            for i, level in enumerate(group):
                level.vector, level.energy = basis @ rotation[:, i], float(energies[i])
                level.previous = float(before[i])
            if group[0] is self.levels[0]:
                self.turn = 1 - abs(rotation[0, 0]) ** 2

    def _holding(self, hamiltonian: Hamiltonian, centre: Centre) -> Centre:
        """`centre` with the vectors of the levels as its tensors."""
        tensors = np.zeros((len(self.levels), *centre.tensors.shape[1:]), centre.tensors.dtype)
        for tensor, level in zip(tensors, self.levels, strict=True):
            tensor.put(
                hamiltonian.rows(hamiltonian.sectors.charges.index(level.charge)),
                level.vector * math.sqrt(level.weight),
            )
        return Centre(*centre[:3], tensors, tuple(level.charge for level in self.levels))


def _nearest_to_first(vectors: np.ndarray, count: int) -> np.ndarray:
    """Turn the first `count` columns among themselves, so that the first is nearest to (1, 0, ...).

    Levels that noise alone sets apart are mixed no more than they must be.
    """
    tied = vectors[:, :count]
    turn = np.linalg.qr(np.column_stack([tied[0].conj(), np.eye(count)[:, 1:]]))[0]
    return np.hstack([tied @ turn, vectors[:, count:]])


def vectors_of(levels: list[Level], charge: Charge, like: np.ndarray) -> np.ndarray:
    """The vectors of the levels in one sector, as rows."""
    rows = [level.vector for level in levels if level.charge == charge]
    return np.array(rows, like.dtype).reshape(len(rows), len(like))
