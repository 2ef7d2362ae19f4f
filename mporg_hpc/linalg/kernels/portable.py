"""The kernels in NumPy: their definition, and what runs for complex models or with no compiler."""

import math

import numpy as np

from ..sectors import Fusion, Leg

# (p, q, first, second) is the sum over c of first[c] on leg p times second[c] on leg q.
Bond = tuple[int, int, np.ndarray, np.ndarray]


class Hamiltonian:
    """The sum of each leg's `levels` and of the `bonds`, on the product of two or three legs.

    Levels ascend within each sector of a leg. `dims` gives the size of each sector of the
    product, and `scale` bounds the norm.
    """

    def __init__(
        self,
        fusion: Fusion,
        legs: tuple[Leg, ...],
        levels: tuple[np.ndarray, ...],
        bonds: tuple[Bond, ...],
    ) -> None:
        self.sectors, self.levels, self.bonds = fusion.sectors, levels, bonds
        self._shape = tuple(map(len, levels))
        of_state = np.ix_(*(np.repeat(np.arange(len(leg.sizes)), leg.sizes) for leg in legs))
        cell = np.ravel_multi_index(of_state, fusion.table.shape).ravel()
        sector = fusion.table.ravel()[cell]
        self.dims = tuple(map(int, np.bincount(sector, minlength=len(self.sectors.charges))))
        self._rows = np.split(np.lexsort((cell, sector)), np.cumsum(self.dims)[:-1])
        self._bare = np.ravel(sum(np.ix_(*levels)))
        self.scale = float(
            sum(abs(level).max() for level in levels)
            + sum(_norm_bounds(first) @ _norm_bounds(second) for _, _, first, second in bonds)
        )

    def rows(self, sector: int) -> np.ndarray:
        """Where the states of a sector lie in the flattened product."""
        return self._rows[sector]

    def diagonal(self, sector: int) -> np.ndarray:
        """The diagonal in one sector."""
        at = np.unravel_index(self._rows[sector], self._shape)
        diagonal = self._bare[self._rows[sector]]
        for p, q, first, second in self.bonds:
            diagonal += (first[:, at[p], at[p]] * second[:, at[q], at[q]]).sum(axis=0).real
        return diagonal

    def dense(self, sector: int) -> np.ndarray:
        """The matrix of a pair in one sector."""
        at = np.unravel_index(self._rows[sector], self._shape)
        matrix = np.diag(self._bare[self._rows[sector]]).astype(self.bonds[0][2].dtype)
        for p, q, first, second in self.bonds:
            for a, b in zip(first, second, strict=True):
                matrix += a[at[p]][:, at[p]] * b[at[q]][:, at[q]]
        return matrix

    def apply(
        self,
        sector: int,
        x: np.ndarray,
        shift: float = 0.0,
        factor: float = 1.0,
        minus: np.ndarray | None = None,
    ) -> np.ndarray:
        """factor (H - shift) x - minus, for columns x in one sector."""
        rows = self._rows[sector]
        whole = np.zeros((len(self._bare), x.shape[1]), x.dtype)
        whole[rows] = x
        result = (self._bare[rows, None] - shift) * x
        for p, q, first, second in self.bonds:
            for a, b in zip(first, second, strict=True):
                image = a @ whole.reshape(math.prod(self._shape[:p]), len(a), -1)
                image = b @ image.reshape(math.prod(self._shape[:q]), len(b), -1)
                result = result + image.reshape(whole.shape)[rows]
        return factor * result if minus is None else factor * result - minus

    def minimize(
        self,
        sector: int,
        x: np.ndarray,
        steps: int,
        tolerance: float,
        against: np.ndarray | None = None,
    ) -> float:
        """Lower the energy of the vector x in place, by Davidson steps, and return it.

        It stops at a residual of `tolerance`. x stays orthogonal to the unit vector `against`;
        if no part of x is, the energy is infinite.
        """
        diagonal = self.diagonal(sector)
        fixed = np.empty((len(x), 0)) if against is None else against[:, None]
        basis: np.ndarray = np.empty((len(x), 0))
        images = basis
        energy, new = math.inf, x
        for _ in range(steps + 1):
            known, size = np.hstack([fixed, basis]), np.linalg.norm(new)
            for _ in range(2):
                new = new - known @ (known.conj().T @ new)
            if not np.linalg.norm(new) > 1e-13 * size:
                break
            new = new[:, None] / np.linalg.norm(new)
            basis, images = np.hstack([basis, new]), np.hstack([images, self.apply(sector, new)])
            values, vectors = np.linalg.eigh(basis.conj().T @ images)
            energy = float(values[0])
            x[:] = basis @ vectors[:, 0]
            new = images @ vectors[:, 0] - energy * x
            new = new - fixed @ (fixed.conj().T @ new)
            if np.linalg.norm(new) <= tolerance:
                break
            new /= diagonal - min(energy, diagonal.min()) + 0.1 * abs(energy) + 1e-15 * self.scale
        return energy

    def relax(
        self,
        sector: int,
        x: np.ndarray,
        steps: int,
        relative: float,
        absolute: float,
        anchor: float,
        against: np.ndarray,
        bar: float = math.inf,
    ) -> tuple[float, float]:
        """Move x, in place, toward the lowest state of H - anchor |x><x|, by Davidson steps.

        It stays orthogonal to the orthonormal rows of `against`. The steps end once the residual
        has fallen by the factor `relative` or to `absolute`, or the energy cannot get under `bar`.
        Returns the energy under H, infinite if nothing is left of x, and 1 - |<old|new>|^2.
        """
        diagonal, fixed = self.diagonal(sector), len(against)
        basis, images, new = against.T, against.T[:, :0], x
        level = goal = math.inf
        for step in range(steps + 1):
            size = np.linalg.norm(new)
            for _ in range(2):
                new = new - basis @ (basis.conj().T @ new)
            if not np.linalg.norm(new) > 1e-13 * size:
                break
            new = new[:, None] / np.linalg.norm(new)
            basis = np.hstack([basis, new])
            images = np.hstack([images, self.apply(sector, new, 0.0 if step else anchor)])
            values, vectors = np.linalg.eigh(basis[:, fixed:].conj().T @ images)
            level, y = float(values[0]), vectors[:, 0]
            x[:] = basis[:, fixed:] @ y
            new = images @ y - level * x
            new = new - against.T @ (against.conj() @ new)
            residual = float(np.linalg.norm(new))
            goal = goal if step else max(relative * residual, absolute, 1e-15 * self.scale)
            if residual <= goal or (step > 2 and level - 2 * residual > bar):
                break
            new /= diagonal - min(level + anchor, diagonal.min()) + anchor + 1e-15 * self.scale
        if level == math.inf:
            return level, 0.0
        change = float(np.vdot(y[1:], y[1:]).real)
        return level + anchor * (1 - change), change

    def ground_energy(self) -> float:
        """The lowest level of a pair, or NaN if that is better left to an eigensolver."""
        if max(self.dims) > 200:
            return math.nan
        sectors = [sector for sector, dim in enumerate(self.dims) if dim]
        return float(min(np.linalg.eigvalsh(self.dense(sector))[0] for sector in sectors))


