"""Symmetry sectors of a block's states, and of products of blocks.

The states of a leg are stored sector by sector. Operators and isometries are dense arrays whose
forbidden blocks are exactly zero; the kernels find the other blocks and work on those alone.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

Charge = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Sectors:
    """Distinct charges, the smallest in magnitude first, and positive before negative.

    Wherever levels tie, the earlier sector wins. A modulus of 0 stands for U(1).
    """

    charges: tuple[Charge, ...]
    moduli: tuple[int, ...]


class Leg(NamedTuple):
    """How many states a block has in each sector. A sector may be empty."""

    sectors: Sectors
    sizes: tuple[int, ...]

    def labels(self) -> np.ndarray:
        """The charge of each state, as an array (states, number of charges)."""
        return np.repeat(np.array(self.sectors.charges, dtype=int), self.sizes, axis=0)


class Fusion(NamedTuple):
    """The sectors of a product, and which of them each combination of sectors falls in."""

    sectors: Sectors
    table: np.ndarray


_shared = functools.lru_cache(maxsize=4096)(Sectors)  # equal sectors share their cached fusions


def classify(labels: np.ndarray, moduli: tuple[int, ...]) -> Fusion:
    """Sort states with the charges `labels` (..., len(moduli)) into sectors."""
    shape = labels.shape[:-1]
    periods = np.array(moduli, dtype=int)
    reduced = np.where(periods > 0, labels % np.maximum(periods, 1), labels)
    listed = list(map(tuple, reduced.reshape(np.prod(shape), len(moduli)).tolist()))
    charges = sorted(set(listed), key=lambda q: (sum(map(abs, q)), [-part for part in q]))
    position = {charge: i for i, charge in enumerate(charges)}
    table = np.array([position[charge] for charge in listed], dtype=np.intc)
    return Fusion(_shared(tuple(charges), moduli), table.reshape(shape))


@functools.lru_cache(maxsize=4096)
def fuse(*factors: Sectors) -> Fusion:
    """The sectors of a product of two or more legs."""
    if len(factors) > 2:
        head = fuse(*factors[:-1])
        whole = fuse(head.sectors, factors[-1])
        return Fusion(whole.sectors, whole.table[head.table])
    first, second = (np.array(factor.charges, dtype=int) for factor in factors)
    return classify(first[:, None] + second[None, :], factors[0].moduli)


def trimmed(sectors: Sectors, sizes: tuple[int, ...]) -> Leg:
    """A leg, less its empty sectors if those could pile up from merge to merge."""
    if 0 in sizes and (0 in sectors.moduli or len(sizes) > 16):
        charges = tuple(q for q, size in zip(sectors.charges, sizes, strict=True) if size)
        return Leg(_shared(charges, sectors.moduli), tuple(size for size in sizes if size))
    return Leg(sectors, sizes)
