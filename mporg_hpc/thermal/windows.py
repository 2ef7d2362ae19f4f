"""Windows of neighbouring sites, each diagonalized whole.

The sum over all windows of n sites, less that over their overlaps of n - 1, counts every connected
set of up to n sites once. This linked-cluster expansion has the first orders of the chain's series
in 1 / T exactly.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from ..linalg.sectors import classify
from ..models import Chain
from .ensembles import ENERGY, Elements, Probes, Spectra, averages, spectra

_BATCH = 2**17  # matrix elements of the windows that are solved in one call


def expansion(chain: Chain, probes: Probes, sites: int, temperatures: np.ndarray) -> np.ndarray:
    """The averages from windows of `sites`, and those from windows one site shorter."""
    sums = np.zeros((3, probes.rows, len(temperatures)))
    ends = np.zeros_like(sums)
    for shorter, n in enumerate(range(sites, max(sites - 3, 0), -1)):
        starts = np.arange(chain.length if chain.periodic else chain.length - n + 1)
        step = max(1, _BATCH // chain.model.dimension ** (2 * n))
        for batch in np.split(starts, range(step, len(starts), step)):
            places = (batch + np.arange(n)[:, None]) % chain.length
            matrices = _hamiltonians(chain, places)
            grounds, systems = _solved(matrices, chain, probes, places, temperatures.max())
            each = averages(systems, temperatures)
            each[ENERGY] += grounds
            sums[shorter] += each.sum(axis=2)
            if not chain.periodic:  # the first window and the last are no overlaps
                ends[shorter] += each[..., (batch == 0) | (batch == starts[-1])].sum(axis=2)
    return sums[:2] - (sums - ends)[1:]


def whole(chain: Chain, probes: Probes, hottest: float) -> tuple[float, Spectra]:
    """The ground energy and the spectrum of a short chain, with terms of any distance."""
    operators, d, length = chain.operators, chain.model.dimension, chain.length
    matrix = np.zeros((1, d**length, d**length), operators.site.dtype)
    for i, coefficients in enumerate(chain.site_coefficients):
        _add(matrix, np.tensordot(coefficients, operators.site, 1), d**i)
    kron = functools.partial(scipy.sparse.kron, format="coo")
    for i, channel in zip(*np.nonzero(chain.bond_coefficients), strict=True):
        factors = [np.eye(d)] * length
        for offset, factor in operators.factors(channel).items():
            factors[(i + offset) % length] = factors[(i + offset) % length] @ factor
        term = functools.reduce(kron, map(scipy.sparse.coo_matrix, factors))
        half = chain.bond_coefficients[i, channel] * term.data / 2
        matrix[0, term.row, term.col] += half  # on a short ring, two factors may share a site
        matrix[0, term.col, term.row] += half.conj()
    grounds, system = _solved(matrix, chain, probes, np.arange(length)[:, None], hottest)
    return float(grounds[0]), system


def _hamiltonians(chain: Chain, places: np.ndarray) -> np.ndarray:
    """Of windows with the sites `places` (sites, windows), in a chain of nearest neighbours."""
    operators, d, (sites, count) = chain.operators, chain.model.dimension, places.shape
    on_sites = np.tensordot(chain.site_coefficients[places], operators.site, 1)
    pairs = np.einsum("cij,ckl->cikjl", operators.first, operators.second).reshape(-1, d * d, d * d)
    matrix = np.zeros((count, d**sites, d**sites), operators.site.dtype)
    for i in range(sites):
        _add(matrix, on_sites[i], d**i)
    for i in range(sites - 1):
        _add(matrix, np.tensordot(chain.bond_coefficients[places[i]], pairs, 1), d**i)
    return matrix


def _solved(
    matrix: np.ndarray, chain: Chain, probes: Probes, places: np.ndarray, hottest: float
) -> tuple[np.ndarray, Spectra]:
    """The ground energies and the spectra of windows."""
    operators, d, sites = chain.operators, chain.model.dimension, len(places)
    charges = operators.charges[np.indices([d] * sites).reshape(sites, -1)].sum(axis=0)
    fusion = classify(charges, operators.moduli)
    rows = [np.flatnonzero(fusion.table == s) for s in range(len(fusion.sectors.charges))]
    levels, vectors = zip(*(np.linalg.eigh(matrix[:, r[:, None], r]) for r in rows), strict=True)
    energies = np.concatenate(levels, axis=1)
    grounds = energies.min(axis=1)

    local = probes.matrices[places].swapaxes(1, 2)
    sums = np.zeros((local.shape[1], *matrix.shape), local.dtype)
    for i in range(sites):
        _add(sums, local[i], d**i)
    edges = np.cumsum([0, *map(len, rows)]).tolist()
    own = list(itertools.starmap(slice, itertools.pairwise(edges)))
    linked = sums.any(axis=(0, 1))

    def elements() -> Iterator[Elements]:
        for s, t in itertools.combinations_with_replacement(range(len(rows)), 2):
            if not t or linked[rows[s]][:, rows[t]].any():
                block = sums.take(rows[s], axis=2).take(rows[t], axis=3)
                yield own[s], own[t], vectors[s].conj().swapaxes(1, 2) @ block @ vectors[t]

    conserved = (charges[np.concatenate(rows)] @ probes.conserved).T
    return grounds, spectra(energies - grounds[:, None], conserved, elements(), hottest)


def _add(total: np.ndarray, term: np.ndarray, before: int) -> None:
    """Add 1 (x) term (x) 1 in place, where the first identity has the size `before`."""
    shape = before, term.shape[-1], total.shape[-1] // before // term.shape[-1]
    view = np.einsum("...aibajb->...abij", total.reshape(*total.shape[:-2], *shape, *shape))
    view += term[..., None, None, :, :]
