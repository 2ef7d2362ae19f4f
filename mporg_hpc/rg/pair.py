"""A pair that is to be merged, with what lies on either side of it.

neighbour --- bond ---[ a ]---[ b ]--- bond --- neighbour
                   sides[0]    sides[1]
"""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..linalg.kernels.portable import Hamiltonian
from ..linalg.solvers.spectrum import Spectrum
from .block import Block
from .truncation import Truncation


class Bond(NamedTuple):
    """The bare size of each channel's factor, on the left block and on the right one."""

    sizes: tuple[np.ndarray, np.ndarray]
    strength: float  # the largest product of the two


class Side(NamedTuple):
    """One end of a pair. At the end of a chain there are no channels, and no neighbour."""

    end: int  # 0 on the left, 1 on the right
    edge: np.ndarray  # the pair's channels, on its outer block
    partners: np.ndarray  # the bare sizes of their other factors
    strength: float
    neighbour: Block | None
    beyond: Bond  # on the neighbour's other side

    def polarization(self) -> float:
        """The part of its bare field that the neighbour can hold still, from 0 to 1.

        That comes from the excitations which its own neighbours can mix into its ground state.
        """
        if not (self.neighbour and self.strength):
            return 0.0
        block, ground = self.neighbour, self.neighbour.levels.argmin()
        near, far = (block.left, block.right) if self.end else (block.right, block.left)
        used = self.partners > 0
        shares = (abs(near[used, :, ground]) / self.partners[used, None]).max(axis=0)
        forces = self.strength * shares + self.beyond.sizes[self.end] @ abs(far[:, :, ground])
        mixing = forces / np.maximum(np.maximum(block.levels, forces), 1e-300)
        return min(1.0, float(shares @ mixing))


class Pair(NamedTuple):
    """Two neighbouring blocks."""

    a: Block
    b: Block
    hamiltonian: Hamiltonian
    least: Mapping[int, int]  # the states to keep in any case, by sector
    sides: tuple[Side, ...] = ()  # if the cut needs them

    def edges_and_weights(self) -> tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
        """The channels of both sides, and their couplings over the strongest of that side."""
        weights = tuple(side.partners / (side.strength or 1) for side in self.sides)
        return tuple(side.edge for side in self.sides), weights


class Low(NamedTuple):
    """A pair's first `sizes` states in each sector. Algo 4 takes those in `columns` as low."""

    spectrum: Spectrum
    sizes: tuple[int, ...]
    isometry: np.ndarray
    columns: list[int]
    levels: list[float]  # of the low states
    sectors: list[int]
    lost: float  # the largest amplitude with which one of the others is reached


class Merged(NamedTuple):
    """What a pair became."""

    block: Block
    binding: float
    flags: int = 0
    dropped: float = 0.0  # the largest amplitude of a state that Algo 4 left out
    by_petsc: bool = False
    kept: Truncation | None = None  # if all its states are eigenstates of the pair


class Bonds:
    """The bonds between the first blocks. Sizes are root mean squares over a block's states."""

    def __init__(self, blocks: list[Block]) -> None:
        self._length = sum(block.sites for block in blocks)
        after = blocks[1:] + blocks[:1]
        sizes = zip(_sizes([b.right for b in blocks]), _sizes([b.left for b in after]), strict=True)
        self._before = {
            block.start: Bond((x, y), max((x * y).tolist(), default=0.0))
            for block, (x, y) in zip(after, sizes, strict=True)
        }

    def sides(
        self, before: Block | None, a: Block, b: Block, after: Block | None
    ) -> tuple[Side, Side]:
        """Those of the pair a, b."""
        left, right = self._before[a.start], self._after(b)
        far_left, far_right = self._before[(before or a).start], self._after(after or b)
        return (
            Side(0, a.left, left.sizes[0], left.strength, before, far_left),
            Side(1, b.right, right.sizes[1], right.strength, after, far_right),
        )

    def _after(self, block: Block) -> Bond:
        return self._before[(block.start + block.sites) % self._length]


def _sizes(stacks: list[np.ndarray]) -> list[np.ndarray]:
    rows: list[np.ndarray] = []
    for _, run in itertools.groupby(stacks, np.shape):
        same = abs(np.array(list(run)))
        largest = same.max(axis=(2, 3), keepdims=True) + 1e-300  # squares could underflow
        squares = ((same / largest) ** 2).sum(axis=(2, 3)) / same.shape[3]
        rows += list(np.sqrt(squares) * largest[:, :, 0, 0])
    return rows
