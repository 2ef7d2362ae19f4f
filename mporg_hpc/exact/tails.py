"""The sign of a hopping matrix T, with each element to its own relative precision.

A sum over modes errs by 1e-16, which drowns an element between distant sites. But

    sign(T - mu) = -(2 / pi) Re integral from 0 to infinity of (mu + i w - T)^-1 dw,

and an element of that inverse is a product: of the hops from one site to the other, and of the
determinant of the sites that this way leaves out, over that of all. A ring has two such ways.
Products are kept as complex logarithms, so nothing overflows.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

ZERO = 1e-280  # of the largest level: a smaller one is a zero mode, which `sign` leaves out
_STEP = 1 / 6  # in ln(w); the trapezoidal rule errs by exp(-pi^2 / (2 step)) at worst
_NUMBERS = 2**21  # sites times frequencies, held at once
_PURIFICATIONS = 22  # enough to reach underflow


class _Arm(NamedTuple):
    """Logarithms for each site k of a row that leads away from a bond, and for each frequency."""

    hops: np.ndarray  # from site 0 to k
    whole: np.ndarray  # the determinant of sites 0 to k - 1
    trimmed: np.ndarray  # that of sites 1 to k - 1


class Hopping(NamedTuple):
    """T, of norm 1. Hop k joins sites k and k + 1, and the last is zero on an open chain."""

    diagonal: np.ndarray
    hops: np.ndarray
    levels: np.ndarray

    def sign(self, mu: float, stride: int, ends: bool) -> np.ndarray:
        """The rows of sign(T - mu) for the first of every `stride` sites, and its columns for the
        last. T's diagonal is left at zero; with `ends`, so is all but the two far corners."""
        count = len(self.hops)
        result = np.zeros((count // stride, count // stride))
        for z, weights in self._nodes(mu):
            inverse = _Inverse(self, z, weights)
            for low, middle, high in [(0, stride, count)] if ends else _halves(0, count):
                first, second = np.arange(low, middle), np.arange(middle, high)
                second = second[-stride:] if ends else second
                for turn in range(stride):
                    a, b = first[first % stride == turn], second[(second + 1 + turn) % stride == 0]
                    if len(a) and len(b):
                        target = result.T if turn else result
                        target[np.ix_(a // stride, b // stride)] += inverse.block(a, middle, b)
        return result if stride > 1 else result + result.T

    def mode(self, level: float, site: int, amplitude: float) -> np.ndarray:
        """The eigenvector of `level` that has this `amplitude` on `site`, from its residue."""
        turned = Hopping(np.roll(self.diagonal, -site), np.roll(self.hops, -site), self.levels)
        if abs(level) < ZERO:  # all zero modes are taken together
            level, width = 0.0, max(1e8 * abs(level), 1e-300)
        else:
            width = 1e-20 * abs(level)
        inverse = _Inverse(turned, np.array([level + 1j * width]), np.array([1j * width]))
        row = inverse.block(np.zeros(1, int), 1, np.arange(1, len(self.hops)))
        return np.roll(np.append(amplitude, row / amplitude), site)

    def between(self, low: float, high: float) -> float:
        """The mu between two levels at which distant elements are smallest, and so cancel least."""
        for _ in range(20):
            mu = (low + high) / 2
            low, high = (mu, high) if (1 / (mu - self.levels)).sum() > 0 else (low, mu)
        return mu

    def _nodes(self, mu: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Evenly spaced in ln(w) across the levels, and ever wider beyond them."""
        distances = abs(self.levels - mu)
        low, high = math.log(distances[distances >= ZERO].min()) - 3, 3.0
        u = np.arange(low - 3.6, high + 3.6, _STEP)
        above, below = np.exp(u - high), np.exp(low - u)
        w = np.exp(u + above - below)
        weights = -2 / math.pi * _STEP * w * (1 + above + below)
        for part in np.array_split(np.arange(len(w)), 1 + len(w) * len(self.hops) // _NUMBERS):
            yield mu + 1j * w[part], weights[part]


def purified(sign: np.ndarray) -> np.ndarray:
    """The nearest matrix whose square is one.

    Within a stretch whose levels all lie on one side of mu, the integral cancels, and what is left
    comes from a distant level on the other side. Each step here recovers 16 more digits of that.
    """
    for _ in range(_PURIFICATIONS):
        before, sign = sign, 1.5 * sign - sign @ (sign @ sign) / 2
        if (abs(sign - before) <= 1e-6 * abs(sign) + 1e-300).all():
            break
    return sign


class _Inverse:
    """The real part of the sum of weights (z - T)^-1 over some z."""

    def __init__(self, hopping: Hopping, z: np.ndarray, weights: np.ndarray) -> None:
        self._hopping, self._z, count = hopping, z, len(hopping.hops)
        self._ring = bool(hopping.hops[-1])
        self._factor = _log(weights) - _log(z - hopping.levels[:, None]).sum(axis=0)
        self._from_first = self._arm(0, 1, count)
        self._from_last = self._arm(count - 1, -1, count)

    def block(self, a: np.ndarray, middle: int, b: np.ndarray) -> np.ndarray:
        """For ascending sites a before `middle`, and b from there on."""
        hops, count = self._hopping.hops, len(self._hopping.hops)
        left = self._arm(middle - 1, -1, middle - a[0], self._ring), middle - 1 - a
        right = self._arm(middle, 1, b[-1] + 1 - middle, self._ring), b - middle
        outer = (self._from_first, a), (self._from_last, count - 1 - b)
        ways = [((left, right), hops[middle - 1], outer, hops[-1])]
        ways += [(outer, hops[-1], (left, right), hops[middle - 1])] * self._ring
        total = np.zeros((len(a), len(b)))
        for along, crossed, beside, avoided in ways:
            on_a, on_b = (arm.hops[k] for arm, k in along)
            on_b = on_b + (_log(crossed) + self._factor)
            (x, i), (y, j) = beside
            total += _summed(on_a + x.whole[i], on_b + y.whole[j])
            if avoided:
                total -= _summed(
                    on_a + x.trimmed[i], on_b + y.trimmed[j] + 2 * math.log(abs(avoided))
                )
        return total

    def _arm(self, origin: int, step: int, count: int, determinants: bool = True) -> _Arm:
        sites = origin + step * np.arange(count - 1)
        hops = self._hopping.hops[sites - (step < 0)]
        whole = trimmed = np.empty(0)
        if determinants:
            energies = self._z - self._hopping.diagonal[sites, None]
            whole = _leading_minors(energies, hops)
            if self._ring:
                trimmed = np.full(whole.shape, -np.inf, complex)
                trimmed[1:] = _leading_minors(energies[1:], hops[1:])
        return _Arm(np.append(0, _log(hops).cumsum())[:, None], whole, trimmed)


def _leading_minors(energies: np.ndarray, hops: np.ndarray) -> np.ndarray:
    """The logarithms of the determinants of the first 0, 1, 2, ... sites."""
    ratios = np.vstack([np.ones(energies.shape[1]), energies])
    for k, hop in enumerate(hops[:-1].tolist(), 2):
        ratios[k] -= hop * (hop / ratios[k - 1])
    return _log(ratios).cumsum(axis=0)


def _summed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The real part of the sum over w of exp(first[a, w] + second[b, w])."""
    shift = first.real.max(axis=0).clip(-1e300)
    return np.exp(first - shift).view(float) @ np.exp(second + shift).conj().view(float).T


def _log(values: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(abs(values)) + 1j * np.angle(values)


def _halves(low: int, high: int) -> Iterator[tuple[int, int, int]]:
    """Any two sites lie on the two sides of the middle of just one of these stretches."""
    if high - low > 1:
        middle = (low + high) // 2
        yield low, middle, high
        yield from _halves(low, middle)
        yield from _halves(middle, high)
