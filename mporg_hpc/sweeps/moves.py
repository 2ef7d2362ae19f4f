"""A matrix product state, and the move of its centre by one leaf.

    left --[ tensor ]-- right       `left` is a comb of all earlier leaves, and `right` one of all
               |                    later ones. Each is a block like any other: its Hamiltonian is
             leaf                   diagonal. On a ring, one more bond joins their outer ends.

To move right, `left` and the leaf are fused on the state's Schmidt vectors, and `right` gives up
its first leaf. Blocks never change, so a `Centre` stays valid as the sweep goes on.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..linalg.kernels import bases, kernels_for
from ..linalg.kernels.portable import Hamiltonian
from ..linalg.sectors import Charge, Leg, Sectors, fuse
from ..rg.block import Block, merged, pair_hamiltonian
from . import tuning


class SectorLostError(Exception):
    """So few states were kept that one of those being swept has none left."""


class Centre(NamedTuple):
    """Some states of the whole chain that differ only in their centre, with their `charges`."""

    left: Block
    leaf: Block
    right: Block
    tensors: np.ndarray  # (states, left, leaf, right)
    charges: tuple[Charge, ...]

    @property
    def sites(self) -> int:
        return self.left.sites + self.leaf.sites + self.right.sites

    @property
    def offset(self) -> float:
        """What the levels of `hamiltonian` are measured from."""
        return self.left.ground + self.leaf.ground + self.right.ground

    def hamiltonian(self) -> Hamiltonian:
        a, b, c = self.left, self.leaf, self.right
        return kernels_for(b.isometry).Hamiltonian(  # type: ignore[no-any-return]
            fuse(a.leg.sectors, b.leg.sectors, c.leg.sectors),
            (a.leg, b.leg, c.leg),
            (a.levels, b.levels, c.levels),
            ((0, 1, a.right, b.left), (1, 2, b.right, c.left), (2, 0, c.right, a.left)),
        )


class Cut(NamedTuple):
    """What a move kept of a bond."""

    states: int
    discarded: float  # the Schmidt weight in all


class Limits(NamedTuple):
    """What a bond keeps."""

    cutoff: float
    most: int
    growth: tuple[float, float] = tuning.GROWTH


def moved(centre: Centre, rightward: bool, limits: Limits, turn: int = 0) -> tuple[Centre, Cut]:
    """The centre one leaf further. Each `turn` offers the bond other spare states."""
    left, leaf, right, tensors, charges = centre
    count, before, _, after = tensors.shape
    if rightward:
        states = tensors.reshape(count, -1, after)
        block, parts, cut = _fused(left, leaf, [right] * count, states, charges, limits, turn)
        return _entering(block, right, np.array(parts), charges), cut
    states = tensors.reshape(count, before, -1).transpose(0, 2, 1)
    block, parts, cut = _fused(leaf, right, [left] * count, states, charges, limits, turn)
    rest, leaf = left.children
    tensors = left.isometry @ np.array(parts).transpose(0, 2, 1)
    tensors = tensors.reshape(count, len(rest.levels), len(leaf.levels), -1)
    return Centre(rest, leaf, block, tensors, charges), cut


def united(centres: Sequence[Centre], limits: Limits) -> Centre:
    """The states of all `centres`, which are on the same leaves, in one basis."""
    centres = [at_left_end(centre, limits) for centre in centres]
    charges = sum((centre.charges for centre in centres), ())
    while centres[0].right.children:
        thirds = [centre.right for centre in centres for _ in centre.charges]
        states = [x.reshape(-1, x.shape[2]) for centre in centres for x in centre.tensors]
        block, parts, _ = _fused(*centres[0][:2], thirds, states, charges, limits, 0)
        rest = iter(parts)
        centres = [
            _entering(block, c.right, np.array([next(rest) for _ in c.charges]), c.charges)
            for c in centres
        ]
    tensors = np.concatenate([centre.tensors for centre in centres])
    return centres[0]._replace(tensors=tensors, charges=charges)


def as_root(centre: Centre) -> Block:
    """The first state as the only one of a block of the whole chain."""
    left, leaf, right, tensors, charges = centre
    size = len(right.levels)
    states, whole = tensors[:1].reshape(1, -1, size), Limits(0.0, size, (0, 0))
    block, (state,), _ = _fused(left, leaf, [right], states, charges[:1], whole, 0)
    pair = pair_hamiltonian(block, right)
    sizes = tuple(int(sector == charges[0]) for sector in pair.sectors.charges)
    state = state.reshape(-1, 1) / np.linalg.norm(state)
    return merged(block, right, pair, sizes, np.zeros(1), state)


def fused_on(a: Block, b: Block, vectors: dict[Charge, np.ndarray], limits: Limits) -> Block:
    """The block of a and b on the leading directions of `vectors`: columns, sector by sector."""
    pair = pair_hamiltonian(a, b)
    widths = [vectors[q].shape[1] if q in vectors else 0 for q in pair.sectors.charges]
    columns = list(itertools.pairwise(itertools.accumulate(widths, initial=0)))
    matrix = np.zeros((sum(pair.dims), sum(widths)), a.isometry.dtype)
    for sector, (start, stop) in enumerate(columns):
        if stop > start:
            matrix[pair.rows(sector), start:stop] = vectors[pair.sectors.charges[sector]]
    return _on_schmidt_basis(a, b, pair, matrix, columns, limits, 1, 0)[0]


def _entering(left: Block, right: Block, states: np.ndarray, charges: tuple[Charge, ...]) -> Centre:
    """The `states` (count, left, right) with their centre on the first leaf of `right`."""
    leaf, rest = right.children
    shape = len(states), -1, len(leaf.levels), len(rest.levels)
    return Centre(left, leaf, rest, (states @ right.isometry.T).reshape(shape), charges)


def at_left_end(centre: Centre, limits: Limits) -> Centre:
    """The same states, with the centre on the second leaf."""
    while centre.left.children:
        centre, _ = moved(centre, False, limits)
    return centre


def _fused(
    a: Block,
    b: Block,
    thirds: Sequence[Block],
    states: Sequence[np.ndarray] | np.ndarray,
    charges: tuple[Charge, ...],
    limits: Limits,
    turn: int,
) -> tuple[Block, list[np.ndarray], Cut]:
    """The block of a and b on the Schmidt vectors of all `states`, and each of those in it.

    A state is a matrix (a * b, its third block).
    """
    pair = pair_hamiltonian(a, b)
    partners = [_partners(pair.sectors, c.leg, q) for c, q in zip(thirds, charges, strict=True)]
    if len(states) == 1:
        matrix = np.ascontiguousarray(states[0])
        block, reduced, cut = _on_schmidt_basis(a, b, pair, matrix, partners[0], limits, 1, turn)
        return block, [reduced], cut
    # The columns that go with one sector are put side by side.
    columns, pieces, width = [], [], 0
    for ranges in zip(*partners, strict=True):
        first = width
        for i, (start, stop) in enumerate(ranges):
            pieces.append((i, slice(start, stop), slice(width, width + stop - start)))
            width += stop - start
        columns.append((first, width))
    matrix = np.concatenate([states[i][:, own] for i, own, _ in pieces], axis=1)
    block, reduced, cut = _on_schmidt_basis(
        a, b, pair, np.ascontiguousarray(matrix), columns, limits, len(states), turn
    )
    parts = [np.zeros((len(reduced), len(third.levels)), reduced.dtype) for third in thirds]
    for i, own, shared in pieces:
        parts[i][:, own] = reduced[:, shared]
    return block, parts, cut


def _on_schmidt_basis(
    a: Block,
    b: Block,
    pair: Hamiltonian,
    matrix: np.ndarray,
    columns: list[tuple[int, int]],
    limits: Limits,
    count: int,
    turn: int,
) -> tuple[Block, np.ndarray, Cut]:
    spare = 2 + int(max(stop - start for start, stop in columns) * limits.growth[1])
    random = random_numbers((len(a.left) + len(b.right)) * matrix.shape[1] * spare, turn)
    sizes, levels, isometry, reduced, *cut = kernels_for(matrix, bases).schmidt_basis(
        pair, matrix, columns, *limits, count, (a.left, b.right), random
    )
    return merged(a, b, pair, sizes, levels, isometry), reduced, Cut(*cut)


def sector_of(sectors: Sectors, charge: Charge) -> int:
    """The number of a sector."""
    if charge not in sectors.charges:
        raise SectorLostError
    return sectors.charges.index(charge)


def _partners(sectors: Sectors, third: Leg, charge: Charge) -> list[tuple[int, int]]:
    """For each sector of a pair, the states of the third block that complete the total charge."""
    ranges = [*itertools.pairwise(itertools.accumulate(third.sizes, initial=0)), (0, 0)]
    return [ranges[sector] for sector in _complements(sectors, third.sectors, charge)]


@functools.lru_cache(maxsize=4096)
def _complements(first: Sectors, second: Sectors, charge: Charge) -> list[int]:
    fusion = fuse(first, second)
    total = sector_of(fusion.sectors, charge)
    return [row.index(total) if total in row else -1 for row in fusion.table.tolist()]


@functools.cache
def _normal_numbers(count: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(count)


def random_numbers(count: int, turn: int = 0) -> np.ndarray:
    """The same numbers every time: a result must not depend on what was solved before it."""
    start = 8 * (turn % 128)
    return _normal_numbers(1 << (start + count).bit_length())[start : start + count]
