"""Where in a pass rounding can matter.

Take a block that has no slow spin, and whose two ends feel each other. Rounding changes its
couplings by a factor near one, and so all small numbers that later come of them. It is as good in
double precision as with more digits, provided that the chain is `regular`.
"""

from dataclasses import replace

import numpy as np

from ..models.chain import Chain
from .block import Block
from .flow import Flow
from .walk import fold

_SHORT = 44  # bits to which a model's matrices are rounded, to see if that matters


def sound_blocks(flow: Flow, small: float) -> tuple[list[Block], list[Block]]:
    """The chain as the largest blocks of a pass with no `small` number in them or under them.

    Leaves stand in it even if they have one. Those are the second result.
    """
    sound: set[Block] = set()

    def visit(block: Block, *below: bool) -> bool:
        if all(below) and not _is_small(block, flow.scale, small):
            sound.add(block)
        return block in sound

    blocks, pending = [], flow.last[::-1]
    for block in pending:
        fold(block, visit)
    while pending:
        block = pending.pop()
        if block in sound or not block.children:
            blocks.append(block)
        else:
            pending += block.children[::-1]
    return blocks, [block for block in blocks if block not in sound]


def _is_small(block: Block, scale: float, small: float) -> bool:
    if np.sort(block.levels)[1:2].sum() < small * scale:
        return True
    if not (len(block.left) and len(block.right)):
        return False
    ground = block.levels.argmin()
    left, right = block.left[:, ground], block.right[:, ground]
    sizes = abs(left).max(axis=1)[:, None] * abs(right).max(axis=1)
    through = (abs(left @ right.T) / np.maximum(sizes, 1e-300)).max(axis=1)
    return bool((through[sizes.any(axis=1)] < small).any())


def has_small_numbers(chain: Chain, flow: Flow) -> bool:
    """Whether more digits could help. If not, the degeneracy is a true one.

    A merge multiplies a few numbers of its blocks. So a splitting can only have dropped under the
    resolution if some number before it was already under the fourth root of that.
    """
    if not flow.scale:
        return False
    low = flow.resolution / flow.scale

    def small(array: np.ndarray, least: float = low) -> bool:
        return bool(((abs(array) > least) & (abs(array) < low**0.25)).any())

    def visit(block: Block, *below: bool) -> bool:
        arrays = block.levels / flow.scale, block.left, block.right / flow.scale
        return any(below) or any(map(small, arrays))

    couplings = chain.site_coefficients, chain.bond_coefficients
    return any(small(array / flow.scale, 0.0) for array in couplings) or fold(flow.root, visit)


def blurred(chain: Chain) -> Chain:
    """`chain` with fewer bits in its matrices."""
    matrices = {}
    for name in "site", "first", "second":
        mantissas, exponents = np.frexp(getattr(chain.operators, name))
        matrices[name] = np.ldexp(np.rint(np.ldexp(mantissas, _SHORT)), exponents - _SHORT)
    return replace(chain, operators=replace(chain.operators, **matrices))
