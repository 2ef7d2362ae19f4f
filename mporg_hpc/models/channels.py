"""Terms as sums of channels A (x) B (x) ... in which each factor has one definite charge."""

import itertools

import numpy as np

ROUNDING = 1e-12  # relative size below which a matrix element counts as zero

# Two factors, on the ends of a term; or one for each site from the first to the last.
Channel = tuple[np.ndarray, ...]


def charge_parts(
    matrix: np.ndarray, charges: np.ndarray, moduli: tuple[int, ...]
) -> dict[tuple[int, ...], np.ndarray]:
    """The parts of a site operator, by the charge that each adds. `charges` is (d, len(moduli))."""
    parts: dict[tuple[int, ...], np.ndarray] = {}
    for row, column in zip(*np.nonzero(abs(matrix) > ROUNDING * abs(matrix).max()), strict=True):
        added = _reduced(charges[row] - charges[column], moduli)
        if added not in parts:
            parts[added] = np.zeros_like(matrix)
        parts[added][row, column] = matrix[row, column]
    return parts


def conserving_channels(
    channels: list[Channel], charges: np.ndarray, moduli: tuple[int, ...]
) -> list[Channel]:
    """The part of the sum of `channels` that conserves the charge."""
    kept = []
    for channel in channels:
        *heads, last = (charge_parts(factor, charges, moduli) for factor in channel)
        for choice in itertools.product(*(parts.items() for parts in heads)):
            added = np.sum([charge for charge, _ in choice], axis=0)
            partner = last.get(_reduced(-added, moduli))
            if partner is not None:
                kept.append((*(part for _, part in choice), partner))
    return kept


def simplified(channels: list[Channel]) -> list[Channel]:
    """The same sum, real wherever it can be, with the channels gathered that are proportional up to
    their last factors."""
    heads: list[np.ndarray] = []
    lasts: list[np.ndarray] = []
    for *factors, last in channels:
        if not all(factor.any() for factor in factors):
            continue
        pivots = [f.flat[np.argmax(abs(f) > 0.5 * abs(f).max())] for f in factors]
        head = np.array([factor / pivot for factor, pivot in zip(factors, pivots, strict=True)])
        for i, known in enumerate(heads):
            if abs(known - head).max() <= ROUNDING:
                lasts[i] = lasts[i] + np.prod(pivots) * last
                break
        else:
            heads.append(head)
            lasts.append(np.prod(pivots) * last)
    size = max((abs(last).max() for last in lasts), default=0.0)
    return [
        tuple(map(real_if_possible, (*head, last)))
        for head, last in zip(heads, lasts, strict=True)
        if abs(last).max() > ROUNDING * size
    ]


def same_sum(one: list[Channel], other: list[Channel]) -> bool:
    """Whether two lists of channels add up to one operator, without forming its matrix."""
    if not (count := len(one) + len(other)):
        return True
    # A column holds a channel's factors so far, in an orthonormal basis of all the columns.
    columns, sizes = np.ones((1, count)), np.ones(count)
    for factors in zip(*one, *other, strict=True):
        flat = np.reshape(factors, (count, -1)).T
        product = columns[:, None] * np.linalg.qr(flat)[1]
        columns = np.linalg.qr(product.reshape(-1, count))[1]
        sizes *= np.linalg.norm(flat, axis=0)
    difference = columns @ np.repeat([1, -1], [len(one), len(other)])
    return bool(np.linalg.norm(difference) <= 10 * ROUNDING * sizes.sum())


def real_if_possible(matrix: np.ndarray) -> np.ndarray:
    """`matrix` without an imaginary part that is only rounding."""
    if abs(matrix.imag).max() <= ROUNDING * abs(matrix).max():
        return np.array(matrix.real, dtype=float)
    return matrix


def _reduced(charge: np.ndarray, moduli: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(int(q % n if n else q) for q, n in zip(charge, moduli, strict=True))
