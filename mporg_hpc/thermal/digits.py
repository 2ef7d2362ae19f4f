"""A pass with as many digits as the lowest temperature needs."""

from typing import Any

import numpy as np

from ..linalg.kernels.portable import Hamiltonian
from ..linalg.solvers.spectrum import Spectrum
from ..models import Chain
from ..rg.arithmetic import UNDECIDED
from ..rg.block import Block
from ..rg.escalation import LADDER
from ..rg.leaves import leaves
from ..rg.loop import merge_all, renormalize_blocks
from ..rg.pair import Pair
from ..rg.precise import Precise
from ..rg.recipe import Recipe
from ..rg.rounding import blurred
from ..rg.truncation import RESOLUTION, Truncation
from ..rg.walk import fold

_BLURRED = 1e-9  # of the scale: a pair's levels under this get more digits

Fine = dict[Block, dict[int, tuple[np.ndarray, np.ndarray]]]  # by a pair's first block, and sector


def resolved_tree(
    chain: Chain, recipe: Recipe, coldest: float, root: Block | None
) -> tuple[Block, Fine, bool]:
    """A root, the lowest levels of its pairs, and whether rounding is harmless down to `coldest`.

    `root` is that of a pass by `recipe`, if there has been one.
    """
    floor = UNDECIDED * RESOLUTION * chain.local_energy
    if root and (coldest > floor or not _has_levels_under(root, floor)):
        return root, {}, True
    double = renormalize_blocks(leaves(chain, 1, recipe.sectors), chain.periodic, recipe)
    if coldest > floor or not _has_levels_under(double.root, floor):
        return double.root, {}, True
    # Entries such as sqrt(2) are rounded, and that alone splits a degenerate level.
    rounded = not recipe.regular and blurred(chain).operators != chain.operators
    if rounded or not recipe.digits or chain.operators.site.dtype.kind != "f":
        return double.root, {}, False
    for n in LADDER:
        arithmetic = _Recording(n, double.scale)
        if enough := coldest > UNDECIDED * arithmetic.resolution(double.scale):
            break
    blocks = arithmetic.leaves(chain, 1, recipe.sectors)
    flow = merge_all(blocks, chain.periodic, recipe, None, arithmetic)
    return flow.root, arithmetic.fine, enough


def _has_levels_under(root: Block, floor: float) -> bool:
    def visit(block: Block, *below: bool) -> bool:
        return any(below) or np.count_nonzero(block.levels < 100 * floor) > 1

    return fold(root, visit)


class _Recording(Precise):
    """Many digits. It notes the lowest levels of each pair, and their vectors, in `fine`."""

    def __init__(self, n: int, scale: float) -> None:
        super().__init__(n, scale)
        self.fine: Fine = {}

    def merged(
        self, a: Block, b: Block, hamiltonian: Hamiltonian, spectrum: Spectrum, kept: Truncation
    ) -> Block:
        self._note(a, b, hamiltonian)
        return super().merged(a, b, hamiltonian, spectrum, kept)

    def responding(self, pair: Pair, responder: Any, bar: float) -> tuple[Block, float]:
        self._note(*pair[:3])
        return super().responding(pair, responder, bar)

    def _note(self, a: Block, b: Block, hamiltonian: Hamiltonian) -> None:
        filled = [s for s, dim in enumerate(hamiltonian.dims) if dim]
        rough = np.concatenate([np.linalg.eigvalsh(hamiltonian.dense(s)) for s in filled])
        count = int((rough - rough.min() <= _BLURRED * self.unit).sum())
        if count < 2:
            return
        spectrum = self.spectrum(a, b, hamiltonian, "lapack", count)
        sectors = spectrum.lowest(count)[1]
        sizes = tuple(map(sectors.count, range(len(hamiltonian.dims))))
        columns = np.split(self.vectors(spectrum, sizes), np.cumsum(sizes)[:-1], axis=1)
        self.fine[a] = {
            s: (np.array(spectrum.of_sector(s, sizes[s])), columns[s][hamiltonian.rows(s)])
            for s in set(sectors)
        }
