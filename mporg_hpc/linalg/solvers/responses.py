"""The responses of a pair's low states, in NumPy: the definition of kernels/responses.pxi.

H conserves the sector, and a channel takes each sector to one other. So one column on the whole
product holds a vector of every sector, and only the projections need to tell them apart.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..kernels.dense import eigh, isometry_of
from ..kernels.portable import Hamiltonian

SOLVED = 0.01  # by how much the residual falls

# Columns are arrays, or act like them under sums and under factors on the left.
Columns = Any
Operator = Callable[[Columns], Columns]
# A back end takes A, a preconditioner, an inner product, b and the most steps, and gives A^-1 b.
Iteration = Callable[[Operator, Operator, Callable[[Columns, Columns], float], Columns, int], Any]


class Bundle(NamedTuple):
    """Vectors in every sector."""

    columns: Columns
    widths: tuple[int, ...]  # how many each sector has
    norm: float
    leak: float  # the part of its source that lay outside the low states

    @property
    def width(self) -> int:
        return sum(self.widths)


def conjugate_gradients(
    product: Operator, inverse: Operator, dot: Callable[..., float], source: Columns, steps: int
) -> Columns:
    """All columns form one vector, so each gets the same polynomial."""
    x, residual, direction, first, size = 0.0 * source, source, None, 0.0, 0.0
    for _ in range(steps):
        step = inverse(residual)
        before, size = size, dot(residual, step)
        first = first or size
        if not size > SOLVED**2 * first:
            break
        direction = step if direction is None else step + (size / before) * direction
        image = product(direction)
        if not (curvature := dot(direction, image)) > 0:
            break
        x, residual = x + (size / curvature) * direction, residual + (-size / curvature) * image
    return x


class Responder:
    """The low states are the `columns` of `isometry`, with their `levels` and `sectors`.

    Channel c of the edge on side i counts with the weight weights[i][c].
    """

    iterate: Iteration = staticmethod(conjugate_gradients)

    def __init__(
        self,
        pair: Hamiltonian,
        edges: tuple[np.ndarray, ...],
        weights: tuple[np.ndarray, ...],
        isometry: np.ndarray,
        levels: list[float],
        sectors: list[int],
        columns: list[int],
    ) -> None:
        self.pair, self.edges, self.weights, self.ground = pair, edges, weights, min(levels)
        self.rows = [pair.rows(s) for s in range(len(pair.dims))]
        own = [[c for c, s in zip(columns, sectors, strict=True) if s == t] for t in self._sectors]
        self.lows = [isometry[rows][:, chosen] for rows, chosen in zip(self.rows, own, strict=True)]
        self.bare = np.add.outer(*pair.levels).ravel()
        self.widths = tuple(map(len, own))
        self._levels = self._by_sector(levels)

    def weighted(self, weights: list[float]) -> Bundle:
        """The low states, each times its weight."""
        parts = zip(self.lows, self._by_sector(weights), strict=True)
        x = self._joined([self._times(low, own) for low, own in parts])
        return Bundle(self._like(None, x), self.widths, float(np.linalg.norm(weights)), 0.0)

    def response(self, source: Bundle, side: int, shift: float, steps: int) -> Bundle:
        """shift Q (H - E0 + shift)^-1 Q O x, for each channel O of a side and each x given."""
        images = self._pushed(source.columns, side)
        parts: list[list[np.ndarray]] = [[] for _ in self._sectors]
        for image, targets in zip(self._values(images), self._targets(side), strict=True):
            for s, t in targets:
                parts[t].append(image[self.rows[t], : source.widths[s]])
        blocks = [
            np.concatenate(p, axis=1) if p else self.lows[t][:, :0] for t, p in enumerate(parts)
        ]
        pushed = self._like(images, self._joined(blocks))
        outside, unit = self._outside(pushed), abs(self.ground) + shift
        factors = unit / (self.bare + unit)
        x = self.iterate(
            lambda x: (1 / unit) * self._shifted(x, shift),
            lambda x: self._outside(self._scaled(factors, x)),
            self._dot,
            outside,
            steps,
        )
        x, whole = (shift / unit) * x, self._dot(pushed, pushed)
        leak = (self._dot(outside, outside) / whole) ** 0.5 if whole else 0.0
        return Bundle(x, tuple(block.shape[1] for block in blocks), self._dot(x, x) ** 0.5, leak)

    def gather(self, parts: Sequence[tuple[Bundle, float]], floor: float) -> list[float]:
        """The singular values above `floor` of the weighted bundles together, descending."""
        self._gathered, self._singular = [], []
        weighted = [(self._plain(weight * part.columns), part.widths) for part, weight in parts]
        for s, (rows, low) in enumerate(zip(self.rows, self.lows, strict=True)):
            x = np.concatenate([low[:, :0], *(x[rows, : w[s]] for x, w in weighted)], axis=1)
            self._gathered.append(x)
            values = np.linalg.svd(self._floats(x), compute_uv=False) if x.size else np.empty(0)
            self._singular.append(values[: len(rows) - low.shape[1]])
        return sorted((x for v in self._singular for x in v.tolist() if x >= floor), reverse=True)

    def kept(self, bar: float) -> tuple[tuple[int, ...], np.ndarray, np.ndarray]:
        """The low states and the singular vectors above `bar`, turned to diagonalize H.

        The results are the size of each sector, the levels and the isometry.
        """
        levels, vectors = [], {}
        for s, (low, x) in enumerate(zip(self.lows, self._gathered, strict=True)):
            values, basis = self._levels[s], low
            if count := int((self._singular[s] > bar).sum()):
                new = np.linalg.svd(x, full_matrices=False)[0][:, :count]
                new = np.linalg.qr(np.hstack([low, new]))[0][:, low.shape[1] :].copy()
                more, rotation = eigh(new.conj().T @ self.pair.apply(s, new))
                values, basis = np.append(values, more), np.hstack([low, new @ rotation])
            order = values.argsort(kind="stable")
            levels.append(values[order])
            vectors[s] = basis[:, order]
        return tuple(map(len, levels)), np.concatenate(levels), isometry_of(self.pair, vectors)

    @property
    def _sectors(self) -> range:
        return range(len(self.rows))

    def _by_sector(self, values: list[float]) -> list[np.ndarray]:
        return np.split(np.array(values), np.cumsum(self.widths)[:-1])

    def _targets(self, side: int) -> list[list[tuple[int, int]]]:
        """For each channel, the sectors that it leads from and to."""
        sector = np.empty(len(self.bare), int)
        for s, rows in enumerate(self.rows):
            sector[rows] = s
        sector = sector.reshape(len(self.pair.levels[0]), -1)
        sector, count, found = sector.T if side else sector, len(self.rows), []
        for matrix in self.edges[side]:
            after, before = np.nonzero(matrix)
            steps = np.unique(sector[before] * count + sector[after])
            found.append([divmod(step, count) for step in steps.tolist()])
        return found

    def _joined(self, blocks: Sequence[np.ndarray]) -> Columns:
        shape = len(self.bare), max(block.shape[1] for block in blocks), *blocks[0].shape[2:]
        x = np.zeros(shape, blocks[0].dtype)
        for rows, block in zip(self.rows, blocks, strict=True):
            x[rows, : block.shape[1]] = block
        return x

    # The rest is arithmetic, which digits/responses.py does with more digits.

    def _values(self, x: Columns) -> np.ndarray:
        return x

    _plain = _floats = _values

    def _like(self, other: Columns, values: np.ndarray) -> Columns:
        return values

    def _times(self, columns: np.ndarray, factors: np.ndarray) -> np.ndarray:
        return columns * factors

    def _dot(self, x: Columns, y: Columns) -> float:
        return float(np.vdot(x, y).real)

    def _scaled(self, factors: np.ndarray, x: Columns) -> Columns:
        return factors[:, None] * x

    def _pushed(self, x: Columns, side: int) -> Columns:
        stack, size = self.edges[side] * self.weights[side][:, None, None], len(self.pair.levels[0])
        if side:
            return (stack[:, None] @ x.reshape(size, -1, x.shape[1])).reshape(-1, *x.shape)
        return (stack @ x.reshape(size, -1)).reshape(-1, *x.shape)

    def _outside(self, x: Columns) -> Columns:
        x = x.copy()
        for rows, low in zip(self.rows, self.lows, strict=True):
            x[rows] -= low @ (low.conj().T @ x[rows])
        return x

    def _shifted(self, x: Columns, shift: float) -> Columns:
        image = np.empty_like(x)
        for s, rows in enumerate(self.rows):
            if len(rows):
                image[rows] = self.pair.apply(s, x[rows], self.ground - shift)
        return image
