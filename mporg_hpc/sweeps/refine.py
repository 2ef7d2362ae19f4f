"""From the renormalization's tree to swept estimates of the ground state and of the gap."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..linalg.sectors import Charge
from ..linalg.tensors import applied
from ..method import Method
from ..rg.block import Block, merged, pair_hamiltonian
from ..rg.truncation import MULTIPLET
from ..rg.walk import fold
from .comb import combed
from .descent import Descent, Top
from .moves import narrowing, spanning

# With few states, a comb that drops more weight than this has lost long-range order. Its energy
# is often still lower than the tree's, but its moments are worse.
_COMB_LOSS = 2e-3
_ROUNDING = 1e-13  # of a swept energy, relative to it


class Refined(NamedTuple):
    """The outcome of the sweeps. The gap is NaN if it was not looked for."""

    root: Block  # holds the ground state alone
    energy: float
    sweeps: int
    change: float
    converged: bool
    gap: float
    gap_uncertainty: float


def refine(root: Block, method: Method, race: bool) -> Refined:
    """Sweep the lowest state of `root`, which must have a child that is not a leaf.

    With `race`, the candidates for the first excited state are swept too. One that ends up below
    the supposed ground state takes its place.
    """
    ranked = list(map(int, np.argsort(root.levels, kind="stable")))
    charges = [tuple(charge) for charge in root.leg.labels().tolist()]

    ground, comb = _first_descent(_top(root, ranked[0], charges[ranked[0]]), method)

    def start(index: int) -> Descent:
        top = _top(root, index, charges[index])
        top = combed(top, method.states)[0] if comb else top
        below = ground.top if top.charge == ground.top.charge else None
        return Descent(top, method.states, method.sweep_tolerance, below)

    while ground.sweeps < method.sweeps and not ground.converged:
        ground.sweep()
    gap = uncertainty = math.nan
    converged = ground.converged
    if race:
        rivals = [start(index) for index in _candidates(root, ranked, charges)]
        rivals = _race(rivals, method.sweeps, ground.energy)
        first = rivals[0]
        if ground.energy - first.energy > _uncertainty(ground, first):
            ground, first = first, min([ground, *rivals[1:]], key=lambda state: state.energy)
        gap, uncertainty = first.energy - ground.energy, _uncertainty(ground, first)
        converged = ground.converged and first.converged
    return Refined(
        _root(ground.top), ground.energy, ground.sweeps, ground.change, converged, gap, uncertainty
    )


def with_bare_bonds(root: Block, channels: int) -> Block:
    """The same states, on blocks of the true Hamiltonian: without Algo 3's effective channels."""

    def rebuild(block: Block, *below: tuple[Block, np.ndarray]) -> tuple[Block, np.ndarray]:
        """The new block, and the old states in its basis."""
        if not below:
            bare = replace(block, left=block.left[:channels], right=block.right[:channels])
            return bare, np.eye(len(block.levels))
        (a, to_a), (b, to_b) = below
        states = applied(block.isometry.reshape(len(to_a), len(to_b), -1), to_a, to_b)
        states = states.reshape(block.isometry.shape)
        if block is root:
            return replace(root, isometry=states, children=(a, b)), states
        return spanning(a, b, block.leg, states)[:2]

    return fold(root, rebuild)[0]


def _first_descent(top: Top, method: Method) -> tuple[Descent, bool]:
    """The sweeps of the ground state, and whether they are on a comb instead of the tree."""
    tree = Descent(top, method.states, method.sweep_tolerance)
    if len(top.blocks[0].left):  # on a ring, every block has two cuts anyway
        return tree, False
    top, loss = combed(top, method.states)
    if loss < _COMB_LOSS:
        comb = Descent(top, method.states, method.sweep_tolerance)
        comb.sweep()
        if comb.energy < tree.energy:
            comb.change = tree.energy - comb.energy
            return comb, True
    return tree, False


def _candidates(root: Block, ranked: list[int], charges: list[Charge]) -> list[int]:
    """The lowest excited state of each sector; of those that symmetry makes equal, only one."""
    chosen: list[int] = []
    seen: set[Charge] = set()
    equal = MULTIPLET * root.levels.max()
    for index in ranked[1:]:
        if charges[index] not in seen:
            seen.add(charges[index])
            if not chosen or root.levels[index] - root.levels[chosen[-1]] > equal:
                chosen.append(index)
    return chosen


def _race(rivals: list[Descent], sweeps: int, ground: float) -> list[Descent]:
    """Sweep the rivals for as long as they could still turn out lowest; the lowest comes first."""
    running = rivals
    for _ in range(sweeps):
        for rival in running:
            rival.sweep()
        bar = max(ground, min(rival.energy for rival in rivals))
        # A sweep gains much less than the one before it.
        running = [r for r in running if not r.converged and r.energy - r.change <= bar]
    return sorted(rivals, key=lambda rival: rival.energy)


def _uncertainty(one: Descent, other: Descent) -> float:
    errors = one.change + other.change + one.truncation + other.truncation
    return errors + _ROUNDING * abs(one.energy)


def _top(root: Block, index: int, charge: Charge) -> Top:
    a, b = root.children
    state = root.isometry[:, index].reshape(len(a.levels), len(b.levels))
    if a.children:
        blocks, tensor = (*a.children, b), a.isometry @ state
    else:
        blocks, tensor = (a, *b.children), state @ b.isometry.T
    return Top(blocks, tensor.reshape([len(block.levels) for block in blocks]), charge)


def _root(top: Top) -> Block:
    a, b, c = top.blocks
    size = len(c.levels)
    move = narrowing(a, b, c, top.tensor.reshape(-1, size), top.charge, size)
    pair = pair_hamiltonian(move.block, c)
    sizes = tuple(int(charge == top.charge) for charge in pair.sectors.charges)
    return merged(move.block, c, pair, sizes, np.zeros(1), move.state.reshape(-1, 1))
