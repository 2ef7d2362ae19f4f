"""The ground energy of the renormalized chain after each merge."""

from dataclasses import replace

import numpy as np

from ..method import Method
from ..models import Chain
from ..rg.block import Block
from ..rg.leaves import leaves
from ..rg.loop import renormalize_blocks
from .refine import refine


def energy_flow(chain: Chain, method: Method) -> np.ndarray:
    """One value before the first merge, and one after each."""
    periodic, operators = chain.periodic, chain.operators
    race = method.sectors and 0 in operators.moduli and len(operators.site) > 0
    # Each renormalized chain is solved as a chain of its own, by Algo 2 and sweeps.
    inner = Method(states=max(16, 2 * method.states), sweeps=8, sectors=method.sectors)
    energies = []

    def watch(blocks: list[Block]) -> None:
        if len(blocks) == 1:
            energies.append(blocks[0].ground)
            return
        as_leaves = [replace(block, children=()) for block in blocks]
        root = renormalize_blocks(as_leaves, periodic, inner).root
        energies.append(refine(root, inner, race).energy if len(blocks) > 2 else root.ground)

    renormalize_blocks(leaves(chain, method.states, method.sectors), periodic, method, watch)
    return np.array(energies)
