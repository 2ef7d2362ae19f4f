"""A block: a stretch of the chain, reduced to a few eigenstates of its own Hamiltonian.

             kept                     The bond between two neighbours is
              |                       sum_c first.right[c] (x) second.left[c].
         [ isometry ]
           |      |                   The ends of an open chain have no channels, so an
left -- [ a ]----[ b ] -- right       open chain is a ring with one empty bond.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..linalg.kernels import kernels_for
from ..linalg.kernels.portable import Hamiltonian
from ..linalg.sectors import Leg, fuse, trimmed
from .walk import fold


@dataclass(slots=True, eq=False, repr=False)
class Block:
    """Blocks are never changed once they are made, so trees can share them."""

    start: int  # the first site; on a ring, the block may wrap around
    sites: int
    leg: Leg
    ground: float
    levels: np.ndarray  # above `ground`, which is kept apart so that small gaps do not drown
    left: np.ndarray  # (channels, kept, kept)
    right: np.ndarray
    isometry: np.ndarray  # (a * b, kept); for a leaf, (states of its sites, kept)
    children: tuple["Block", ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the tree as a list, children first: it may be deeper than Python can recurse."""
        rows: list[tuple[Any, ...]] = []
        names = [field.name for field in fields(Block)[:-1]]
        fold(self, lambda b, *below: rows.append((*(getattr(b, n) for n in names), len(below))))
        return _from_rows, (rows,)


def _from_rows(rows: list[tuple[Any, ...]]) -> Block:
    stack: list[Block] = []
    for *values, children in rows:
        first = len(stack) - children
        stack[first:] = [replace(Block(*values), children=tuple(stack[first:]))]
    return stack[0]


def pair_hamiltonian(a: Block, b: Block, closed: bool = False) -> Hamiltonian:
    """The Hamiltonian of two neighbours, less their ground energies.

    If `closed`, they are the whole ring, and the bond from b back to a counts too.
    """
    bond = (0, 1, a.right, b.left)
    return kernels_for(a.right).Hamiltonian(
        fuse(a.leg.sectors, b.leg.sectors),
        (a.leg, b.leg),
        (a.levels, b.levels),
        (bond, (1, 0, b.right, a.left)) if closed else (bond,),
    )


def merged(
    a: Block,
    b: Block,
    hamiltonian: Hamiltonian,
    sizes: tuple[int, ...],
    levels: np.ndarray,
    isometry: np.ndarray,
) -> Block:
    """The block whose states are the columns of `isometry`: `sizes` of them in each sector.

    In those states, `hamiltonian` must be diagonal, with the values `levels`.
    """
    leg = trimmed(hamiltonian.sectors, sizes)
    projector = kernels_for(isometry).Projector(isometry, a.leg, b.leg, leg)
    lowest = min(levels.tolist())
    return Block(
        a.start,
        a.sites + b.sites,
        leg,
        a.ground + b.ground + lowest,
        levels - lowest,
        projector.one_side(0, a.left),
        projector.one_side(1, b.right),
        isometry,
        (a, b),
    )


def single_state(root: Block, index: int) -> Block:
    """`root` with only its state number `index`."""
    sector = int(np.searchsorted(np.cumsum(root.leg.sizes), index, side="right"))
    sizes = tuple(int(s == sector) for s in range(len(root.leg.sizes)))
    one = slice(index, index + 1)
    return replace(
        root,
        leg=Leg(root.leg.sectors, sizes),
        ground=root.ground + float(root.levels[index]),
        levels=np.zeros(1),
        left=root.left[:, one, one],
        right=root.right[:, one, one],
        isometry=root.isometry[:, one].copy(),
    )