class Projector:
    """Projects operators of two blocks with the `isometry` U, of shape (left * right, kept)."""

    def __init__(self, isometry: np.ndarray, left: Leg, right: Leg, kept: Leg) -> None:
        self._u = isometry.reshape(sum(left.sizes), sum(right.sizes), sum(kept.sizes))

    def one_side(self, side: int, stack: np.ndarray) -> np.ndarray:
        """U^H (A (x) 1) U for each A in `stack` if `side` is 0, else U^H (1 (x) A) U."""
        kept = self._u.shape[2]
        result = np.empty((len(stack), kept, kept), np.result_type(stack, self._u))
        for c, matrix in enumerate(stack):
            result[c] = self._u.reshape(-1, kept).conj().T @ self._act(side, matrix)
        return result

    def moments(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The projected powers 1 to 4 of M_left + M_right, by the binomial rule.

        The arguments hold the powers of each M, with shape (order parameters, 4, n, n).
        """
        kept = self._u.shape[2]
        plain = self._u.reshape(-1, kept)
        result = np.zeros((len(left), 4, kept, kept), np.result_type(left, self._u))
        for total, on_left, on_right in zip(result, left, right, strict=True):
            bras = [plain, *(self._act(0, power) for power in on_left)]
            for j in range(5):
                ket = self._act(1, on_right[j - 1]) if j else plain
                for i in range(0 if j else 1, 5 - j):
                    total[i + j - 1] += math.comb(i + j, i) * (bras[i].conj().T @ ket)
        return result

    def _act(self, side: int, matrix: np.ndarray) -> np.ndarray:
        image = matrix @ (self._u if side else self._u.reshape(len(matrix), -1))
        return image.reshape(-1, self._u.shape[2])


def _norm_bounds(stack: np.ndarray) -> np.ndarray:
    sizes = abs(stack)
    return np.sqrt(sizes.sum(axis=1).max(axis=1)) * np.sqrt(sizes.sum(axis=2).max(axis=1))
