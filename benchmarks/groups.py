"""What the peers need of a group of sites, beyond its block."""

import numpy as np

from mporg_hpc.models import Chain
from mporg_hpc.rg.block import Block
from mporg_hpc.rg.leaves import embedded


def order_sum(chain: Chain, block: Block) -> np.ndarray:
    """The sum of the order parameter m over a leaf's sites, in its eigenbasis."""
    d, order = chain.model.dimension, chain.operators.orders["m"].matrix
    total = sum(embedded(order, d**k, d ** (block.sites - k - 1)) for k in range(block.sites))
    return block.isometry.T @ total @ block.isometry
