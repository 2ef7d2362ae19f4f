"""The steps of a merge with many digits, for real models.

Every block is an ordinary one, rounded to double, which the loop and the measurements see. Its
levels and edge operators are also held in fixed point, until it is merged.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..linalg.digits import fixed
from ..linalg.digits.refinement import APART, Guess, above_lowest, diagonalize, identity, refine
from ..linalg.digits.responses import PreciseResponder
from ..linalg.kernels.dense import eigh
from ..linalg.kernels.portable import Hamiltonian
from ..linalg.sectors import Leg, trimmed
from ..linalg.solvers.spectrum import SectorSpectrum, Spectrum
from ..linalg.solvers.window import Top, Window, up_to
from ..models.chain import Chain
from .arithmetic import Arithmetic
from .block import Block
from .leaves import leaf_runs
from .pair import Low, Pair
from .truncation import MULTIPLET, RESOLUTION, Truncation

_MARGIN = 2**10  # for the rounding of all merges together, over that of one


class Digits(NamedTuple):
    """A block's arrays in fixed point. `levels` and `right` are in the unit of energy."""

    levels: np.ndarray
    left: np.ndarray
    right: np.ndarray


class Precise(Arithmetic):
    """Fixed point of n digits, for one pass. No pair may have a norm far above `scale`."""

    rescored_below = 1e3 * RESOLUTION

    def __init__(self, n: int, scale: float) -> None:
        self.n, self.unit = n, float(_power_of_two(scale))
        self.digits: dict[Block, Digits] = {}

    def leaves(
        self, chain: Chain, states: int, use_sectors: bool, only: Collection[int] | None = None
    ) -> list[Block]:
        """As `leaves.leaves`, or `only` those that start on some sites."""
        k, n, blocks = fixed.kernels, self.n, []
        for group, start, sites, coefficients, last_bonds in leaf_runs(chain, states, use_sectors):
            if only is not None and not only:
                break
            order, sizes = np.concatenate(group.rows), group.leg.sizes
            matrices = np.zeros((len(coefficients), len(order), len(order), n), np.int64)
            for terms, size, stop in zip(group.terms, sizes, np.cumsum(sizes), strict=True):
                norms = _power_of_two(abs(terms).max(axis=1))
                sums = k.product(
                    k.from_float(coefficients * norms / self.unit, n),
                    k.from_float(terms / norms[:, None], n),
                )
                own = slice(stop - size, stop)
                matrices[:, own, own] = sums.reshape(-1, size, size, n)
            edges = np.concatenate([group.left, group.right])
            norms = _power_of_two(abs(edges).sum(axis=2).max(axis=1))
            if only is not None:  # they meet blocks of doubles, whose left edges are bare
                norms[: len(group.left)] = 1
            stack = k.from_float(edges / norms[:, None, None], n).reshape(-1, len(order), n)
            shape, channels = (len(edges), len(order), len(order), n), len(group.left)
            bonds = last_bonds * norms[:channels] * norms[channels:] / self.unit
            for i, matrix in enumerate(matrices):
                first = start + i * sites
                if only is not None and first not in only:
                    continue
                ground, levels, u = diagonalize(matrix, sizes)
                u = u[np.argsort(order)]
                rotated = k.product(u.swapaxes(0, 1), k.product(stack, u).reshape(shape))
                left, right = rotated[:channels], rotated[channels:]
                flat = right.reshape(channels, len(order) ** 2, n)
                right = k.product(k.from_float(np.diag(bonds[i]), n), flat).reshape(right.shape)
                if not chain.periodic:
                    left = left if first else left[:0]
                    right = right if first + sites < chain.length else right[:0]
                digits = Digits(levels, left, right)
                blocks.append(self._block(first, sites, group.leg, ground * self.unit, digits, u))
        return blocks

    def resolution(self, scale: float) -> float:
        return _MARGIN * fixed.floor(self.n) * self.unit

    def spectrum(
        self, a: Block, b: Block, hamiltonian: Hamiltonian, solver: str, count: int
    ) -> Spectrum:
        return _Spectrum(self, a, b, hamiltonian, {}, False)

    def by_sector(
        self, a: Block, b: Block, hamiltonian: Hamiltonian, least: Mapping[int, int], alone: bool
    ) -> SectorSpectrum:
        return _Spectrum(self, a, b, hamiltonian, least, alone)

    def each_sector(
        self, a: Block, b: Block, hamiltonian: Hamiltonian, count: int
    ) -> SectorSpectrum:
        each = dict.fromkeys(range(len(hamiltonian.dims)), count)
        return self.by_sector(a, b, hamiltonian, each, alone=False)

    def window(self, pair: Pair, solver: str, top: Top, least: Mapping[int, int]) -> Window:
        spectrum = _Spectrum(self, *pair[:3], least, False)
        return up_to(spectrum, top, least, spectrum.rough_count(top) + 1)

    def vectors(self, spectrum: Spectrum, sizes: tuple[int, ...]) -> np.ndarray:
        assert isinstance(spectrum, _Spectrum)
        return fixed.kernels.to_float(spectrum.states(sizes)[1])

    def responder(self, pair: Pair, low: Low, solver: str) -> Any:
        edges = self.digits_of(pair.a).left, self.digits_of(pair.b).right
        assert isinstance(low.spectrum, _Spectrum)
        isometry = low.spectrum.states(low.sizes)[1]
        known = *pair.edges_and_weights(), isometry, low.levels, low.sectors, low.columns
        return PreciseResponder(low.spectrum.apply, self.unit, edges, pair.hamiltonian, *known)

    def responding(self, pair: Pair, responder: Any, bar: float) -> tuple[Block, float]:
        sizes, ground, levels, u = responder.kept(bar)
        return self._merged(*pair[:3], sizes, ground, levels, u), -ground

    def digits_of(self, block: Block) -> Digits:
        """A block that has none yet is taken as exact."""
        if block not in self.digits:
            arrays = block.levels / self.unit, block.left, block.right / self.unit
            return Digits(*(fixed.kernels.from_float(array, self.n) for array in arrays))
        return self.digits[block]

    def origin(self, spectrum: Spectrum) -> float:
        assert isinstance(spectrum, _Spectrum)
        spectrum.extend(1)
        return spectrum.ground

    def tolerances(
        self, hamiltonian: Hamiltonian, spectrum: Spectrum, states: int
    ) -> tuple[float, float]:
        # The kept levels may lie any number of decades under the pair's scale.
        resolution = self.resolution(hamiltonian.scale)
        return max(MULTIPLET * spectrum.lowest(states + 1)[0][-1], resolution), resolution

    def merged(
        self, a: Block, b: Block, hamiltonian: Hamiltonian, spectrum: Spectrum, kept: Truncation
    ) -> Block:
        assert isinstance(spectrum, _Spectrum)
        states = spectrum.states(kept.sizes)
        return self._merged(a, b, hamiltonian, kept.sizes, spectrum.ground, *states)

    def _merged(
        self,
        a: Block,
        b: Block,
        hamiltonian: Hamiltonian,
        sizes: tuple[int, ...],
        ground: float,
        levels: np.ndarray,
        u: np.ndarray,
    ) -> Block:
        product, n = fixed.kernels.product, self.n
        left, right = self.digits_of(a).left, self.digits_of(b).right
        for child in a, b:
            self.digits.pop(child, None)
        size_a, size_b = len(a.levels), len(b.levels)
        on_a = product(left.reshape(-1, size_a, n), u.reshape(size_a, -1, n))
        on_b = product(right.reshape(-1, size_b, n), u.reshape(size_a, size_b, -1, n))
        on_b = on_b.reshape(size_a, len(right), size_b * len(levels), n).swapaxes(0, 1)
        edges = (product(u.swapaxes(0, 1), on.reshape(-1, *u.shape)) for on in (on_a, on_b))
        leg, ground = trimmed(hamiltonian.sectors, sizes), a.ground + b.ground + ground
        digits = Digits(levels, *edges)
        return self._block(a.start, a.sites + b.sites, leg, ground, digits, u, (a, b))

    def shifted(self, block: Block, shifts: np.ndarray) -> Block:
        k, digits = fixed.kernels, self.digits_of(block)
        lowest, levels = above_lowest(digits.levels + k.from_float(shifts / self.unit, self.n))
        block = replace(
            block, ground=block.ground + lowest * self.unit, levels=k.to_float(levels) * self.unit
        )
        self.digits[block] = digits._replace(levels=levels)
        return block

    def _block(
        self,
        start: int,
        sites: int,
        leg: Leg,
        ground: float,
        digits: Digits,
        isometry: np.ndarray,
        children: tuple[Block, ...] = (),
    ) -> Block:
        levels, left, right, u = map(fixed.kernels.to_float, (*digits, isometry))
        unit = self.unit
        block = Block(start, sites, leg, ground, levels * unit, left, right * unit, u, children)
        self.digits[block] = digits
        return block


