"""From a state of the renormalization's tree to a matrix product state.

The tree is opened from the left. A stack holds what is still closed: subtrees, each under a tensor
(bond, subtree, bond). The top one is the orthogonality centre, so each split is a Schmidt
decomposition of the whole state, and drops only what weighs little.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..linalg.kernels import bases, kernels_for
from ..linalg.kernels.dense import eigh
from ..linalg.kernels.tensors import applied
from ..linalg.sectors import Leg, fuse, trimmed
from ..rg.block import Block
from . import tuning
from .moves import Centre, Limits, at_left_end

_WIDEST = 32  # states of a subtree that enter a split, whose work goes as their third power
_ROUNDING = 1e-15  # of a weight


class Row(NamedTuple):
    """The leaves of the sweeps, in order. On a ring, the first starts where one of a tree does."""

    leaves: Sequence[Block]
    site_charges: np.ndarray  # (d, number of charges), for trees whose leaves are other ones
    small: int = 0  # the sites of a subtree that is opened at once


def as_centre(root: Block, chosen: list[int], row: Row, limits: Limits) -> Centre:
    """Some states of `root`, by number, with their centre at the left end of the leaves.

    There must be three leaves or more.
    """
    a, b = root.children
    states = root.isometry[:, chosen].reshape(len(a.levels), len(b.levels), -1)
    *_, comb, last = _combs(*_from_site(a, b, states, row.leaves[0].start), row, *limits[:2])
    rest, leaf = comb.children
    shape = len(rest.levels), len(leaf.levels), -1, len(chosen)
    tensors = (comb.isometry @ last.isometry.reshape(len(comb.levels), -1)).reshape(shape)
    charges = tuple(map(tuple, root.leg.labels()[chosen].tolist()))
    centre = Centre(rest, leaf, row.leaves[-1], tensors.transpose(3, 0, 1, 2), charges)
    return at_left_end(centre, limits)


def _combs(
    a: Block, b: Block, state: np.ndarray, row: Row, cutoff: float, most: int
) -> Iterator[Block]:
    """The outlines of the first 1, 2, ... leaves. The last one has the states as its isometry."""
    moduli = a.leg.sectors.moduli
    left, right = _halves(state.reshape(len(state), -1), _numbers(a.leg), cutoff, most)
    stack = [(b, right.reshape(len(right), len(b.levels), -1)), (a, left[None])]
    leaves = list(row.leaves[::-1])
    comb: Block | None = None
    # The sites that have come off the stack and fill no leaf yet belong to the centre's left leg.
    loose = 0
    while stack:
        node, tensor = stack.pop()
        if node.children and node.sites > row.small:
            charges = comb.leg.labels() if comb else np.zeros((1, len(moduli)), dtype=int)
            for _ in range(loose):
                charges = _sums(charges, row.site_charges)
            stack += _opened(node, tensor, charges, cutoff, most)
            continue
        tensor, loose = _on_sites(node) @ tensor, loose + node.sites
        after = tensor.shape[2]
        while leaves and loose >= leaves[-1].sites:
            leaf = leaves.pop()
            shape = len(comb.levels) if comb else 1, len(leaf.isometry), -1
            tensor, loose = leaf.isometry.conj().T @ tensor.reshape(shape), loose - leaf.sites
            if not comb:
                comb = leaf
            elif leaves:
                comb, tensor = _joined(comb, leaf, tensor, cutoff, most)
            else:
                comb = replace(comb, isometry=tensor)
            yield comb
        if stack:
            node, closed = stack.pop()
            tensor = tensor.reshape(-1, after) @ closed.reshape(after, -1)
            stack.append((node, tensor.reshape(-1, *closed.shape[1:])))


def _opened(
    node: Block, tensor: np.ndarray, charges: np.ndarray, cutoff: float, most: int
) -> list[tuple[Block, np.ndarray]]:
    """The stack's entries for the children of `node`. `charges` are those of the left leg."""
    x, y = node.children
    before, _, after = tensor.shape
    isometry = node.isometry.reshape(len(x.levels), len(y.levels), -1)
    to_x = to_y = None
    of_x = x.leg.labels()
    if max(isometry.shape[:2]) > _WIDEST:
        weighted = (
            isometry @ np.linalg.qr(tensor.transpose(0, 2, 1).reshape(before * after, -1))[1].T
        )
        to_x, of_x = _branch(x.leg, weighted)
        to_y, _ = _branch(y.leg, weighted.transpose(1, 0, 2))
        isometry = to_y.conj().T @ np.tensordot(to_x.conj().T, isometry, 1)
    whole = isometry.reshape(-1, isometry.shape[2]) @ tensor
    sectors = _sector_numbers(_sums(charges, of_x), node.leg.sectors.moduli)
    left, right = _halves(whole.reshape(len(sectors), -1), sectors, cutoff, most)
    left, right = left.reshape(before, -1, len(right)), right.reshape(len(right), -1, after)
    if to_x is not None and to_y is not None:
        left, right = to_x @ left, to_y @ right
    return [(y, right), (x, left)]


