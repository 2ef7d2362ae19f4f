"""Moves of the orthogonality centre.

At the centre, the chain is a ring of three blocks, and the state is a tensor on their product.
To move toward one of them, the other two are fused into a new block, on a basis that spans the
state. All else is as in the renormalization: an environment is a block like any other.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..errors import NumericalError
from ..linalg.portable import Hamiltonian
from ..linalg.sectors import Charge, Sectors, fuse
from ..linalg.spectrum import eigh, isometry_of
from ..rg.block import Block, merged, pair_hamiltonian


class Move(NamedTuple):
    """The fused block, and the state as a matrix (fused block, third block)."""

    block: Block
    state: np.ndarray
    discarded: float = 0.0  # the weight that truncation removed


def widening(
    a: Block, b: Block, third: Block, state: np.ndarray, charge: Charge, extra: int
) -> Move:
    """Fuse a and b, with about `extra` more basis states than the state (a * b, third) needs.

    The extra states are those that the bonds to the third block lead to. With them, the next
    update can grow a leg, or move its states from one sector to another.
    """
    pair = pair_hamiltonian(a, b)
    columns = _partners(pair, third, charge)
    more = [-(-extra * max(1, c.stop - c.start) // state.shape[1]) for c in columns]
    leads = _bond_images(a, b, state, max(more)) if extra else state
    bases = {}
    for sector, dim in enumerate(pair.dims):
        if dim:
            rows = pair.rows(sector)
            wanted, new = state[rows, columns[sector]], leads[rows, : more[sector]]
            if extra and new.any():
                wanted = np.hstack([wanted, new])
            if wanted.size:
                bases[sector] = _orthonormal(wanted)
    block = diagonalized(a, b, pair, bases)
    return Move(block, block.isometry.conj().T @ state)


def narrowing(
    a: Block, b: Block, third: Block, state: np.ndarray, charge: Charge, states: int
) -> Move:
    """Fuse a and b on the leading `states` Schmidt vectors of the state (a * b, third)."""
    pair = pair_hamiltonian(a, b)
    bases, ranked = {}, []
    for sector, columns in enumerate(_partners(pair, third, charge)):
        if pair.dims[sector] and columns.stop > columns.start:
            bases[sector], values = _left_singular(state[pair.rows(sector), columns])
            ranked += [(-value, sector) for value in values.tolist()]
    ranked.sort()
    kept = [sector for _, sector in ranked[:states]]
    bases = {s: basis[:, : kept.count(s)] for s, basis in bases.items() if s in kept}
    block = diagonalized(a, b, pair, bases)
    discarded = sum(value * value for value, _ in ranked[states:])
    return Move(block, block.isometry.conj().T @ state, discarded)


def diagonalized(a: Block, b: Block, pair: Hamiltonian, bases: dict[int, np.ndarray]) -> Block:
    """The block that orthonormal `bases` span, by sector, with its Hamiltonian made diagonal."""
    sizes, levels, vectors = [0] * len(pair.dims), [], {}
    for sector, basis in bases.items():
        basis = np.ascontiguousarray(basis)
        values, rotation = eigh(basis.conj().T @ pair.apply(sector, basis))
        sizes[sector], vectors[sector] = len(values), basis @ rotation
        levels.append(values)
    return merged(a, b, pair, tuple(sizes), np.concatenate(levels), isometry_of(pair, vectors))


def _partners(pair: Hamiltonian, third: Block, charge: Charge) -> list[slice]:
    """For each sector of the pair, the states of the third block that complete the total charge."""
    edges = [0]
    for size in third.leg.sizes:
        edges.append(edges[-1] + size)
    return [
        slice(0, 0) if t is None else slice(edges[t], edges[t + 1])
        for t in _complements(pair.sectors, third.leg.sectors, charge)
    ]


@functools.lru_cache(maxsize=4096)
def _complements(first: Sectors, second: Sectors, charge: Charge) -> list[int | None]:
    fusion = fuse(first, second)
    total = fusion.sectors.charges.index(charge)
    return [row.index(total) if total in row else None for row in fusion.table.tolist()]


def _bond_images(a: Block, b: Block, state: np.ndarray, count: int) -> np.ndarray:
    """`count` random mixtures of the outer edge operators applied to the columns of `state`."""
    width, channels = state.shape[1], len(a.left) + len(b.right)
    mixed = (state @ _random(width, 2 * count)).reshape(len(a.levels), len(b.levels), 2, count)
    weights = _random(channels + 1, 1)[:, 0]
    on_a, on_b = _mixture(a.left, weights), _mixture(b.right, weights[::-1])
    images = (on_a @ mixed[:, :, 0].reshape(len(on_a), -1)).reshape(-1, count)
    return images + (on_b @ mixed[:, :, 1]).reshape(-1, count)


def _mixture(stack: np.ndarray, weights: np.ndarray) -> np.ndarray:
    size = stack.shape[1]
    mixture = (weights[: len(stack)] @ stack.reshape(len(stack), size * size)).reshape(size, size)
    return mixture / (abs(mixture).max() or 1.0)


@functools.lru_cache(maxsize=1024)
def _random(rows: int, columns: int) -> np.ndarray:
    """The same numbers every time: a result must not depend on what was solved before it."""
    return np.random.default_rng([rows, columns]).standard_normal((rows, columns))


def _orthonormal(matrix: np.ndarray) -> np.ndarray:
    lapack = scipy.linalg.lapack
    real = matrix.dtype.kind == "f"
    reflectors, tau, _, _ = (lapack.dgeqrf if real else lapack.zgeqrf)(matrix)
    basis, _, _ = (lapack.dorgqr if real else lapack.zungqr)(reflectors[:, : len(tau)], tau)
    return basis  # type: ignore[no-any-return]


def _left_singular(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lapack = scipy.linalg.lapack
    real = matrix.dtype.kind == "f"
    for driver in (lapack.dgesdd, lapack.dgesvd) if real else (lapack.zgesdd, lapack.zgesvd):
        u, values, _, info = driver(matrix, 1, 0)
        if info == 0:
            return u, values
    raise NumericalError(f"LAPACK could not decompose a matrix of shape {matrix.shape}")
