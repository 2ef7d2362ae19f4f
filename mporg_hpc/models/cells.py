"""A chain with further neighbours, as a nearest-neighbour chain of cells.

    sites   0   1 | 2   3 | 4   .        A cell has as many slots as the longest distance, so
    cells     0       1       2          that no term passes over a cell.

All cells must be alike, so a short one is filled up with idle sites. An idle site is coupled to
nothing, and a field holds it in one state, at no energy. On a ring every cell needs a whole
distance of real sites; where the length does not allow that, all cells get more slots.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .chain import Chain, Operators
from .definition import MAX_DIMENSION
from .model import Model

_Key = tuple[int, ...]


class Cells(NamedTuple):
    """How the sites of a chain lie in cells. The real sites of a cell fill its first slots."""

    slots: int
    sizes: np.ndarray  # the real sites of each cell
    idle: dict[tuple[int, int], int]  # by cell and slot, the state of each idle site
    field: float  # what it costs an idle site to leave that state
    chain: Chain  # of the cells

    @property
    def starts(self) -> np.ndarray:
        """The first site of each cell, and then the length."""
        return np.concatenate([[0], np.cumsum(self.sizes)])

    def at_rest(self, d: int) -> dict[int, np.ndarray]:
        """For each cell with idle sites, the projector on their being in their states."""
        rows = {c: self.without_idle(np.eye(d**self.slots), c, 1, d) for c, _ in self.idle}
        return {cell: kept.T @ kept for cell, kept in rows.items()}

    def without_idle(self, array: np.ndarray, first: int, count: int, d: int) -> np.ndarray:
        """Rows over the product basis of `count` cells, as rows over that of their real sites."""
        index = [
            self.idle.get(((first + c) % len(self.sizes), slot), slice(None))
            for c in range(count)
            for slot in range(self.slots)
        ]
        opened = array.reshape(*[d] * len(index), *array.shape[1:])
        return opened[tuple(index)].reshape(-1, *array.shape[1:])


def cell_shape(dimension: int, reach: int, length: int, periodic: bool) -> tuple[int, int]:
    """The number of cells, and the states of one. Without further neighbours, cells are sites."""
    slots = _slots(reach, length, periodic)
    if dimension**slots > MAX_DIMENSION:
        raise InputError(
            f"a ring of length = {length} with terms of distance {reach} needs cells of {slots} "
            f"sites, with more than {MAX_DIMENSION} states: give a multiple of {reach}"
        )
    return -(-length // slots), dimension**slots


def _slots(reach: int, length: int, periodic: bool) -> int:
    halves = -(-length // 2)  # two cells are always neighbours
    slots = min(reach, halves)
    while periodic and slots < halves and length // -(-length // slots) < reach:
        slots += 1
    return slots


def in_cells(chain: Chain, reach: int) -> Cells:
    """The same Hamiltonian on cells that hold terms up to the distance `reach`."""
    operators, length = chain.operators, chain.length
    count, dimension = cell_shape(chain.model.dimension, reach, length, chain.periodic)
    slots = _slots(reach, length, chain.periodic)
    sizes = np.full(count, slots)
    for turn in range(count * slots - length):
        sizes[-1 - turn % count if chain.periodic else -1] -= 1
    cell = np.repeat(np.arange(count), sizes)
    slot = np.arange(length) - (np.cumsum(sizes) - sizes)[cell]

    # The coefficients by cell: of site terms, of channels within a cell, and of those between two.
    i, term = np.nonzero(chain.site_coefficients)
    alone = _gathered(count, cell[i], [term, slot[i]], chain.site_coefficients[i, term])
    i, channel = np.nonzero(chain.bond_coefficients)
    sites = (i + _offsets(operators)[channel].T) % length
    places = slot[sites] + slots * (cell[sites] != cell[i])  # those of the next cell count on
    values, keys = chain.bond_coefficients[i, channel], np.vstack([channel, places])
    inside = (places < slots).all(axis=0)
    within = _gathered(count, cell[i][inside], list(keys[:, inside]), values[inside])
    between = _gathered(count, cell[i][~inside], list(keys[:, ~inside]), values[~inside])

    # The field is twice the most that operations on two sites can cost, which bounds any gap.
    idle, field = _idle_states(operators, sizes, slots), 8 * chain.local_energy or 1.0
    held: dict[_Key, np.ndarray] = {}
    for (c, s), state in idle.items():
        held.setdefault((s, state), np.zeros(count))[c] = field

    on_cells = [*alone.values(), *within.values(), *held.values()]
    on_bonds = np.reshape([*between.values()], (len(between), count)).T
    grouped = Chain(
        Model(dimension),
        count,
        chain.periodic,
        {},
        _operators(operators, slots, *map(tuple, (alone, within, held, between))),
        np.reshape(on_cells, (len(on_cells), count)).T,
        on_bonds if chain.periodic else on_bonds[:-1],
    )
    return Cells(slots, sizes, idle, field, grouped)


def _offsets(operators: Operators) -> np.ndarray:
    """For each channel, how far each factor is from the first. Short rows repeat their last."""
    rows = [list(operators.factors(c)) for c in range(len(operators.distances))]
    width = max(map(len, rows), default=2)
    return np.array([row + row[-1:] * (width - len(row)) for row in rows], int).reshape(-1, width)


def _gathered(
    count: int, cells: np.ndarray, keys: list[np.ndarray], values: np.ndarray
) -> dict[_Key, np.ndarray]:
    """For each distinct key, its value in each of `count` cells."""
    distinct, which = np.unique(np.stack(keys, axis=1), axis=0, return_inverse=True)
    table = np.zeros((len(distinct), count))
    table[which.ravel(), cells] = values
    return dict(zip(map(tuple, distinct.tolist()), table, strict=True))


def _idle_states(operators: Operators, sizes: np.ndarray, slots: int) -> dict[tuple[int, int], int]:
    """States whose charges add up to little, so that ties between sectors end as without them."""
    total, states = np.zeros(len(operators.moduli), int), {}
    for cell in np.flatnonzero(sizes < slots).tolist():
        for slot in range(sizes[cell], slots):
            ranks = [(abs(q).sum(), q.tolist()) for q in total + operators.charges]
            states[cell, slot] = ranks.index(min(ranks))
            total += operators.charges[states[cell, slot]]
    return states


@functools.lru_cache(maxsize=8)
def _operators(
    of_site: Operators,
    slots: int,
    alone: tuple[_Key, ...],
    within: tuple[_Key, ...],
    held: tuple[_Key, ...],
    between: tuple[_Key, ...],
) -> Operators:
    d = of_site.site.shape[-1]

    def placed(matrix: np.ndarray, slot: int) -> np.ndarray:
        return np.kron(np.kron(np.eye(d**slot), matrix), np.eye(d ** (slots - slot - 1)))

    def stack(matrices: list[np.ndarray]) -> np.ndarray:
        return np.array(matrices, of_site.site.dtype).reshape(-1, d**slots, d**slots)

    def in_cell(key: _Key, cell: int) -> np.ndarray:
        """The product of a channel's factors in its first cell, 0, or in the next."""
        factors = zip(of_site.factors(key[0]).values(), key[1:], strict=False)
        here = [placed(matrix, at % slots) for matrix, at in factors if at // slots == cell]
        return functools.reduce(np.matmul, here)

    pairs = [in_cell(key, 0) for key in within]
    site = [placed(of_site.site[term], slot) for term, slot in alone]
    site += [(pair + pair.conj().T) / 2 for pair in pairs]
    site += [placed(np.diag(np.arange(d) != state), slot) for slot, state in held]
    charges = of_site.charges[np.indices([d] * slots).reshape(slots, -1)].sum(axis=0)
    for column, modulus in zip(charges.T, of_site.moduli, strict=True):
        if modulus:
            column %= modulus
    return Operators(
        stack(site),
        stack([in_cell(key, 0) for key in between]),
        stack([in_cell(key, 1) for key in between]),
        (1,) * len(between),
        {},
        None,
        charges,
        of_site.moduli,
    )