def _branch(leg: Leg, weighted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The leading states of the first leg of `weighted`, and their charges."""
    matrix = weighted.reshape(len(weighted), -1)
    weights, vectors = eigh(matrix @ matrix.conj().T)
    narrow = vectors * np.sqrt(np.maximum(weights, 0))
    sizes, basis, _ = _split(narrow, _numbers(leg), _ROUNDING, _WIDEST, len(leg.sizes))
    return basis, Leg(leg.sectors, sizes).labels()


def _joined(
    a: Block, b: Block, state: np.ndarray, cutoff: float, most: int
) -> tuple[Block, np.ndarray]:
    """The outline of a and b on the Schmidt vectors of the state (a, b, rest), and what is left.

    An outline is a block that has no operators.
    """
    fusion = fuse(a.leg.sectors, b.leg.sectors)
    sectors = fusion.table[_numbers(a.leg)[:, None], _numbers(b.leg)].ravel()
    sizes, isometry, rest = _split(
        state.reshape(len(sectors), -1), sectors, cutoff, most, len(fusion.sectors.charges)
    )
    leg, sites, empty = trimmed(fusion.sectors, sizes), a.sites + b.sites, np.empty(0)
    levels = np.zeros(len(rest))
    return Block(a.start, sites, leg, 0.0, levels, empty, empty, isometry, (a, b)), rest


def _split(
    matrix: np.ndarray, sectors: np.ndarray, cutoff: float, most: int, count: int = 0
) -> tuple[tuple[int, ...], np.ndarray, np.ndarray]:
    """As `bases.split`."""
    return kernels_for(matrix, bases).split(  # type: ignore[no-any-return]
        np.ascontiguousarray(matrix),
        sectors.astype(int),
        count or int(sectors.max()) + 1,
        max(cutoff, _ROUNDING),
        most,
        tuning.FEW,
        tuning.FAINT if cutoff else 0.0,
    )


def _halves(
    matrix: np.ndarray, sectors: np.ndarray, cutoff: float, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """matrix = left right, with orthonormal rows in the latter. `sectors` are those of the rows."""
    _, right, left = _split(matrix.T, sectors[abs(matrix).argmax(axis=0)], cutoff, most)
    return left.T, right.T


def _on_sites(node: Block) -> np.ndarray:
    """The states of a small subtree, in the product basis of its sites."""
    if not node.children:
        return node.isometry
    first, second = map(_on_sites, node.children)
    isometry = node.isometry.reshape(first.shape[1], second.shape[1], -1)
    return applied(isometry, first, second).reshape(-1, isometry.shape[2])


def _from_site(
    a: Block, b: Block, states: np.ndarray, site: int
) -> tuple[Block, Block, np.ndarray]:
    """The same `states` (a, b, count) of a ring, on two subtrees that start at `site`."""
    length, count = a.sites + b.sites, states.shape[2]
    while site not in (a.start, b.start):
        if (site - a.start) % length > a.sites:
            a, b, states = b, a, states.transpose(1, 0, 2)
        first, second = a.children
        whole = a.isometry @ states.reshape(len(states), -1)
        whole = whole.reshape(len(first.levels), len(second.levels), -1, count)
        if (site - a.start) % length <= first.sites:
            a, pair, whole = first, (second, b), whole.transpose(1, 2, 0, 3)
        else:
            a, pair, whole = second, (b, first), whole.transpose(2, 0, 1, 3)
        b, states = _joined(*pair, whole, 0.0, len(a.levels) * count)
        states = states.reshape(len(states), -1, count).transpose(1, 0, 2)
    return (a, b, states) if a.start == site else (b, a, states.transpose(1, 0, 2))


def _numbers(leg: Leg) -> np.ndarray:
    """The sector of each state."""
    return np.repeat(np.arange(len(leg.sizes)), leg.sizes)


def _sums(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The charges of the product states of two legs."""
    return (first[:, None] + second).reshape(len(first) * len(second), first.shape[1])


def _sector_numbers(charges: np.ndarray, moduli: tuple[int, ...]) -> np.ndarray:
    """Small numbers that are equal where the charges are."""
    numbers = np.zeros(len(charges), dtype=int)
    for column, modulus in zip(charges.T, moduli, strict=True):
        column = column % modulus if modulus else column - column.min()
        numbers = numbers * (column.max() + 1) + column
    return numbers
