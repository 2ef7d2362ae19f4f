"""Moves of the orthogonality centre.

At the centre, the chain is a ring of three blocks, and the state is a tensor on their product.
To move toward one of them, the other two are fused into a new block, on a basis that spans the
state. All else is as in the renormalization: an environment is a block like any other.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ..linalg import bases
from ..linalg.kernels import kernels_for
from ..linalg.portable import Hamiltonian
from ..linalg.sectors import Charge, Leg, Sectors, fuse
from ..rg.block import Block, merged, pair_hamiltonian


class Move(NamedTuple):
    """The fused block, and the state as a matrix (fused block, third block)."""

    block: Block
    state: np.ndarray
    discarded: float  # the weight that truncation removed


def widening(
    a: Block, b: Block, third: Block, state: np.ndarray, charge: Charge, extra: int
) -> Move:
    """Fuse a and b, with about `extra` more basis states than the state (a * b, third) needs.

    The extra states are those that the bonds to the third block lead to. With them, the next
    update can grow a leg, or move its states from one sector to another.
    """
    pair, width = pair_hamiltonian(a, b), state.shape[1]
    columns = _partners(pair.sectors, third.leg, charge)
    more = [-(-extra * (stop - start or 1) // width) for start, stop in columns]
    random = random_matrix(2, width * max(more) + max(len(a.left), len(b.right)))
    found = kernels_for(state, bases).widened(
        pair, np.ascontiguousarray(state), columns, more, (a.left, b.right), random
    )
    return _move(a, b, pair, found)


def narrowing(
    a: Block, b: Block, third: Block, state: np.ndarray, charge: Charge, states: int
) -> Move:
    """Fuse a and b on the leading `states` Schmidt vectors of the state (a * b, third)."""
    pair = pair_hamiltonian(a, b)
    columns = _partners(pair.sectors, third.leg, charge)
    return _move(a, b, pair, kernels_for(state, bases).narrowed(pair, state, columns, states))


def spanning(a: Block, b: Block, leg: Leg, states: np.ndarray) -> Move:
    """Fuse a and b on the orthonormal columns `states`, whose sectors are given by `leg`."""
    pair = pair_hamiltonian(a, b)
    ranges = dict(zip(leg.sectors.charges, _ranges(leg), strict=True))
    columns = [ranges.get(charge, (0, 0)) for charge in pair.sectors.charges]
    found = kernels_for(states, bases).narrowed(pair, states, columns, states.shape[1])
    return _move(a, b, pair, found)


def leading(a: Block, b: Block, vectors: np.ndarray, states: int) -> Block:
    """Fuse a and b on the `states` leading directions of `vectors`, which may mix sectors."""
    pair = pair_hamiltonian(a, b)
    columns = [(0, vectors.shape[1])] * len(pair.dims)
    found = kernels_for(vectors, bases).narrowed(pair, vectors, columns, states)
    return _move(a, b, pair, found).block


def _move(a: Block, b: Block, pair: Hamiltonian, basis: bases.Basis) -> Move:
    sizes, levels, isometry, state, discarded = basis
    return Move(merged(a, b, pair, sizes, levels, isometry), state, discarded)


def _ranges(leg: Leg) -> list[tuple[int, int]]:
    return list(itertools.pairwise(itertools.accumulate(leg.sizes, initial=0)))


def _partners(sectors: Sectors, third: Leg, charge: Charge) -> list[tuple[int, int]]:
    """For each sector of a pair, the states of the third block that complete the total charge."""
    ranges = [*_ranges(third), (0, 0)]
    return [ranges[sector] for sector in _complements(sectors, third.sectors, charge)]


@functools.lru_cache(maxsize=4096)
def _complements(first: Sectors, second: Sectors, charge: Charge) -> list[int]:
    fusion = fuse(first, second)
    total = fusion.sectors.charges.index(charge)
    return [row.index(total) if total in row else -1 for row in fusion.table.tolist()]


@functools.cache
def _normal_numbers(count: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(count)


def random_matrix(rows: int, columns: int) -> np.ndarray:
    """The same numbers every time: a result must not depend on what was solved before it."""
    return _normal_numbers(1 << (rows * columns).bit_length())[: rows * columns].reshape(rows, -1)
