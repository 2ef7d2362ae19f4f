"""Bond energies and dimer correlations, from expectation values of products."""

from collections.abc import Callable

import numpy as np

from ..models import Chain
from ..models.fermions import is_odd
from .correlations import distance_count
from .products import Products

Expect = Callable[[Products], np.ndarray]

_PRODUCTS = 2**17  # evaluated at once


def bond_energies(chain: Chain, expect: Expect, wrap: int) -> np.ndarray:
    """For each bond, the energy of all bond terms that start on its left site.

    `wrap` is the sign that a fermion gains from the last site to the first.
    """
    operators = chain.operators
    coefficients = chain.bond_coefficients if wrap > 0 else chain.signed_coefficients(wrap)
    of_channels = [operators.factors(c) for c in range(coefficients.shape[1])]
    energies = np.zeros(len(coefficients))
    for width in sorted(set(map(len, of_channels))):
        own = [c for c, factors in enumerate(of_channels) if len(factors) == width]
        offsets = np.array([list(of_channels[c]) for c in own])
        matrices = np.array([list(of_channels[c].values()) for c in own])
        bonds, channels = np.nonzero(coefficients[:, own])
        products = Products(
            np.concatenate(matrices.swapaxes(0, 1)),
            channels[:, None] + len(own) * np.arange(width),
            (bonds[:, None] + offsets[channels]) % chain.length,
        )
        terms = coefficients[:, own][bonds, channels] * expect(products).real
        energies += np.bincount(bonds, terms, len(coefficients))
    return energies


def dimer_count(length: int, periodic: bool) -> int:
    """How many distances there are between bonds, 0 included."""
    return distance_count(length if periodic else length - 1, periodic)


def dimer_correlations(chain: Chain, expect: Expect, wrap: int) -> np.ndarray:
    """<D(i) D(i + r)> - <D(i)> <D(i + r)> by distance r, averaged over i. D is `Model.dimer`."""
    channels, bonds = chain.model.dimer, len(chain.bond_coefficients)
    distances, count = dimer_count(chain.length, chain.periodic), len(channels)
    if not bonds or not channels:
        return np.zeros(distances)
    matrices = np.array([matrix for pair in channels for matrix in pair])
    signs, parity = np.ones((bonds, count)), chain.operators.parity
    if parity is not None:
        signs[-1, [is_odd(second, parity) for _, second in channels]] = wrap

    def of_dimers(*at: np.ndarray) -> np.ndarray:
        """<D(at[0]) D(at[1]) ...>, summed over a channel for each D."""
        choices = np.indices([count] * len(at)).reshape(len(at), -1).T
        factors = (2 * choices[:, :, None] + [0, 1]).reshape(len(choices), -1)
        sites = (np.stack(at, axis=1)[:, :, None] + [0, 1]).reshape(len(at[0]), -1) % chain.length
        products = Products(
            matrices, np.tile(factors, (len(sites), 1)), np.repeat(sites, len(factors), axis=0)
        )
        sign = np.prod([signs[i][:, c] for i, c in zip(at, choices.T, strict=True)], axis=0)
        return (sign * expect(products).real.reshape(len(sites), -1)).sum(axis=1)

    means = of_dimers(np.arange(bonds))
    sums, counts = np.zeros(distances), np.zeros(distances)
    step = max(1, _PRODUCTS // (distances * count**2))
    for start in range(0, bonds, step):
        i, r = np.indices((min(step, bonds - start), distances)).reshape(2, -1)
        i += start
        if not chain.periodic:
            i, r = i[i + r < bonds], r[i + r < bonds]
        j = (i + r) % bonds
        sums += np.bincount(r, of_dimers(i, j) - means[i] * means[j], distances)
        counts += np.bincount(r, minlength=distances)
    return sums / counts
