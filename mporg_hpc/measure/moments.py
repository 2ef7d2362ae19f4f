"""The second and fourth moments of the order parameters.

Each block carries the projections of M, M^2, M^3 and M^4, where M is summed over its sites.
"""

import functools

import numpy as np

from ..linalg.kernels import kernels_for
from ..models.chain import Operators
from ..rg.block import Block
from ..rg.leaves import embedded
from ..rg.walk import fold


def moments(root: Block, operators: Operators) -> dict[str, float]:
    """<m^2> and <m^4> in the one state of `root`, for each order parameter m."""

    def powers(block: Block, *of_children: np.ndarray) -> np.ndarray:
        u = block.isometry
        if not of_children:
            return u.conj().T @ (_bare_powers(operators, block.sites, block.start % 2) @ u)
        a, b = block.children
        return kernels_for(u).Projector(u, a.leg, b.leg, block.leg).moments(*of_children)

    totals = fold(root, powers)[:, :, 0, 0].real
    return {
        f"{name}{n}": float(total[n - 1]) / root.sites**n
        for name, total in zip(operators.orders, totals, strict=True)
        for n in (2, 4)
    }


@functools.lru_cache(maxsize=16)
def _bare_powers(operators: Operators, sites: int, parity: int) -> np.ndarray:
    d = operators.site.shape[-1]
    powers = np.zeros((len(operators.orders), 4, d**sites, d**sites), operators.site.dtype)
    for stack, (matrix, staggered) in zip(powers, operators.orders.values(), strict=True):
        for i in range(sites):
            sign = (-1) ** (i + parity) if staggered else 1
            stack[0] += sign * embedded(matrix, d**i, d ** (sites - i - 1))
        for n in range(1, 4):
            stack[n] = stack[n - 1] @ stack[0]
    return powers
