"""Turns the renormalization's tree into a comb: a matrix product state on the same leaves.

            x     y     z               x    y1    z'
             \\   / \\   /       ->        \\    |   /  \\
              \\ y1  y2/                   \\   |  y2    z

A block inside the tree borders on the rest of the chain twice, so its states must carry the
entanglement of two cuts. A block that starts at the chain's end borders on it once. With the same
number of states, a comb is therefore far more accurate, unless the disorder is extreme.
"""

import numpy as np

from ..rg.block import Block
from .descent import Top
from .moves import leading, narrowing, random_matrix

_OVERSAMPLING = 6
_CHUNK = 2**20  # numbers held at once


def combed(top: Top, states: int) -> tuple[Top, float]:
    """About the same state, on the tree (((first leaf, second leaf), third leaf), ...).

    The second result is the largest part of the state's weight that one step had to drop.
    """
    (x, y, z), tensor, charge = top
    loss = 0.0
    while x.children:  # down to the first leaf
        move = narrowing(y, z, x, tensor.reshape(len(tensor), -1).T.copy(), charge, states)
        tensor, (x, y), z = x.isometry @ move.state.T, x.children, move.block
        tensor = tensor.reshape(len(x.levels), len(y.levels), -1)
    while y.children or z.children:
        if y.children:
            y, z, tensor = _rotated(y, z, tensor, states)
        else:
            move = narrowing(x, y, z, tensor.reshape(-1, len(z.levels)), charge, states)
            tensor, x, (y, z) = move.state @ z.isometry.T, move.block, z.children
            tensor = tensor.reshape(len(x.levels), len(y.levels), -1)
        weight = float(np.linalg.norm(tensor)) ** 2
        tensor, loss = tensor / (weight**0.5 or 1), max(loss, 1 - weight)
    return Top((x, y, z), tensor, charge), loss


def _rotated(
    y: Block, z: Block, tensor: np.ndarray, states: int
) -> tuple[Block, Block, np.ndarray]:
    """Hand the second child of y over to z.

    The new basis comes from a random sketch of the state. That is cheaper than its singular value
    decomposition, and good enough for a start.
    """
    first, second = y.children
    width, columns = len(first.levels), len(second.levels) * len(z.levels)
    step = max(1, _CHUNK // (width * columns))
    starts = range(0, len(tensor), step)

    def slab(start: int) -> np.ndarray:
        """Some rows of the state as a matrix (x first, second z)."""
        return (y.isometry @ tensor[start : start + step]).reshape(-1, columns)

    random = random_matrix(len(tensor) * width, states + _OVERSAMPLING)
    sketch = np.zeros((columns, random.shape[1]), tensor.dtype)
    for i in starts:
        sketch += slab(i).T @ random[i * width : (i + step) * width]
    block = leading(second, z, sketch, states)
    rows = [slab(i) @ block.isometry.conj() for i in starts]
    return first, block, np.concatenate(rows).reshape(len(tensor), width, -1)
