"""Thermal averages from a tree. Each merge adds what its bond changes:

    ln Z = sum over leaves of ln Z + sum over merges of [ln Z(a b) - ln Z(a) - ln Z(b)],

where a and b have their kept states, and the pair all products of those. So a state that a block
drops has been counted by then. Every derivative of ln Z adds up in the same way.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ..linalg.kernels.dense import eigh, isometry_of
from ..linalg.kernels.portable import Hamiltonian
from ..linalg.sectors import Leg, fuse
from ..rg.block import Block, pair_hamiltonian
from ..rg.walk import fold
from . import clusters
from .digits import Fine
from .ensembles import ENERGY, Elements, Probes, Spectra, averages, joined, spectra

_SMALL = 100  # states of a pair, up to which one product beats one for each two sectors
_PENDING = 2**14  # levels that are collected before they are summed


class _Tally:
    """The averages of systems that come one by one, and are summed in batches."""

    def __init__(self, temperatures: np.ndarray) -> None:
        self._temperatures, self._levels = temperatures, 0
        self._pending: list[Spectra] = []
        self._done: list[np.ndarray] = []

    def add(self, system: Spectra) -> None:
        if self._levels > _PENDING:
            self._flush()
        self._pending.append(system)
        self._levels += len(system.energies)

    def each(self) -> np.ndarray:
        """(systems, rows, temperatures)"""
        self._flush()
        return np.concatenate(self._done)

    def _flush(self) -> None:
        self._done.append(averages(joined(self._pending), self._temperatures).transpose(2, 0, 1))
        self._pending, self._levels = [], 0


def increments(
    root: Block, periodic: bool, probes: Probes, temperatures: np.ndarray, fine: Fine
) -> np.ndarray:
    """The averages of the chain under `root`. Its leaves must be single sites."""
    pairs, blocks, hottest = _Tally(temperatures), _Tally(temperatures), temperatures.max()
    count, leaves = probes.matrices.shape[1], list[bool]()
    of_pair, of_block = (
        (count * np.transpose(crossed)[..., None] + np.arange(count)).reshape(2, -1)
        if probes.clustering
        else None
        for crossed in (clusters.OF_PAIR, clusters.OF_BLOCK)
    )

    def visit(block: Block, *below: np.ndarray) -> np.ndarray:
        """The probes in the states of `block`."""
        u = block.isometry
        if below:
            a, b = block.children
            sides = clusters.of_pair(*below) if probes.clustering else below
            hamiltonian = pair_hamiltonian(a, b, closed=periodic and block is root)
            energies, elements = _of_pair(hamiltonian, (a.leg, b.leg), sides, fine.get(a, {}))
            charges = _charges(Leg(hamiltonian.sectors, hamiltonian.dims), probes)
            pairs.add(spectra(energies[None], charges, elements, hottest, of_pair))
            matrices = u.conj().T @ _applied(sides, u)
            matrices = clusters.carried(matrices) if probes.clustering else matrices
        else:
            matrices = u.conj().T @ probes.matrices[block.start] @ u
            matrices = np.concatenate([matrices] * 3) if probes.clustering else matrices
        leaves.append(not below)
        if below or probes.clustering:
            every, charges = slice(0, len(block.levels)), _charges(block.leg, probes)
            own = [(every, every, matrices[:, None])]
            blocks.add(spectra(block.levels[None], charges, own, hottest, of_block))
        return matrices

    fold(root, visit)
    # A leaf is added once and taken away once, and the root is never taken away.
    merged, kept = pairs.each(), blocks.each()
    if probes.clustering:
        total = np.zeros((probes.rows, len(temperatures)))
        total[:3] = merged[:, :3].sum(axis=0) - kept[~np.array(leaves), :3][:-1].sum(axis=0)
        shape = -1, count, len(temperatures)
        each = (iter(rows[:, 4::2].reshape(len(rows), *shape)) for rows in (merged, kept))
        total[4::2] = clusters.susceptibilities(root, periodic, *each)
    else:
        total = merged[-1] + (merged - kept)[:-1].sum(axis=0)
    total[ENERGY] += root.ground
    return total


def _charges(leg: Leg, probes: Probes) -> np.ndarray:
    if not probes.conserved.size:
        return np.empty((0, sum(leg.sizes)))
    return (leg.sectors.charges @ probes.conserved).T.repeat(leg.sizes, axis=1)


def _applied(sides: tuple[np.ndarray, ...], u: np.ndarray) -> np.ndarray:
    """(A (x) 1 + 1 (x) B) u for each probe."""
    first, second = sides
    shape = len(first), *u.shape
    on_first = first @ u.reshape(first.shape[1], -1)
    on_second = second[:, None] @ u.reshape(first.shape[1], second.shape[1], -1)
    return on_first.reshape(shape) + on_second.reshape(shape)


def _of_pair(
    hamiltonian: Hamiltonian,
    legs: tuple[Leg, Leg],
    sides: tuple[np.ndarray, ...],
    fine: dict[int, tuple[np.ndarray, np.ndarray]],
) -> tuple[np.ndarray, Iterator[Elements]]:
    """All levels, sector by sector, and the operators between them."""
    dims, size = hamiltonian.dims, sum(hamiltonian.dims)
    found = {s: eigh(hamiltonian.dense(s)) for s, dim in enumerate(dims) if dim}
    energies = np.concatenate([levels for levels, _ in found.values()])
    energies -= energies.min()
    edges = [0, *itertools.accumulate(dims)]
    own = {s: slice(edges[s], edges[s + 1]) for s in found}
    for s, (levels, vectors) in fine.items():
        energies[own[s]][: len(levels)], found[s][1][:, : len(levels)] = levels, vectors

    def elements() -> Iterator[Elements]:
        vectors = {s: found[s][1] for s in found}
        if size <= _SMALL:
            u = isometry_of(hamiltonian, vectors)
            yield slice(0, size), slice(0, size), (u.conj().T @ _applied(sides, u))[:, None]
            return
        first, second = sides
        at = {s: np.divmod(hamiltonian.rows(s), second.shape[1]) for s in found}
        for s, t in _linked(sides, legs):
            (i, j), (k, m) = at[s], at[t]
            block = first.take(i, axis=1).take(k, axis=2) * (j[:, None] == m)
            block += second.take(j, axis=1).take(m, axis=2) * (i[:, None] == k)
            present = block.any(axis=(1, 2))
            block[present] = vectors[s].conj().T @ block[present] @ vectors[t]
            yield own[s], own[t], block[:, None]

    return energies, elements()


def _linked(sides: tuple[np.ndarray, ...], legs: tuple[Leg, Leg]) -> list[tuple[int, int]]:
    """The sectors s <= t of a pair that a probe joins, and one sector with itself in any case."""
    a, b = (np.arange(len(leg.sizes)).repeat(leg.sizes) for leg in legs)
    sector = fuse(legs[0].sectors, legs[1].sectors).table[a][:, b]
    linked = np.zeros((sector.max() + 1,) * 2, bool)
    linked[sector[0, 0], sector[0, 0]] = True
    for matrices, table in zip(sides, (sector, sector.T), strict=True):
        i, k = np.nonzero(matrices.any(axis=0))
        linked[table[i], table[k]] = True
    return [(s, t) for s, t in np.argwhere(linked).tolist() if s <= t]