class _Spectrum(SectorSpectrum):
    """Levels are measured from `ground`, so that doubles can hold their small distances."""

    def __init__(
        self,
        arithmetic: Precise,
        a: Block,
        b: Block,
        hamiltonian: Hamiltonian,
        least: Mapping[int, int],
        alone: bool,
    ) -> None:
        super().__init__(hamiltonian)
        self._n, self._unit, self._least, self._known = arithmetic.n, arithmetic.unit, least, 0
        self._rough = {
            sector: eigh(hamiltonian.dense(sector) / self._unit)
            for sector, dim in enumerate(hamiltonian.dims)
            if dim and (sector in least or not alone)
        }
        # H = sum_c first[c] (x) second[c], with the levels as two more channels.
        own, other = arithmetic.digits_of(a), arithmetic.digits_of(b)
        first = [_diagonal(own.levels), identity(len(a.levels), self._n), *own.right]
        second = [identity(len(b.levels), self._n), _diagonal(other.levels), *other.left]
        if len(hamiltonian.bonds) == 2:
            first, second = [*first, *own.left], [*second, *other.right]
        self._first = np.stack(first, axis=2).reshape(len(a.levels), -1, self._n)
        self._second = np.concatenate(second)

    def rough_count(self, top: Top) -> int:
        """How many levels may lie under `top`."""
        every = np.sort(np.concatenate([levels for levels, _ in self._rough.values()])) * self._unit
        ceiling = top(every.tolist()) + 10 * RESOLUTION * self.hamiltonian.scale
        return int(every.searchsorted(ceiling, "right"))

    def extend(self, count: int) -> None:
        if count <= self._known:
            return
        hamiltonian, k = self.hamiltonian, fixed.kernels
        scale = hamiltonian.scale / self._unit
        every = np.sort(np.concatenate([levels for levels, _ in self._rough.values()]))
        cut = every[min(count, len(every)) - 1] + 10 * RESOLUTION * scale
        self._known = max(count, int(every.searchsorted(cut - 5 * RESOLUTION * scale, "right")))
        guesses, self._sizes = [], [0] * len(hamiltonian.dims)
        for sector, (levels, vectors) in self._rough.items():
            size = max(int(levels.searchsorted(cut, "right")), self._least.get(sector, 0))
            while 0 < size < len(levels) and levels[size] - levels[size - 1] <= APART * scale:
                size += 1
            self._sizes[sector] = size = min(size, len(levels))
            if size:
                guesses.append(Guess(hamiltonian.rows(sector), levels, vectors, size))
        self._span, small = refine(self.apply, sum(hamiltonian.dims), guesses, self._n)
        ground, self._levels, self._rotation = diagonalize(small, self._sizes)
        self.ground, self._chosen = ground * self._unit, list[bool]()
        levels, stop = k.to_float(self._levels) * self._unit, 0
        for sector, size in enumerate(self._sizes):
            self.found[sector], stop = (levels[stop : stop + size], np.empty(0)), stop + size

    def states(self, sizes: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The lowest sizes[s] levels of each sector s and their vectors, with all digits."""
        pairs = zip(self._sizes, sizes, strict=True)
        chosen = [i < size for known, size in pairs for i in range(known)]
        if self._chosen != chosen:
            self._chosen = chosen
            self._vectors = fixed.kernels.product(self._span, self._rotation[:, chosen])
        return self._levels[chosen], self._vectors

    def apply(self, x: np.ndarray) -> np.ndarray:
        """H x, in the unit of energy."""
        product, n = fixed.kernels.product, self._n
        image = product(self._second, x.reshape(len(self._first), -1, x.shape[1], n))
        return product(self._first, image.reshape(self._first.shape[1], -1, n)).reshape(x.shape)


def _diagonal(levels: np.ndarray) -> np.ndarray:
    return np.eye(len(levels), dtype=np.int64)[:, :, None] * levels


def _power_of_two(sizes: np.ndarray | float) -> np.ndarray:
    """The next ones up: division by them is exact."""
    return np.ldexp(1.0, np.frexp(sizes)[1])
