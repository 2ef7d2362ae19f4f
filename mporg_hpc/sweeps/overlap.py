"""The overlap with a fixed state, seen from the centre of a state that is being swept."""

from collections.abc import Sequence

import numpy as np

from ..linalg.tensors import applied
from ..rg.block import Block
from ..rg.walk import Recursion, unwind

_NEGLIGIBLE = 1e-9


class Overlap:
    """The fixed state as a `tensor` on three legs, with the map of each to the centre's own leg.

    A leg is one of the fixed state's `blocks`, or the centre's environment, which needs no map.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        tensor: np.ndarray,
        moving: Sequence[Block],
        known: dict[Block, np.ndarray],
    ) -> None:
        self._blocks, self._tensor, self._known = blocks, tensor, known
        self._maps: list[np.ndarray | None] = [None] * 3
        for axis in range(len(blocks)):
            self.update(axis, moving[axis])

    def update(self, axis: int, block: Block) -> None:
        """Take note that `block` is now the centre's leg `axis`."""
        self._maps[axis] = unwind(self._map(block, self._blocks[axis]))

    def below(self, order: tuple[int, int, int], environment: Block, child: Block) -> "Overlap":
        """The same, at `child`, which is leg order[2]; the other two make up `environment`."""
        fixed = self._blocks[order[2]]
        image = applied(self._tensor.transpose(order), self._maps[order[0]], self._maps[order[1]])
        outside = environment.isometry.conj().T @ image.reshape(-1, len(fixed.levels))
        tensor = (fixed.isometry @ outside.T).reshape(*_shape(fixed), -1)
        return Overlap(fixed.children, tensor, child.children, self._known)

    def direction(self, rows: np.ndarray) -> np.ndarray | None:
        """The unit vector, on the `rows` of the centre, that the state must be orthogonal to."""
        image = applied(self._tensor, self._maps[0], self._maps[1])
        if self._maps[2] is not None:
            image = image @ self._maps[2].T
        vector = image.ravel()[rows]
        norm = np.linalg.norm(vector)
        return vector / norm if norm > _NEGLIGIBLE else None

    def _map(self, moving: Block, fixed: Block) -> Recursion[np.ndarray]:
        if not moving.children:  # the two states share their leaves
            return np.eye(len(moving.levels))
        if moving not in self._known:
            first = yield self._map(moving.children[0], fixed.children[0])
            second = yield self._map(moving.children[1], fixed.children[1])
            image = applied(fixed.isometry.reshape(*_shape(fixed), -1), first, second)
            self._known[moving] = moving.isometry.conj().T @ image.reshape(-1, len(fixed.levels))
        return self._known[moving]


def _shape(block: Block) -> tuple[int, int]:
    return len(block.children[0].levels), len(block.children[1].levels)
