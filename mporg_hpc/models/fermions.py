"""Fermions as spins, by the transformation of Jordan and Wigner.

With P the parity of a site, an odd operator O on site i stands for P(0) ... P(i - 1) O(i). In an
even product the strings cancel outside it, so terms stay local:

    A(i) B(i + 2)  =  (A P)(i)  P(i + 1)  B(i + 2)        for odd A and B

On a ring, a term that carries an odd operator from the last site to the first has this same form,
times minus the parity of the whole state.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .channels import ROUNDING, Channel


def site_parity(dimension: int, given: ArrayLike) -> np.ndarray:
    """The parity of each basis state, checked."""
    listed = list(given) if isinstance(given, Sequence | np.ndarray) else []
    signs = all(np.ndim(p) == 0 and p in (1, -1) for p in listed)
    if len(listed) != dimension or not signs or len(set(listed)) < 2:
        raise InputError(
            f"parity = {given!r}: give 1 or -1 for each of the {dimension} states, with both "
            "present, as in [1, -1] for an empty site and a filled one"
        )
    return np.where(np.array(listed) == 1, 1, -1)


def parts(matrix: np.ndarray, parity: np.ndarray) -> list[tuple[bool, np.ndarray]]:
    """The even and the odd part of a site operator, if present, each after whether it is odd."""
    changes, floor = parity[:, None] != parity, ROUNDING * abs(matrix).max()
    both = [(odd, np.where(changes == odd, matrix, 0)) for odd in (False, True)]
    return [(odd, part) for odd, part in both if abs(part).max() > floor]


def is_odd(matrix: np.ndarray, parity: np.ndarray) -> bool:
    """Whether a site operator has an odd part."""
    return any(odd for odd, _ in parts(matrix, parity))


def as_spins(factors: Sequence[np.ndarray], parity: np.ndarray) -> Iterator[tuple[bool, Channel]]:
    """A product on ascending sites, as a sum of products whose factors are each even or odd.

    Each comes after whether it is odd as a whole. A factor has the strings of those to its right.
    """
    for choice in itertools.product(*(parts(factor, parity) for factor in factors)):
        odd, dressed = False, []
        for own, part in reversed(choice):
            dressed.append(part * parity if odd else part)
            odd ^= own
        yield odd, tuple(dressed[::-1])


def two_point(
    first: np.ndarray, i: int, second: np.ndarray, j: int, parity: np.ndarray
) -> Iterator[dict[int, np.ndarray]]:
    """The even part of first(i) second(j), for i != j, as a sum of products of spins by site."""
    low, high = sorted((i, j))
    for odd, (a, b) in as_spins((first, second) if i < j else (second, first), parity):
        if not odd and is_odd(b, parity):
            string = dict.fromkeys(range(low + 1, high), np.diag(parity).astype(float))
            yield {low: a if i < j else -a} | string | {high: b}
        elif not odd:
            yield {low: a, high: b}


def parity_weights(
    charges: np.ndarray, moduli: tuple[int, ...], parity: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Steps and weights such that weights . (q - q[0]) / steps is odd where the parity changes.

    q are the charges of a site. None if there are no such: the charges do not tell the parity.
    """
    changes = charges - charges[0]
    steps = np.array(
        [math.gcd(n, *column) or 1 for n, column in zip(moduli, changes.T.tolist(), strict=True)],
        dtype=int,
    )
    choices = [(0,) if n // step % 2 else (0, 1) for n, step in zip(moduli, steps, strict=True)]
    for weights in itertools.product(*choices):
        if (changes // steps @ np.array(weights, int) % 2 == (parity != parity[0])).all():
            return steps, np.array(weights)
    return None


def parity_of(
    charge: Sequence[int],
    length: int,
    charges: np.ndarray,
    moduli: tuple[int, ...],
    parity: np.ndarray,
) -> int:
    """The parity of the states of `length` sites that have this `charge` in all."""
    found = parity_weights(charges, moduli, parity)
    assert found is not None
    steps, weights = found
    changes = int((np.array(charge) - length * charges[0]) // steps @ weights)
    return int(parity[0]) ** (length % 2) * (-1) ** (changes % 2)


def parity_charges(parity: np.ndarray) -> np.ndarray:
    """The parity as the one charge of a site, of Z2: 0 is even and 1 is odd."""
    return (parity[:, None] < 0).astype(int)
