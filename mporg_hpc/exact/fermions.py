"""The ground state of an Ising or XX chain, as free fermions.

In the terms of spins.py, let A(i) = D(0) ... D(i-1) F(i) and B(i) = A(i) D(i). Then

    H = constant - sum M[i, j] A(i) B(j),

where M has -field on its diagonal, flip below it and twist above it. A fermion is a site with
D = -1. On a ring, the last bond changes its sign if their number is even.

Energies are measured from that of the Fermi sea, so no small one is a difference of large ones.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..linalg.sectors import Charge, classify
from ..models.chain import Operators
from ..rg.truncation import RESOLUTION
from . import graded, tails
from .spins import Spins

MAX_LENGTH = 5000
_STEP = 0.25  # in ln(frequency); the trapezoidal rule errs by exp(-pi^2 / step)
_APART = 1e-3  # of the second lowest mode


class _Sea:
    """M = u diag(modes) v^T. Reversing the sign of a mode costs twice its magnitude."""

    def __init__(self, spins: Spins, last_sign: float) -> None:
        length, sites = len(spins.fields), np.arange(len(spins.flips))
        ring, self.conserving = len(sites) == length, spins.conserving
        matrix = np.zeros((length, length))
        matrix[(sites + 1) % length, sites] = spins.flips
        matrix[0, -1] *= last_sign
        # A uniform field only shifts the modes of XX, and would drown their spacings.
        shift = spins.fields[0] if self.conserving and not np.ptp(spins.fields) else 0.0
        self._hops = np.append(
            spins.flips[: length - 1], last_sign * spins.flips[length - 1 :].sum()
        )
        self._matrix = matrix + self.conserving * matrix.T - np.diag(spins.fields - shift)
        if self.conserving or ring:
            u, self.unshifted, v = self._triplets
            self.parity = 1.0 if self.conserving else np.linalg.slogdet(u @ v.T)[0]
        else:
            self.unshifted = graded.bidiagonal_values(self._matrix)
            self.parity = np.prod(np.copysign(1.0, -spins.fields))
        modes = self.unshifted - shift
        self.modes = np.where(abs(modes) > RESOLUTION * abs(shift), modes, 0.0)

    @functools.cached_property
    def _triplets(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if not self.conserving:
            return graded.svd(self._matrix)
        modes, vectors = graded.eigh(self._matrix)
        return vectors, modes, vectors

    def green(self, signs: np.ndarray) -> np.ndarray:
        """<A(i) B(j)>, if the modes have these `signs`."""
        u, _, v = self._triplets
        if not self.conserving:  # the vectors of a zero mode come with either orientation
            signs = np.append(signs[:-1], signs[-1] * self.parity * np.linalg.slogdet(u @ v.T)[0])
        return u * signs @ v.T

    def is_chiral(self, signs: np.ndarray) -> bool:
        """Whether this is XX with two sublattices, no field but a uniform one, and half filled."""
        bipartite = not self._matrix.diagonal().any() and not (self._hops[-1] and len(signs) % 2)
        return bool(self.conserving and bipartite and abs(signs.sum()) <= 1)

    @property
    def has_tails(self) -> bool:
        """Whether `fine_green` applies: no second mode is near underflow."""
        sizes = np.sort(abs(self.unshifted))
        return len(sizes) > 1 and bool(sizes[1] > 1e30 * tails.ZERO * sizes[-1])

    def fine_green(self, signs: np.ndarray, rough: np.ndarray, ends: bool) -> np.ndarray:
        """`rough`, which `green` gave, with each element to its own relative precision.

        With `ends`, only the two elements that join the first site and the last are sure to be.
        """
        scale = abs(self.unshifted).max()
        levels, diagonal = self.unshifted / scale, self._matrix.diagonal() / scale
        if self.conserving:
            hopping = tails.Hopping(diagonal, self._hops / scale, levels)
            return self._fine_xx(hopping, signs, rough, ends)
        # A(0), B(0), A(1), ... lie in a row, and each mode is a pair of opposite levels.
        hops = np.column_stack([diagonal, self._hops / scale]).ravel()
        hopping = tails.Hopping(0 * hops, hops, np.concatenate([levels, -levels]))
        # A mu between the two lowest modes leaves the lowest out: near zero, its pole is unsafe.
        apart = levels[-1] < _APART**2 * levels[-2]
        fine = hopping.sign(_APART * levels[-2] * apart, 2, ends)
        if apart or signs[-1] < 0:
            u, _, v = self._triplets
            share = 1 if levels[-1] < tails.ZERO else 0.5**0.5  # of a level's amplitude, on A or B
            vectors = []
            for turn, vector in enumerate((u[:, -1], v[:, -1])):
                peak = int(abs(vector).argmax())
                mode = hopping.mode(levels[-1], 2 * peak + turn, share * vector[peak])
                vectors.append(mode[turn::2] / share)
            fine += (2 - apart) * np.sign(vectors[0] @ rough @ vectors[1]) * np.outer(*vectors)
        return fine

    def _fine_xx(
        self, hopping: tails.Hopping, signs: np.ndarray, rough: np.ndarray, ends: bool
    ) -> np.ndarray:
        filled, middle = int((signs < 0).sum()), len(signs) // 2
        if filled in (0, len(signs)):
            return np.diag(signs)
        if not self.is_chiral(signs):
            ends = ends and not self._hops[-1]
            mu = hopping.between(*hopping.levels[filled - 1 : filled + 1])
            fine = hopping.sign(mu, 1, ends) + np.diag(rough.diagonal())
            return fine if ends else tails.purified(fine)
        fine = hopping.sign(0.0, 1, ends)
        fine[::2, ::2] = fine[1::2, 1::2] = 0
        if len(signs) % 2:  # the larger sublattice has a zero mode
            vector = self._triplets[0][:, middle]
            peak = int(abs(vector).argmax())
            mode = hopping.mode(0.0, peak, vector[peak])
            mode[1 - peak % 2 :: 2] = 0
            fine += signs[middle] * np.outer(mode, mode)
        return fine


class Ground(NamedTuple):
    """A ground state. A gap that is only rounding is NaN."""

    energy: float
    gap: float
    unique: bool  # within its sector
    sea: _Sea
    signs: np.ndarray  # <A B> of each mode
    parity: int  # the product of all D


class _Level(NamedTuple):
    """The lowest state with some number of fermions or, for Ising, with its parity."""

    number: int
    energy: float
    gap: float  # to the next state of that kind
    noise: float  # of the energy
    sea: _Sea
    signs: np.ndarray  # <A B> of each mode


def ground_state(spins: Spins, operators: Operators, charge: Charge | None = None) -> Ground:
    """The lowest state, of the sector `charge` if that is given. A ring needs three sites."""
    length = len(spins.fields)
    ring = len(spins.flips) == length
    even = _Sea(spins, -1.0)
    odd = _Sea(spins, 1.0) if ring else even
    offsets = (0.0, 0.0), _sea_difference(spins, even, odd) if ring else (0.0, 0.0)
    numbers = np.arange(length + 1 if spins.conserving else 2)
    labels = np.column_stack([length - numbers, numbers]) @ operators.charges
    sectors, sector_of = classify(labels, operators.moduli)
    levels = [
        _level(number, (even, odd)[number % 2], *offsets[number % 2])
        for number in sorted(numbers.tolist(), key=sector_of.__getitem__)
        if charge is None or sectors.charges[sector_of[number]] == charge
    ]
    lowest = min(levels, key=lambda level: level.energy)
    tied = [x for x in levels if x.energy - lowest.energy <= x.noise + lowest.noise]
    best = tied[0]
    others = [level.energy - best.energy for level in levels if level is not best]
    gap = min([best.gap, *others]) if len(tied) == 1 else 0.0
    return Ground(
        spins.constant - math.fsum(best.sea.modes * best.signs),
        gap if 0 < gap < math.inf else math.nan,
        best.gap > 0 and all(sector_of[x.number] != sector_of[best.number] for x in tied[1:]),
        best.sea,
        best.signs,
        (-1) ** best.number,
    )


def _level(number: int, sea: _Sea, offset: float, noise: float) -> _Level:
    modes, signs = sea.modes, np.ones(len(sea.modes))
    if sea.conserving:
        signs[:number] = -1
        pair = sea.unshifted[number - 1 : number + 1] if 0 < number < len(modes) else None
    else:
        signs[-1] = (-1) ** number * sea.parity
        pair = np.array([-signs[-1] * modes[-1], modes[-2]]) if len(modes) > 1 else None
    gap = math.inf
    if pair is not None:
        gap = 2 * float(pair[1] - pair[0])
        gap *= bool(gap > 2 * RESOLUTION * abs(pair).max())
    cost = 2 * float(abs(modes[modes * signs < 0]).sum())
    return _Level(number, offset + cost, gap, noise + RESOLUTION * cost, sea, signs)


def _sea_difference(spins: Spins, even: _Sea, odd: _Sea) -> tuple[float, float]:
    """The energy of the odd sea less that of the even one, however small, and its rounding.

    A sum of |modes| is an integral over w of ln |det(M - i w)| / pi, and the two determinants
    differ by a constant: four times the product of the couplings around the ring. For Ising,
    that holds for the ring of all A and B, whose modes come in pairs of opposite sign.
    """
    around, first, second = spins.flips, even.modes, odd.modes
    if not spins.conserving:
        around = np.concatenate([around, -spins.fields])
        first, second = (np.concatenate([modes, -modes]) for modes in (first, second))
    if not around.all():
        return 0.0, 0.0
    sizes = abs(np.concatenate([first, second]))
    logs = np.log(sizes[sizes > 0])
    frequencies = np.exp(np.arange(max(logs.min() - 40, -700), logs.max() + 40, _STEP))
    of_even, of_odd = (np.log(m - 1j * frequencies[:, None]).sum(axis=1) for m in (first, second))
    integrand = (of_odd - of_even).real
    log_ratio = math.log(4) + np.log(abs(around)).sum() - of_even
    small = log_ratio.real < -1
    ratio = -np.prod(-np.sign(around)) * np.exp(log_ratio[small])
    integrand[small] = np.log1p(2 * ratio.real + abs(ratio) ** 2) / 2
    weights = (1 + spins.conserving) / math.pi * _STEP * frequencies
    size = float(weights @ np.exp(log_ratio.real.clip(max=0)))
    return -float(weights @ integrand), 100 * RESOLUTION * size
