"""The first blocks: groups of sites, diagonalized exactly and all at once."""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..linalg.sectors import Leg, classify
from ..models.chain import Chain, Operators
from .block import Block

_BATCH = 2**21  # matrix elements diagonalized in one call


class _Group(NamedTuple):
    """The operators of some sites, in their product basis."""

    leg: Leg
    rows: list[np.ndarray]  # of each sector
    terms: list[np.ndarray]  # in each sector: every site term of every site, then every channel
    left: np.ndarray
    right: np.ndarray


class Run(NamedTuple):
    """Neighbouring leaves of one size. The arrays have a row for each."""

    group: _Group
    start: int
    sites: int
    coefficients: np.ndarray  # of the group's terms
    last_bonds: np.ndarray  # of the channels to the next leaf


def leaf_sizes(length: int, dimension: int, states: int) -> list[tuple[int, int]]:
    """The leaves from the left, as runs of (sites in a leaf, number of leaves).

    A leaf has as many sites as `states` can hold, and the remainder forms the last one. A chain
    that would fit in one leaf is cut in two, so that its root is a merge like any other.
    """
    sites = 1
    while dimension ** (sites + 1) <= states and sites + 1 < length:
        sites += 1
    runs = [(sites, length // sites), (length % sites, 1)]
    return [run for run in runs if run[0]]


def leaf_count(length: int, dimension: int, states: int) -> int:
    """How many blocks the renormalization starts from."""
    return sum(count for _, count in leaf_sizes(length, dimension, states))


def leaves(chain: Chain, states: int, use_sectors: bool = True) -> list[Block]:
    """The chain as exact blocks. The couplings of a bond go into the block on its left."""
    blocks = [block for run in leaf_runs(chain, states, use_sectors) for block in _solved(run)]
    if not chain.periodic:
        blocks[0].left, blocks[-1].right = blocks[0].left[:0], blocks[-1].right[:0]
    return blocks


def embedded(matrix: np.ndarray, before: int, after: int) -> np.ndarray:
    """`matrix` between identities of the sizes `before` and `after`."""
    return np.kron(np.kron(np.eye(before), matrix), np.eye(after))


def leaf_runs(chain: Chain, states: int, use_sectors: bool) -> Iterator[Run]:
    """The leaves from the left, in batches of one size."""
    start, dimension, channels = 0, chain.model.dimension, chain.bond_coefficients.shape[1]
    for sites, total in leaf_sizes(chain.length, dimension, states):
        group = _group(chain.operators, sites, use_sectors)
        step = max(1, _BATCH // dimension ** (2 * sites))
        for done in range(0, total, step):
            count = min(step, total - done)
            stop = start + sites * count
            bonds = np.zeros((sites * count, channels))
            given = chain.bond_coefficients[start:stop]
            bonds[: len(given)] = given
            bonds = bonds.reshape(count, sites, channels)
            inner = chain.site_coefficients[start:stop], bonds[:, :-1]
            coefficients = np.hstack([part.reshape(count, -1) for part in inner])
            yield Run(group, start, sites, coefficients, bonds[:, -1])
            start = stop


def _solved(run: Run) -> list[Block]:
    group, start, sites, coefficients, last_bonds = run
    count = len(coefficients)
    size = sum(group.leg.sizes)
    levels, bases = np.empty((count, size)), np.zeros((count, size, size), group.left.dtype)
    column = 0
    for rows, terms in zip(group.rows, group.terms, strict=True):
        columns = slice(column, column + len(rows))
        matrices = (coefficients @ terms).reshape(count, len(rows), len(rows))
        levels[:, columns], bases[:, rows, columns] = np.linalg.eigh(matrices)
        column += len(rows)
    grounds = levels.min(axis=1)
    levels -= grounds[:, None]
    bras, kets = bases.conj().transpose(0, 2, 1)[:, None], bases[:, None]
    left = bras @ (group.left @ kets)
    right = bras @ (group.right @ kets) * last_bonds[:, :, None, None]
    return [
        Block(start + i * sites, sites, group.leg, ground, levels[i], left[i], right[i], bases[i])
        for i, ground in enumerate(grounds.tolist())
    ]


@functools.lru_cache(maxsize=8)
def _group(operators: Operators, sites: int, use_sectors: bool) -> _Group:
    d = operators.site.shape[-1]
    moduli = operators.moduli if use_sectors else ()
    of_site = operators.charges[:, : len(moduli)]
    fusion = classify(of_site[list(itertools.product(range(d), repeat=sites))].sum(axis=1), moduli)
    rows = [np.flatnonzero(fusion.table == s) for s in range(len(fusion.sectors.charges))]

    def stack(matrices: list[np.ndarray]) -> np.ndarray:
        return np.array(matrices, operators.site.dtype).reshape(-1, d**sites, d**sites)

    def on_site(matrices: np.ndarray, i: int) -> list[np.ndarray]:
        return [embedded(matrix, d**i, d ** (sites - i - 1)) for matrix in matrices]

    terms = [term for i in range(sites) for term in on_site(operators.site, i)]
    for i in range(sites - 1):
        pairs = zip(on_site(operators.first, i), on_site(operators.second, i + 1), strict=True)
        terms += [a @ b for a, b in pairs]
    whole = stack(terms)
    return _Group(
        Leg(fusion.sectors, tuple(map(len, rows))),
        rows,
        [whole[:, r[:, None], r].reshape(len(whole), len(r) ** 2) for r in rows],
        stack(on_site(operators.second, 0)),
        stack(on_site(operators.first, sites - 1)),
    )
