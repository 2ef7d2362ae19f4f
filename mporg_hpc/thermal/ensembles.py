"""Thermal averages of many small systems at once, from their whole spectra.

The averages are an array with a column for each temperature. Its rows are the energy, the entropy,
the specific heat, and then the mean and the susceptibility of each probe M. That is Kubo's,

    chi = sum |M_nm|^2 (p_n - p_m) / (E_m - E_n) - <M>^2 / T.

Two levels that are far apart add to a weight of each that is the same at every temperature. So only
the few close pairs cost more than one term a level.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

ENERGY, ENTROPY, HEAT = range(3)
_CLOSE = 1e-9  # of the highest temperature: p_n - p_m would lose more than nine digits
_BATCH = 2**16  # Boltzmann weights held at a time

Elements = tuple[slice, slice, np.ndarray]  # of the probes between two sets of levels


class Probes(NamedTuple):
    """Sums of site operators whose responses are wanted. A conserved one needs no matrices."""

    matrices: np.ndarray  # (sites, probes, d, d)
    conserved: np.ndarray  # (charges, 0 or 1): the first probe in terms of a sector's charges
    clustering: bool = False  # all are charged under a finite group: see clusters.py

    @property
    def rows(self) -> int:
        return 3 + 2 * (self.matrices.shape[1] + self.conserved.shape[1])


class Spectra(NamedTuple):
    """The levels of several systems, one system after the other."""

    sizes: np.ndarray
    energies: np.ndarray  # above the lowest of the same system
    means: np.ndarray  # (probes, levels)
    far: np.ndarray  # (probes, levels): 2 sum_m |M_nm|^2 / (E_m - E_n)
    lower: np.ndarray  # the lower level of each close pair
    spacings: np.ndarray
    close: np.ndarray  # (probes, close pairs): |M_nm|^2


def spectra(
    energies: np.ndarray,
    charges: np.ndarray,
    elements: Iterable[Elements],
    hottest: float,
    crossed: np.ndarray | None = None,
) -> Spectra:
    """Of systems with `energies` (systems, levels), which share the `charges` (0 or 1, levels).

    `elements` are blocks (probes, systems, rows, columns) on and above the diagonal, at least one.
    Probes without a diagonal may be `crossed`: the response of each crossed[0] to its crossed[1]
    then counts as one probe.
    """
    count, size = energies.shape
    means = far = np.empty(0)
    lower: list[np.ndarray] = []
    spacings, close = [], []
    for rows, columns, block in elements:
        one, other = (block, block) if crossed is None else block[crossed]
        squares = (one * other.conj()).real
        if not lower:
            means, far = np.zeros((2, len(charges) + len(squares), count, size))
            means[: len(charges)] = charges[:, None]
        apart = energies[:, None, columns] - energies[:, rows, None]
        near = abs(apart) <= _CLOSE * hottest
        k, n, m = np.nonzero(near & squares.any(axis=0))
        apart[near] = np.inf
        terms = squares * (2 / apart)
        far[len(charges) :, :, rows] += terms.sum(axis=3)
        if rows == columns:
            means[len(charges) :, :, rows] = one.diagonal(0, 2, 3).real
            k, n, m = k[n < m], n[n < m], m[n < m]
        else:
            far[len(charges) :, :, columns] -= terms.sum(axis=2)
        close.append(squares[:, k, n, m])
        n, m = n + rows.start, m + columns.start
        steps = energies[k, m] - energies[k, n]
        lower.append(k * size + np.where(steps < 0, m, n))
        spacings.append(abs(steps))
    pairs = np.concatenate(close, axis=1)
    return Spectra(
        np.array([size] * count),
        energies.ravel(),
        means.reshape(len(means), count * size),
        far.reshape(len(far), count * size),
        np.concatenate(lower),
        np.concatenate(spacings),
        np.concatenate([np.zeros((len(charges), pairs.shape[1])), pairs]),
    )


def joined(parts: Sequence[Spectra]) -> Spectra:
    """All their systems."""
    whole = Spectra(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))
    offsets = np.cumsum([0, *(len(part.energies) for part in parts[:-1])])
    return whole._replace(lower=whole.lower + offsets.repeat([len(p.lower) for p in parts]))


def averages(systems: Spectra, temperatures: np.ndarray) -> np.ndarray:
    """Of each system: (rows, temperatures, systems). Energies count from its lowest level."""
    sizes, energies, means = systems.sizes, systems.energies, systems.means
    starts, owner = np.cumsum(sizes) - sizes, np.arange(len(sizes)).repeat(sizes)
    # All is measured from one lowest level, so that a frozen system keeps its tiny fluctuations.
    zeros = np.flatnonzero(energies == 0)
    lowest = zeros[zeros.searchsorted(starts)]
    origin = means[:, lowest]
    means = means - origin[:, owner]
    factors = np.vstack(
        [np.ones_like(energies), energies, energies**2, means, means**2, systems.far]
    )
    factors[0, lowest] = 0
    ends, probes = (starts + sizes).tolist(), len(means)

    sums = np.empty((len(sizes), len(factors), len(temperatures)))
    cold = -1 / temperatures
    for k, (start, end) in enumerate(zip(starts.tolist(), ends, strict=True)):
        sums[k] = factors[:, start:end] @ _boltzmann(energies[start:end, None] * cold)
    step = max(1, _BATCH // len(temperatures))
    for first in range(0, len(systems.lower), step):
        lower, part = systems.lower[first : first + step], slice(first, first + step)
        x = np.minimum(systems.spacings[part, None] * cold, -1e-300)
        weights = 2 * _boltzmann(energies[lower, None] * cold) * np.expm1(x) / x
        np.add.at(
            sums[:, 3 + probes : 3 + 2 * probes],
            owner[lower],
            systems.close.T[part, :, None] * weights[:, None],
        )

    excited = sums[:, 0].T
    energy, square, *rest = (sums[:, 1:] / (1 + sums[:, :1])).transpose(1, 2, 0)
    t = temperatures[:, None]
    rows = [energy, np.log1p(excited) + energy / t, (square - energy**2) / t / t]
    for p in range(probes):
        mean, second, far = rest[p::probes]
        rows += [origin[p] + mean, (second - mean**2) / t + far]
    return np.array(rows)


def _boltzmann(exponents: np.ndarray) -> np.ndarray:
    """Weights under 1e-130 are zero: near underflow, arithmetic is slow."""
    return np.exp(exponents, out=np.zeros_like(exponents), where=exponents > -300)
