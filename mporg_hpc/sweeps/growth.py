"""A second start, for chains in which a block's neighbours can favour any of its states.

The renormalization keeps a block's lowest states, and so may drop the flipped domain that its
neighbour wants. Here the chain grows from one end, and keeps the lowest states under each field
that the next site could exert. For a classical chain, that is the exact minimization by transfer.

At a fixed charge it keeps some of every sector that can still lead there. So it finds a bound
domain wherever that lies, which no local move could carry there.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ..linalg.kernels.portable import Hamiltonian
from ..linalg.sectors import Charge
from ..linalg.solvers.lapack import FullSpectrum
from ..models.chain import Operators
from ..rg.block import Block, merged, pair_hamiltonian
from . import tuning
from .moves import Limits, fused_on, random_numbers

_FIELDS = 4  # at one end, at most


def boundary_fields(operators: Operators, use_sectors: bool) -> tuple[np.ndarray, np.ndarray]:
    """What the factors on the site before a block, and on the one after it, can average to.

    Each result is (fields, channels). There are no fields if every channel changes the charge.
    """
    charges = operators.charges if use_sectors else operators.charges[:, :0]
    neutral = (charges[:, None] == charges).all(axis=2)
    found = []
    for stack in operators.first * neutral, operators.second * neutral:
        mixture = np.tensordot(1 + 0.3 * random_numbers(len(stack)), stack, 1)
        if stack.dtype.kind == "c":
            mixture = mixture * (1 + 0.3j)
        values, states = np.linalg.eigh(mixture + mixture.conj().T)
        fields = np.einsum("ik,cij,jk->kc", states.conj(), stack, states)
        _, distinct = np.unique(np.round(values / (abs(values).max() or 1), 9), return_index=True)
        spread = np.linspace(0, len(distinct) - 1, min(len(distinct), _FIELDS)).round().astype(int)
        found.append(fields[distinct[spread]] if len(distinct) > 1 else fields[:0])
    return found[0], found[1]


def grown(
    leaves: Sequence[Block],
    fields: tuple[np.ndarray, np.ndarray],
    seam: np.ndarray,
    charge: Charge | None,
) -> Block | None:
    """A comb whose states are the lowest of the whole chain.

    `seam` holds the coefficients of the bond that closes a ring. The result is None if a
    `charge` leaves too many sectors open.
    """
    block = leaves[0]
    before = (
        fields[0] * seam if len(block.left) and len(fields[0]) else np.zeros((1, len(block.left)))
    )
    after = fields[1] if len(fields[1]) else np.zeros((1, fields[1].shape[1]))
    extremes = [(q.min(axis=0), q.max(axis=0)) for q in (leaf.leg.labels() for leaf in leaves)]
    to_come = np.cumsum(extremes[::-1], axis=0)[::-1][2:]
    for leaf, (least, most) in zip(leaves[1:-1], to_come, strict=True):
        pair = pair_hamiltonian(block, leaf)
        wanted = np.array(pair.dims) > 0
        if charge:
            rest, finite = (
                np.subtract(charge, pair.sectors.charges),
                np.array(pair.sectors.moduli) > 0,
            )
            wanted &= (finite | (least <= rest) & (rest <= most)).all(axis=1)
            if wanted.sum() > tuning.OPEN_SECTORS:
                return None
        on_left = [
            np.kron(np.tensordot(f, block.left, 1), np.eye(len(leaf.levels))) for f in before
        ]
        on_right = [
            np.kron(np.eye(len(block.levels)), np.tensordot(f, leaf.right, 1)) for f in after
        ]
        states = _favoured(pair, np.flatnonzero(wanted).tolist(), on_left, on_right, bool(charge))
        block = fused_on(block, leaf, states, Limits(1e-9, 24 * (len(states) if charge else 1)))
    pair = pair_hamiltonian(block, leaves[-1], closed=bool(len(block.left)))
    spectrum = FullSpectrum(pair)
    levels, sectors = spectrum.lowest(2 * tuning.CHALLENGERS)
    if charge:
        levels = spectrum.of_sector(
            own := pair.sectors.charges.index(charge), 2 * tuning.CHALLENGERS
        )
        sectors = [own] * len(levels)
    sizes = tuple(sectors.count(sector) for sector in range(len(pair.dims)))
    by_sector = np.array([level for _, level in sorted(zip(sectors, levels, strict=True))])
    return merged(block, leaves[-1], pair, sizes, by_sector, spectrum.vectors(sizes))


def _favoured(
    pair: Hamiltonian,
    sectors: list[int],
    on_left: list[np.ndarray],
    on_right: list[np.ndarray],
    each: bool,
) -> dict[Charge, np.ndarray]:
    """For each sector, columns that are low states under some field, weighed by their rank.

    They rank among all, or within `each` sector.
    """
    dense = {sector: pair.dense(sector) for sector in sectors}
    columns: dict[int, list[np.ndarray]] = {}
    for left, right in itertools.product(on_left, on_right):
        field, states = left + right, []
        for sector, matrix in dense.items():
            rows = pair.rows(sector)
            count = min(tuning.CHALLENGERS, len(rows))
            levels, vectors = scipy.linalg.eigh(
                matrix + field[rows[:, None], rows],
                subset_by_index=(0, count - 1),
                check_finite=False,
            )
            states += [(levels[i], i, sector, vectors[:, i]) for i in range(count)]
        states.sort(key=lambda state: state[:3])
        leaders = [state for state in states if state[1] == 0][: tuning.CHALLENGERS]
        apart = ([state for state in states if state[2] == sector] for sector in sectors)
        for ranked in apart if each else (states[: tuning.CHALLENGERS], leaders):
            for rank, (_, _, sector, vector) in enumerate(ranked):
                columns.setdefault(sector, []).append(vector * 0.5**rank)
    return {pair.sectors.charges[s]: np.column_stack(vectors) for s, vectors in columns.items()}
