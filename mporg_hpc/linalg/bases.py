"""New bases for a pair, from a state of the whole chain. bases.pxi does the same, compiled.

The state is a matrix (states of the pair, states of the rest). Sector s of the pair goes with the
range `columns[s]` of the rest.
"""

import numpy as np

from .portable import Hamiltonian
from .spectrum import eigh, isometry_of

# The size of each sector, the levels, the isometry, the state in the new basis, the weight lost.
Basis = tuple[tuple[int, ...], np.ndarray, np.ndarray, np.ndarray, float]


def widened(
    pair: Hamiltonian,
    state: np.ndarray,
    columns: list[tuple[int, int]],
    more: list[int],
    edges: tuple[np.ndarray, np.ndarray],
    random: np.ndarray,
) -> Basis:
    """A basis that spans the state, and in each sector s up to `more[s]` further vectors.

    Those are mixtures of the outer `edges` of the pair, applied to mixtures of the state's
    columns. Each row of `random` holds the weights for one edge: columns first, then channels.
    """
    count, split = max(more), state.shape[1] * max(more)
    leads = np.zeros((len(state), count), state.dtype)
    for side, (stack, numbers) in enumerate(zip(edges, random, strict=True)):
        if count and len(stack):
            mixture = np.tensordot(numbers[split : split + len(stack)], stack, 1)
            mixed = state @ numbers[:split].reshape(-1, count)
            mixed = mixed.reshape(len(pair.levels[0]) if side else 1, len(mixture), -1)
            leads += (mixture @ mixed).reshape(leads.shape) / (abs(mixture).max() or 1)
    spans = {}
    for sector, (start, stop) in enumerate(columns):
        own, new = state[pair.rows(sector), start:stop], leads[pair.rows(sector), : more[sector]]
        spans[sector] = np.hstack([own, new]) if new.any() else own
    return _finish(pair, spans, state, 0.0)


def narrowed(
    pair: Hamiltonian, state: np.ndarray, columns: list[tuple[int, int]], states: int
) -> Basis:
    """The leading `states` Schmidt vectors of the state."""
    spans, ranked = {}, []
    for sector, (start, stop) in enumerate(columns):
        part = state[pair.rows(sector), start:stop]
        if part.size:
            negated, rotation = eigh(-part.conj().T @ part)
            spans[sector] = part @ rotation
            ranked += [(weight, sector) for weight in map(float, negated[: len(part)])]
    ranked.sort()
    kept = [sector for _, sector in ranked[:states]]
    spans = {sector: span[:, : kept.count(sector)] for sector, span in spans.items()}
    return _finish(pair, spans, state, sum(max(0.0, -weight) for weight, _ in ranked[states:]))


def _finish(
    pair: Hamiltonian, spans: dict[int, np.ndarray], state: np.ndarray, discarded: float
) -> Basis:
    """Make the spans orthonormal, and the Hamiltonian diagonal in them."""
    sizes, levels, vectors = [0] * len(pair.dims), [], {}
    for sector, span in spans.items():
        if span.size:
            basis = np.ascontiguousarray(np.linalg.qr(span)[0])
            values, rotation = eigh(basis.conj().T @ pair.apply(sector, basis))
            sizes[sector], vectors[sector] = len(values), basis @ rotation
            levels.append(values)
    isometry = isometry_of(pair, vectors)
    return tuple(sizes), np.concatenate(levels), isometry, isometry.conj().T @ state, discarded
