"""The responses of a pair's low states with many digits.

They need not be accurate, but all copies of a slow spin must get the same ones, to the last digit.
So the iteration's coefficients and its preconditioner are doubles, and the vectors have digits.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels.dense import eigh
from ..kernels.portable import Hamiltonian
from ..solvers.responses import Responder
from . import fixed
from .refinement import Guess, diagonalize, inverse_root, refine

_COPIES = 1e-7  # of a block's highest level: the preconditioner takes closer ones for equal


class Floating:
    """Fixed-point columns of a size near one, and a common factor."""

    __array_ufunc__ = None

    def __init__(self, digits: np.ndarray, factor: float = 1.0) -> None:
        self.digits, self.factor = digits, factor

    def __rmul__(self, factor: float) -> "Floating":
        return Floating(self.digits, factor * self.factor)

    def __add__(self, other: "Floating") -> "Floating":
        large, small = sorted((self, other), key=lambda x: -abs(x.factor))
        if not small.factor:
            return large
        digits = large.digits + _times(small.factor / large.factor, small.digits)
        return _normalized(digits, large.factor)

    def floats(self) -> np.ndarray:
        return self.factor * fixed.kernels.to_float(self.digits)


def _times(factor: float, x: np.ndarray) -> np.ndarray:
    flat = x.reshape(1, -1, x.shape[-1])
    return fixed.kernels.scaled(np.array([factor]), flat).reshape(x.shape)


def _normalized(x: np.ndarray, factor: float) -> Floating:
    size = float(abs(x[..., 0]).max(initial=0)) * 2.0**-fixed.BITS
    if size < 1e-12:
        size = float(abs(fixed.kernels.to_float(x)).max(initial=0))
    if size <= 4 * fixed.floor(x.shape[-1]):
        return Floating(0 * x, 0.0)
    power = 2.0 ** np.frexp(size)[1]
    return (
        Floating(x, factor) if 0.05 < size < 2 else Floating(_times(1 / power, x), factor * power)
    )


class PreciseResponder(Responder):
    """`apply` multiplies by H / `unit`. The isometry has digits, like the edges' `digits`."""

    def __init__(
        self,
        apply: Callable[[np.ndarray], np.ndarray],
        unit: float,
        digits: tuple[np.ndarray, ...],
        pair: Hamiltonian,
        *others: Any,
    ) -> None:
        super().__init__(pair, *others)
        self._apply, self._unit, self._digits = apply, unit, digits
        self.bare = np.add.outer(*map(_snapped, pair.levels)).ravel()
        sector = int(np.argmin([own[0] if len(own) else np.inf for own in self._levels]))
        first = self._joined([low[:, : int(s == sector)] for s, low in enumerate(self.lows)])
        self._origin = fixed.kernels.product(first.swapaxes(0, 1), apply(first))
        self.ground = float(fixed.kernels.to_float(self._origin)[0, 0]) * unit

    def kept(self, bar: float) -> tuple[tuple[int, ...], float, np.ndarray, np.ndarray]:  # type: ignore[override]
        """The size of each sector, the lowest level, the others above it, and the isometry."""
        product, n = fixed.kernels.product, self._origin.shape[-1]
        bases = []
        for low, x, values in zip(self.lows, self._gathered, self._singular, strict=True):
            if count := int((values > bar).sum()):
                new = _leading(x, count)
                new = new - product(low, product(low.swapaxes(0, 1), new))
                new = product(new, inverse_root(product(new.swapaxes(0, 1), new), 16))
                low = np.concatenate([low, new], axis=1)
            bases.append(low)
        image, sizes = self._apply(self._joined(bases)), tuple(b.shape[1] for b in bases)
        small = np.zeros((sum(sizes), sum(sizes), n), np.int64)
        span = np.zeros((len(image), sum(sizes), n), np.int64)
        for rows, basis, size, stop in zip(self.rows, bases, sizes, np.cumsum(sizes), strict=True):
            own = slice(stop - size, stop)
            small[own, own] = product(basis.swapaxes(0, 1), image[rows, :size])
            span[rows, own] = basis
        ground, levels, rotation = diagonalize(small, sizes)
        return sizes, ground * self._unit, levels, product(span, rotation)

    def gather(self, parts: Any, floor: float) -> list[float]:
        self._common = max([1.0, *(weight * part.norm for part, weight in parts)])
        return super().gather(parts, floor)

    def _values(self, x: Floating) -> np.ndarray:
        return x.digits

    def _plain(self, x: Floating) -> np.ndarray:
        return _times(x.factor / self._common, x.digits)

    def _floats(self, x: np.ndarray) -> np.ndarray:
        return self._common * fixed.kernels.to_float(x)

    def _like(self, other: Floating | None, values: np.ndarray) -> Floating:
        return Floating(values, other.factor if other else 1.0)

    def _times(self, columns: np.ndarray, factors: np.ndarray) -> np.ndarray:
        return fixed.kernels.scaled(_snapped(factors), columns.swapaxes(0, 1)).swapaxes(0, 1)

    def _dot(self, x: Floating, y: Floating) -> float:
        return float(np.vdot(x.floats(), y.floats()))

    def _scaled(self, factors: np.ndarray, x: Floating) -> Floating:
        sizes = abs(fixed.kernels.to_float(x.digits)).max(axis=1, initial=0)
        if not (largest := float((sizes * factors).max())):
            return 0.0 * x
        return Floating(fixed.kernels.scaled(factors / largest, x.digits), x.factor * largest)

    def _pushed(self, x: Floating, side: int) -> Floating:
        k, stack, (size, width, n) = fixed.kernels, self._digits[side], x.digits.shape
        weights = self.weights[side] * (self._unit if side else 1.0)
        stack = k.scaled(weights, stack.reshape(len(stack), -1, n)).reshape(-1, stack.shape[1], n)
        first = len(self.pair.levels[0])
        if side:
            image = k.product(stack, x.digits.reshape(first, -1, width, n))
            image = image.reshape(first, len(weights), -1, n).swapaxes(0, 1)
        else:
            image = k.product(stack, x.digits.reshape(first, -1, n))
        return Floating(image.reshape(len(weights), size, width, n), x.factor)

    def _outside(self, x: Floating) -> Floating:
        product, digits = fixed.kernels.product, x.digits.copy()
        for rows, low in zip(self.rows, self.lows, strict=True):
            digits[rows] -= product(low, product(low.swapaxes(0, 1), digits[rows]))
        return _normalized(digits, x.factor)

    def _shifted(self, x: Floating, shift: float) -> Floating:
        k, n = fixed.kernels, x.digits.shape[-1]
        origin = self._origin - k.from_float(np.array([[shift / self._unit]]), n)
        moved = k.product(origin, x.digits.reshape(1, -1, n)).reshape(x.digits.shape)
        return _normalized(self._apply(x.digits) - moved, x.factor * self._unit)


def _snapped(values: np.ndarray) -> np.ndarray:
    """`values`, with those that nearly agree made equal to the last bit."""
    order = values.argsort()
    ascending = values[order]
    fresh = np.diff(ascending, prepend=-np.inf) > _COPIES * ascending.max(initial=0)
    result = np.empty_like(values)
    result[order] = ascending[fresh][fresh.cumsum() - 1]
    return result


def _leading(x: np.ndarray, count: int) -> np.ndarray:
    """Nearly orthonormal columns that span the `count` leading singular vectors of `x`."""
    k, n = fixed.kernels, x.shape[-1]
    gram = -k.product(x.swapaxes(0, 1), x)
    levels, vectors = eigh(k.to_float(gram))
    guess = Guess(np.arange(len(gram)), levels, vectors, count)
    span, _ = refine(lambda v: k.product(gram, v), len(gram), [guess], n)
    columns = k.product(x, span).swapaxes(0, 1)
    return k.scaled((-levels[:count]) ** -0.5, columns).swapaxes(0, 1)
