"""Bond energies and dimer correlations, from expectation values of products."""

from collections.abc import Callable

import numpy as np

from ..models import Chain
from .correlations import distance_count
from .products import Products

Expect = Callable[[Products], np.ndarray]

_PRODUCTS = 2**17  # evaluated at once


def bond_energies(chain: Chain, expect: Expect) -> np.ndarray:
    """For each bond, the energy of all bond terms that start on its left site."""
    operators, coefficients = chain.operators, chain.bond_coefficients
    bonds, channels = np.nonzero(coefficients)
    ends = (bonds + np.array(operators.distances, dtype=int)[channels]) % chain.length
    products = Products(
        np.concatenate([operators.first, operators.second]),
        np.stack([channels, len(operators.first) + channels], axis=1),
        np.stack([bonds, ends], axis=1),
    )
    terms = coefficients[bonds, channels] * expect(products).real
    return np.bincount(bonds, terms, len(coefficients)).astype(float)


def dimer_count(length: int, periodic: bool) -> int:
    """How many distances there are between bonds, 0 included."""
    return distance_count(length if periodic else length - 1, periodic)


def dimer_correlations(chain: Chain, expect: Expect) -> np.ndarray:
    """<D(i) D(i + r)> - <D(i)> <D(i + r)> by distance r, averaged over i. D is `Model.dimer`."""
    channels, bonds = chain.model.dimer, len(chain.bond_coefficients)
    distances, count = dimer_count(chain.length, chain.periodic), len(channels)
    if not bonds or not channels:
        return np.zeros(distances)
    matrices = np.array([matrix for pair in channels for matrix in pair])

    def of_dimers(*at: np.ndarray) -> np.ndarray:
        """<D(at[0]) D(at[1]) ...>, summed over a channel for each D."""
        choices = np.indices([count] * len(at)).reshape(len(at), -1).T
        factors = (2 * choices[:, :, None] + [0, 1]).reshape(len(choices), -1)
        sites = (np.stack(at, axis=1)[:, :, None] + [0, 1]).reshape(len(at[0]), -1) % chain.length
        products = Products(
            matrices, np.tile(factors, (len(sites), 1)), np.repeat(sites, len(factors), axis=0)
        )
        return expect(products).real.reshape(len(sites), -1).sum(axis=1)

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
