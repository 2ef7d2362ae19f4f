"""A new basis for a pair, from a state of the whole chain. bases.pxi does the same, compiled.

The state is a matrix (states of the pair, states of the rest). Sector s of the pair goes with the
range `columns[s]` of the rest.
"""

import numpy as np

from .dense import eigh, isometry_of
from .portable import Hamiltonian

# The size of each sector, the levels, the isometry, the state in the new basis, the number of
# Schmidt states among them, and the weight dropped.
Basis = tuple[tuple[int, ...], np.ndarray, np.ndarray, np.ndarray, int, float]


def schmidt_basis(
    pair: Hamiltonian,
    state: np.ndarray,
    columns: list[tuple[int, int]],
    cutoff: float,
    most: int,
    growth: tuple[float, float],
    targets: int,
    edges: tuple[np.ndarray, np.ndarray],
    random: np.ndarray,
) -> Basis:
    """Up to `most` Schmidt vectors of a weight above `cutoff`, and some spare vectors.

    The spare ones are where the pair's outer `edges` lead from the state, for mixtures of its
    columns with the weights `random` (channels and columns, at least as many as are needed).
    A sector gets 1 + growth[0] * kept of them, or 1 + growth[1] * kept if it kept as many as
    it has columns for each of the `targets` states.
    The Hamiltonian of the pair is diagonal in the result.
    """
    spans, ranked = {}, []
    for sector, (start, stop) in enumerate(columns):
        part = state[pair.rows(sector), start:stop]
        spans[sector] = part
        if part.size:
            negated, rotation = eigh(-part.conj().T @ part)
            spans[sector] = part @ rotation
            ranked += [(weight, sector) for weight in map(float, negated[: len(part)])]
    ranked.sort()
    count = max(1, sum(-weight > cutoff for weight, _ in ranked[:most]))
    kept = np.bincount([sector for _, sector in ranked[:count]], minlength=len(columns))
    dropped = [max(0.0, -weight) for weight, _ in ranked[count:]]

    spare = [
        min(dim - k, 1 + int(k * growth[int(k * targets >= span.shape[1])])) if growth[1] else 0
        for dim, k, span in zip(pair.dims, kept.tolist(), spans.values(), strict=True)
    ]
    leads = _leads(pair, state, edges, random, max(spare))
    sizes, levels, vectors = [0] * len(columns), [], {}
    for sector, span in spans.items():
        span, new = span[:, : kept[sector]], leads[pair.rows(sector), : spare[sector]]
        span = np.hstack([span, new]) if new.any() else span
        if span.size:
            basis = np.ascontiguousarray(np.linalg.qr(span)[0])
            values, rotation = eigh(basis.conj().T @ pair.apply(sector, basis))
            sizes[sector], vectors[sector] = len(values), basis @ rotation
            levels.append(values)
    isometry = isometry_of(pair, vectors)
    found = tuple(sizes), np.concatenate(levels), isometry, isometry.conj().T @ state
    return *found, count, sum(dropped)


def split(
    matrix: np.ndarray,
    sectors: np.ndarray,
    count: int,
    cutoff: float,
    most: int,
    few: int,
    faint: float,
) -> tuple[tuple[int, ...], np.ndarray, np.ndarray]:
    """matrix = isometry rest, on Schmidt vectors. Its rows lie in the given `sectors`, of `count`.

    Up to `most` of a weight above `cutoff` are kept; beyond a `few`, only those above `faint`.
    The first result is their number in each sector.
    """
    vectors, ranked = {}, []
    for sector in np.unique(sectors).tolist():
        part = matrix[sectors == sector]
        vectors[sector], values, _ = np.linalg.svd(part[:, part.any(axis=0)], full_matrices=False)
        ranked += [(-(value**2), sector) for value in values.tolist()]
    ranked.sort()
    above = [sum(-weight > floor for weight, _ in ranked[:most]) for floor in (cutoff, faint)]
    kept = [sector for _, sector in ranked[: max(1, min(above[0], max(few, above[1])))]]
    sizes = tuple(kept.count(sector) for sector in range(count))
    isometry, start = np.zeros((len(matrix), len(kept)), matrix.dtype), 0
    for sector, columns in vectors.items():
        isometry[sectors == sector, start : start + sizes[sector]] = columns[:, : sizes[sector]]
        start += sizes[sector]
    return sizes, isometry, isometry.conj().T @ matrix


def _leads(
    pair: Hamiltonian,
    state: np.ndarray,
    edges: tuple[np.ndarray, np.ndarray],
    random: np.ndarray,
    count: int,
) -> np.ndarray:
    leads = np.zeros((len(state), count), state.dtype)
    size, used = state.shape[1] * count, 0
    for side, stack in enumerate(edges):
        for matrix in stack if count else ():
            mixed = state @ random[used : used + size].reshape(-1, count)
            mixed = mixed.reshape(len(pair.levels[0]) if side else 1, len(matrix), -1)
            leads += (matrix @ mixed).reshape(leads.shape) / (abs(matrix).max() or 1)
            used += size
    return leads
