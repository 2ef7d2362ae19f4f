"""The susceptibility of an order parameter M that forms clusters.

In the kept states of a block, a cluster of n spins is rigid, and pulls on its neighbour with all n.
Heat breaks it up, through states that were dropped long before. So a merge's increment is scaled by

    rho = chi(M, end spin) of the whole block / the same in its kept states,

for the end of each block that meets the other. That is exact to first order in their bond. The
numerator adds up along the tree too, with a like ratio tau for chi(left end, right end).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..rg.block import Block
from ..rg.walk import fold

# A block carries M, its left end and its right end; a pair has the M of each half, and the ends.
OF_BLOCK = (0, 0), (0, 1), (0, 2), (1, 2)
OF_PAIR = (0, 0), (1, 1), (0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)


class _Pull(NamedTuple):
    """Arrays over the order parameters and the temperatures."""

    kept: np.ndarray  # the susceptibilities OF_BLOCK in the kept states
    whole: np.ndarray  # and in all states
    ratios: np.ndarray  # rho on the left, rho on the right, and tau


def of_pair(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parts of a pair's operators on each half, from those that the halves carry."""
    (a, left, _), (b, _, right) = (side.reshape(3, -1, *side.shape[1:]) for side in (first, second))
    return np.concatenate([a, 0 * a, left, 0 * a]), np.concatenate([0 * b, b, 0 * b, right])


def carried(operators: np.ndarray) -> np.ndarray:
    """Those that a block carries, from those of its pair."""
    a, b, left, right = operators.reshape(4, -1, *operators.shape[1:])
    return np.concatenate([a + b, left, right])


def susceptibilities(
    root: Block, periodic: bool, pairs: Iterator[np.ndarray], blocks: Iterator[np.ndarray]
) -> np.ndarray:
    """From the susceptibilities of each pair and of each block, in the order of `fold`."""

    def visit(block: Block, *below: _Pull) -> _Pull:
        kept = whole = next(blocks)
        if below:
            (a, b), (aa, bb, ab, a_left, a_right, b_left, b_right, ends) = below, next(pairs)
            (_, rho_a, tau_a), (rho_b, _, tau_b) = a.ratios, b.ratios
            if periodic and block is root:
                rho_a, rho_b = a.ratios[:2].mean(axis=0), b.ratios[:2].mean(axis=0)
            own = rho_a**2 * (aa - a.kept[0]) + rho_b**2 * (bb - b.kept[0])
            whole = np.array(
                [
                    a.whole[0] + b.whole[0] + own + 2 * rho_a * rho_b * ab,
                    a.whole[1] + tau_a * (rho_b * b_left + rho_a * (a_left - a.kept[1])),
                    b.whole[2] + tau_b * (rho_a * a_right + rho_b * (b_right - b.kept[2])),
                    tau_a * tau_b * ends,
                ]
            )
        ratios = np.divide(whole[1:], kept[1:], out=np.ones_like(kept[1:]), where=kept[1:] != 0)
        return _Pull(kept, whole, ratios.clip(0, 1))

    return fold(root, visit).whole[0]
