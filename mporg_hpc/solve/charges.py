"""Which charges a chain of equal sites can have, in a time that grows as the log of its length."""

import functools

import numpy as np

from ..linalg.sectors import Charge


@functools.lru_cache(maxsize=256)
def occupied(
    of_site: tuple[Charge, ...], length: int, moduli: tuple[int, ...], charge: Charge
) -> bool:
    """Whether `charge` is a sum over `length` sites that each have one of the charges `of_site`.

    If it is, the sites can be ordered so that every stretch of n of them holds nearly n / length of
    each U(1) charge (Steinitz's lemma). So only such sums are kept while stretches are doubled.
    A stretch is a table of booleans: by the distance from that share, or by the charge of Z_n.
    """
    sites, modulus, goal = np.array(of_site), np.array(moduli), np.array(charge)
    low, high, free = sites.min(axis=0), sites.max(axis=0), modulus == 0
    if (free & ((goal < length * low) | (goal > length * high))).any():
        return False
    reach = np.where(free, 2 * free.sum() * (high - low) + 1, 0)
    size = np.where(free, 2 * reach + 1, modulus)
    padded, axes = np.where(free, 2 * size, size).tolist(), range(len(size))

    def corner(count: int) -> np.ndarray:
        share = [count * total // length for total in charge]
        return np.where(free, share - reach, 0)

    @functools.cache
    def sums(count: int) -> np.ndarray:
        table = np.zeros(size, bool)
        if count == 1:
            table[tuple(((sites - corner(1)) % size).T)] = True
            return table
        parts = count // 2, count - count // 2
        first, second = (np.fft.fftn(sums(part), padded, axes) for part in parts)
        start = corner(count) - corner(parts[0]) - corner(parts[1])
        return np.fft.ifftn(first * second).real[tuple(map(slice, start, start + size))] > 0.5

    return bool(sums(length)[tuple((goal - corner(length)) % size)])


def scaled(
    of_site: np.ndarray, moduli: tuple[int, ...], charge: Charge, length: int, shorter: int
) -> Charge:
    """A charge that a `shorter` chain can have, with about the density of U(1) charge given."""
    free = np.array(moduli) == 0
    total = np.zeros(len(moduli), int)
    for sites in range(1, shorter + 1):
        away = (total + of_site - np.array(charge) * sites / length)[:, free]
        total += of_site[(away**2).sum(axis=1).argmin()]
    return tuple(total.tolist())
