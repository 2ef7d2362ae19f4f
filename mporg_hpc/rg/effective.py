"""Algo 3: the interactions that the discarded states of a pair mediate to its neighbours.

To second order, a channel A (x) R between a neighbour and the pair generates one more channel,

    A^H A (x) P R^H Q (z - H0)^-1 Q R P,

where P projects on the kept states and Q on the others. As in the paper, cross terms between
channels and the three-block term are left out.
"""

from dataclasses import replace

import numpy as np

from ..linalg.kernels.portable import Hamiltonian
from ..linalg.solvers.resolvent import Backend, Discarded, second_order
from .block import Block
from .truncation import Truncation


def with_effective_channels(
    before: Block | None,
    block: Block,
    after: Block | None,
    hamiltonian: Hamiltonian,
    truncation: Truncation,
    backend: Backend,
    z: float,
    max_channels: int,
) -> tuple[Block | None, Block, Block | None]:
    """The newly merged `block` and its neighbours, with the channels X and Y added.

    `z` is measured like the levels of the pair's `hamiltonian`.
    The oldest channels generate first, while their bond has room.
    """
    a, b = block.children
    kept = len(block.levels)
    u = block.isometry.reshape(len(a.levels), len(b.levels), kept)
    room_left, room_right = (max(0, max_channels - len(edge)) for edge in (a.left, b.right))
    outer_left, on_a = _balanced(before.right[:room_left] if before else None, a.left[:room_left])
    outer_right, on_b = _balanced(after.left[:room_right] if after else None, b.right[:room_right])
    shape = -1, len(block.isometry), kept
    pushed = np.concatenate(
        [(on_a @ u.reshape(len(u), -1)).reshape(shape), (on_b[:, None] @ u).reshape(shape)]
    )
    if not len(pushed):
        return before, block, after

    forms = np.zeros((len(pushed), kept, kept), pushed.dtype)
    stop = 0
    for sector, (dim, size) in enumerate(zip(hamiltonian.dims, truncation.sizes, strict=True)):
        own, stop = slice(stop, stop + size), stop + size
        if dim > size:
            levels, vectors = truncation.levels[own], block.isometry[hamiltonian.rows(sector), own]
            part = Discarded(hamiltonian, sector, levels, vectors, truncation.next_level)
            forms += second_order(backend, part, z, pushed)

    block = replace(
        block,
        left=np.concatenate([block.left, forms[: len(on_a)]]),
        right=np.concatenate([block.right, forms[len(on_a) :]]),
    )
    ring_of_two = before is after
    if before:
        before = replace(before, right=np.concatenate([before.right, outer_left]))
    if ring_of_two:
        after = before
    if after:
        after = replace(after, left=np.concatenate([after.left, outer_right]))
    return after if ring_of_two else before, block, after


def _balanced(outer: np.ndarray | None, inner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A^H A and R, with each A scaled to order one: its powers would overflow otherwise."""
    if outer is None:
        return inner, inner
    size = abs(outer).max(axis=(1, 2), keepdims=True, initial=0.0)
    outer = outer / np.where(size > 0, size, 1.0)
    return outer.conj().transpose(0, 2, 1) @ outer, inner * size
