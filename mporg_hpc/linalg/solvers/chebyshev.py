"""The lowest levels of a large pair, matrix-free, by Chebyshev-filtered subspace iteration.

Each sector iterates a block of vectors that reaches past the last wanted level. A block sees every
copy of a degenerate level, which a single Krylov vector cannot. It starts on the lowest product
states, and grows until enough of it lies above the wanted levels.
"""

import math

import numpy as np
import scipy.linalg

from ..kernels.dense import eigh
from ..kernels.portable import Hamiltonian
from .spectrum import SectorSpectrum

TOLERANCE = 3e-14  # of the residuals, relative to the Hamiltonian's scale
_DENSE_UP_TO = 100  # sectors this small are diagonalized
_POLLUTION = 1e4  # how far a filter may raise the error of a low vector above the others
_PASSES = 60

# Once glibc has freed an array this large, it reuses the memory of smaller ones. Until then it
# returns each block of vectors to the system, and page faults take a sixth of the time.
np.empty(3 * 2**20)


class IterativeSpectrum(SectorSpectrum):
    """`found` holds Ritz pairs; those among the lowest `count` are converged."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        super().__init__(hamiltonian)
        self._random = np.random.default_rng(0)
        self._residuals: dict[int, np.ndarray] = {}  # of the sectors that are still iterated
        coupling = sum(_norms(first) @ _norms(second) for _, _, first, second in hamiltonian.bonds)
        self._coupling = float(coupling)
        self._ceiling = sum(levels.max() for levels in hamiltonian.levels) + self._coupling

    def extend(self, count: int) -> None:
        if not self.found:
            self._start(count)
        for _ in range(_PASSES):
            cut = self.level_number(count)
            if not [sector for sector in list(self._residuals) if self._improve(sector, cut)]:
                return
        for sector in list(self._residuals):
            self._diagonalize(sector)

    def _start(self, count: int) -> None:
        hamiltonian = self.hamiltonian
        diagonals = {s: hamiltonian.diagonal(s) for s, dim in enumerate(hamiltonian.dims) if dim}
        cut = np.partition(np.concatenate(list(diagonals.values())), count - 1)[count - 1]
        for sector, diagonal in diagonals.items():
            wanted = min(count, int((diagonal <= cut).sum()))
            width = _padded(wanted + max(3, wanted // 4))
            if len(diagonal) <= max(_DENSE_UP_TO, 4 * width) or not self._coupling:
                self._diagonalize(sector)
                continue
            self._rayleigh_ritz(sector, self._product_states(diagonal, 0, width))

    def _improve(self, sector: int, cut: float) -> bool:
        """Filter or widen the block of a sector. False if its levels up to `cut` are final."""
        levels, block = self.found[sector]
        residuals, tolerance = self._residuals[sector], TOLERANCE * self.hamiltonian.scale
        size, width = block.shape
        wanted = int(np.searchsorted(levels, cut + tolerance))
        spare = width - wanted
        if spare >= 2:
            # The first unwanted level must be known well enough to be sure that it is unwanted.
            margin = max(0.02 * (levels[wanted] - cut), tolerance)
            excess = max(residuals[:wanted].max(initial=0) / tolerance, residuals[wanted] / margin)
            if excess <= 1:
                return False
            edge = levels[-1]
            centre, radius = (self._ceiling + edge) / 2, (self._ceiling - edge) / 2
            if radius > tolerance:
                rates = np.arccosh(np.maximum((centre - levels + residuals) / radius, 1 + 1e-12))
                slowest = math.acosh(max(1, (centre - levels[max(wanted - 1, 0)]) / radius))
                if slowest * max(300, size / 2) > -math.log(TOLERANCE):
                    errors = np.clip(residuals / radius, 1e-15, 1)
                    safe = (np.log(_POLLUTION / errors) / rates).min()
                    degree = min(math.log(8 * excess) / slowest + 1, safe)
                    self._filter(sector, block, centre, radius, max(1, int(degree)))
                    return True
        # The block ends too close to the wanted levels for a polynomial to tell them apart.
        more = _padded(width // 3)
        if 4 * (width + more) > size:
            self._diagonalize(sector)
        else:
            fresh = self._product_states(self.hamiltonian.diagonal(sector), width, more)
            self._rayleigh_ritz(sector, np.hstack([block, fresh]))
        return True

    def _filter(
        self, sector: int, block: np.ndarray, centre: float, radius: float, degree: int
    ) -> None:
        """Apply the Chebyshev polynomial that is small within `radius` of `centre`."""
        apply = self.hamiltonian.apply
        before, block = block, apply(sector, block, centre, 1 / radius)
        for _ in range(degree - 1):
            before, block = block, apply(sector, block, centre, 2 / radius, before)
        self._rayleigh_ritz(sector, block)

    def _rayleigh_ritz(self, sector: int, block: np.ndarray) -> None:
        basis = _orthonormal(block)
        image = self.hamiltonian.apply(sector, basis)
        levels, rotation = eigh(basis.conj().T @ image)
        block = basis @ rotation
        self.found[sector] = levels, block
        self._residuals[sector] = _lengths(image @ rotation - block * levels)

    def _diagonalize(self, sector: int) -> None:
        self.found[sector] = eigh(self.hamiltonian.dense(sector))
        self._residuals.pop(sector, None)

    def _product_states(self, diagonal: np.ndarray, first: int, count: int) -> np.ndarray:
        """`count` product states from the `first` lowest on, each with a little noise."""
        noise = self._random.uniform(-2, 2, (len(diagonal), count)) / math.sqrt(len(diagonal))
        block = noise.astype(self.dtype) * 0.03
        block[np.argsort(diagonal, kind="stable")[first : first + count], np.arange(count)] += 1
        return block


def _orthonormal(block: np.ndarray) -> np.ndarray:
    """By two rounds of Cholesky QR, which is all matrix products; by Householder if that fails."""
    basis = block
    factor, invert = scipy.linalg.get_lapack_funcs(("potrf", "trtri"), (block,))
    for limit in 1e6, 10:
        gram = basis.conj().T @ basis
        lengths = np.sqrt(gram.diagonal().real)
        upper, failed = factor(gram / np.outer(lengths, lengths))
        inverse = None if failed else invert(upper)[0]
        if inverse is None or not abs(inverse).max() < limit:
            return np.ascontiguousarray(np.linalg.qr(block)[0])
        basis = basis @ (inverse / lengths[:, None])
        if abs(inverse).max() < 2:
            break
    return basis


def _lengths(block: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->j", block.conj(), block).real)


def _padded(width: int) -> int:
    """The next multiple of four: the kernels work on that many columns at once."""
    return max(4, -(-width // 4) * 4)


def _norms(stack: np.ndarray) -> np.ndarray:
    return np.linalg.svd(stack, compute_uv=False).max(axis=1, initial=0)
