"""Bond operators as sums of channels A (x) B in which each factor has one definite charge."""

import numpy as np

ROUNDING = 1e-12  # relative size below which a matrix element counts as zero

Channel = tuple[np.ndarray, np.ndarray]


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
    for first, second in channels:
        partners = charge_parts(second, charges, moduli)
        for added, part in charge_parts(first, charges, moduli).items():
            partner = partners.get(_reduced(-np.array(added), moduli))
            if partner is not None:
                kept.append((part, partner))
    return kept


def simplified(channels: list[Channel]) -> list[Channel]:
    """The same sum with proportional first factors gathered, and real wherever it can be."""
    firsts: list[np.ndarray] = []
    seconds: list[np.ndarray] = []
    for first, second in channels:
        largest = abs(first).max()
        if largest == 0:
            continue
        pivot = first.flat[np.argmax(abs(first) > 0.5 * largest)]
        for i, known in enumerate(firsts):
            if abs(known - first / pivot).max() <= ROUNDING:
                seconds[i] = seconds[i] + pivot * second
                break
        else:
            firsts.append(first / pivot)
            seconds.append(pivot * second)
    size = max((abs(second).max() for second in seconds), default=0.0)
    return [
        (real_if_possible(first), real_if_possible(second))
        for first, second in zip(firsts, seconds, strict=True)
        if abs(second).max() > ROUNDING * size
    ]


def same_sum(one: list[Channel], other: list[Channel]) -> bool:
    """Whether two lists of channels add up to one operator, without forming a d^2 x d^2 matrix."""
    firsts = np.array([first.ravel() for first, _ in one + other]).T
    seconds = np.array([b.ravel() for _, b in one] + [-b.ravel() for _, b in other]).T
    difference = np.linalg.qr(firsts)[1] @ np.linalg.qr(seconds)[1].T
    size = np.linalg.norm(firsts, axis=0) @ np.linalg.norm(seconds, axis=0)
    return bool(np.linalg.norm(difference) <= 10 * ROUNDING * size)


def real_if_possible(matrix: np.ndarray) -> np.ndarray:
    """`matrix` without an imaginary part that is only rounding."""
    if abs(matrix.imag).max() <= ROUNDING * abs(matrix).max():
        return np.array(matrix.real, dtype=float)
    return matrix


def _reduced(charge: np.ndarray, moduli: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(int(q % n if n else q) for q, n in zip(charge, moduli, strict=True))
