"""The ground energy of the renormalized chain after each merge."""

from dataclasses import replace

import numpy as np

from ..method import Method
from ..models import Chain
from ..rg.block import Block
from ..rg.leaves import leaves
from ..rg.loop import renormalize_blocks
from ..rg.recipe import Recipe
from .convert import Row
from .refine import Refinement
from .rules import Rules
from .start import Start


def energy_flow(chain: Chain, method: Method) -> np.ndarray:
    """One value before the first merge, and one after each."""
    periodic = chain.periodic
    # Each renormalized chain is solved as a chain of its own, by Algo 4 and sweeps.
    inner = Method(4, sweeps=10, sectors=method.sectors)
    site_charges = chain.operators.charges[:, : None if method.sectors else 0]
    # Without a field, the renormalization has the sector right.
    crossing = method.sectors and 0 in chain.operators.moduli and len(chain.operators.site) > 0
    energies = []

    def watch(blocks: list[Block]) -> None:
        if len(blocks) == 1:
            energies.append(blocks[0].ground)
            return
        row = [
            replace(
                block,
                start=i,
                sites=1,
                isometry=np.eye(len(block.levels), dtype=block.isometry.dtype),
                children=(),
            )
            for i, block in enumerate(blocks)
        ]
        root = renormalize_blocks(row, periodic, Recipe.of(inner)._replace(root_levels=8)).root
        if len(row) == 2:
            energies.append(root.ground)
            return
        refinement = Refinement(Start(root, Row(row, site_charges), Rules()), inner)
        energies.append(refinement.outcome(None, None, crossing).energy)

    recipe = Recipe.of(method, chain)
    renormalize_blocks(leaves(chain, recipe.leaf_states, recipe.sectors), periodic, recipe, watch)
    return np.array(energies)
