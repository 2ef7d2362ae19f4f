"""Variational sweeps: the energy of a tree of any shape is lowered one tensor at a time.

    third                  The top of the tree is three blocks and a tensor between them.
      |                    A sweep walks around the tree. Going down a leg, it widens the
   [tensor]                environment; coming back up, it keeps the best `states` of the
    /    \\                leg. At each node that it reaches, it takes a few Davidson steps.
first    second
"""

import math
from typing import NamedTuple

import numpy as np

from ..linalg.kernels import kernels_for
from ..linalg.sectors import Charge, fuse
from ..rg.block import Block
from ..rg.walk import Recursion, unwind
from .moves import narrowing, widening
from .overlap import Overlap

# Davidson steps on reaching a node and on leaving it. More do not pay while its legs change.
_ARRIVING, _LEAVING = 4, 2
_RESIDUAL = 1e-9  # relative to the scale of the centre's Hamiltonian

_LAST = (1, 2, 0), (2, 0, 1), (0, 1, 2)  # the turn of the ring that puts each leg last
_INVERSE = (2, 0, 1), (1, 2, 0), (0, 1, 2)


class Top(NamedTuple):
    """A state of the whole chain, with the total `charge`."""

    blocks: tuple[Block, ...]  # three, in the order of the chain
    tensor: np.ndarray
    charge: Charge


class Descent:
    """The sweeps of one state. Its energy never rises.

    If `below` is given, the state is kept orthogonal to that one, which has the same tree shape.
    """

    def __init__(self, top: Top, states: int, tolerance: float, below: Top | None = None) -> None:
        self._states, self._tolerance, self._below = states, tolerance, below
        self._charge = top.charge
        self._extra = max(2, states // 8)
        self.sweeps = 0
        self.change = math.inf  # what the last sweep gained
        self.truncation = 0.0  # an estimate of the energy that the last sweep's truncations cost
        self._lost = 0.0
        self.energy, tensor = self._lower(list(top.blocks), top.tensor, self._overlap(top), 0)
        self.top = top._replace(tensor=tensor)

    @property
    def converged(self) -> bool:
        """Whether the last sweep changed the energy by no more than the tolerance."""
        return self.change <= self._tolerance * abs(self.energy)

    def sweep(self) -> None:
        """Make one sweep."""
        energy, top = self._tour()
        if energy > self.energy and self._extra:
            # Truncation lost more than the wider legs gained. Without them, nothing is truncated.
            self._extra = 0
            energy, top = self._tour()
        self.sweeps += 1
        self.change = max(0.0, self.energy - energy)
        if self.change:
            self.energy, self.top = energy, top

    def _overlap(self, top: Top) -> Overlap | None:
        below = self._below
        return Overlap(below.blocks, below.tensor, top.blocks, {}) if below else None

    def _tour(self) -> tuple[float, Top]:
        blocks, self._lost = list(self.top.blocks), 0.0
        energy, tensor = unwind(self._visit(blocks, self.top.tensor, self._overlap(self.top), 3))
        if self._extra:
            self.truncation = self._lost
        return energy, Top(tuple(blocks), tensor, self._charge)

    def _visit(
        self, blocks: list[Block], tensor: np.ndarray, overlap: Overlap | None, branches: int
    ) -> Recursion[tuple[float, np.ndarray]]:
        """Optimize a centre, and the first `branches` of its `blocks`, which are replaced."""
        energy, tensor = self._lower(blocks, tensor, overlap, _ARRIVING)
        axes = [axis for axis in range(branches) if blocks[axis].children]
        for axis in axes:
            child = blocks[axis]
            order = _LAST[axis]
            a, b = blocks[order[0]], blocks[order[1]]
            state = tensor.transpose(order).reshape(-1, len(child.levels))
            down = widening(a, b, child, state, self._charge, self._extra)

            inner = [*child.children, down.block]
            tensor = child.isometry @ down.state.T
            inner_overlap = overlap and overlap.below(order, down.block, child)
            _, tensor = yield self._visit(inner, tensor, inner_overlap, 2)

            state = tensor.reshape(-1, len(down.block.levels))
            cap = max(self._states, len(child.levels))
            up = narrowing(inner[0], inner[1], down.block, state, self._charge, cap)
            self._lost += up.discarded * float(up.block.levels.max())
            blocks[axis] = up.block
            if overlap:
                overlap.update(axis, up.block)
            tensor = (down.block.isometry @ up.state.T).reshape(len(a.levels), len(b.levels), -1)
            tensor = tensor.transpose(_INVERSE[axis])
        return self._lower(blocks, tensor, overlap, _LEAVING) if axes else (energy, tensor)

    def _lower(
        self, blocks: list[Block], tensor: np.ndarray, overlap: Overlap | None, steps: int
    ) -> tuple[float, np.ndarray]:
        """The energy and the tensor of a centre, after some Davidson steps."""
        a, b, c = blocks
        hamiltonian = kernels_for(tensor).Hamiltonian(
            fuse(a.leg.sectors, b.leg.sectors, c.leg.sectors),
            (a.leg, b.leg, c.leg),
            (a.levels, b.levels, c.levels),
            ((0, 1, a.right, b.left), (1, 2, b.right, c.left), (2, 0, c.right, a.left)),
        )
        sector = hamiltonian.sectors.charges.index(self._charge)
        rows = hamiltonian.rows(sector)
        x = tensor.ravel()[rows]
        against = overlap and overlap.direction(rows)
        energy = hamiltonian.minimize(sector, x, steps, _RESIDUAL * hamiltonian.scale, against)
        flat = np.zeros(tensor.size, tensor.dtype)
        flat[rows] = x
        shape = len(a.levels), len(b.levels), len(c.levels)
        return a.ground + b.ground + c.ground + energy, flat.reshape(shape)
