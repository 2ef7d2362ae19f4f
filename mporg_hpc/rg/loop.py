"""The renormalization. Algo 1, 2, 3 and 4 are this one loop, under different recipes.

while there are more blocks than are to be solved together:
    take the pair with the highest score                    selection.py
    keep its lowest states                                  cuts.py, truncation.py
    Algo 4: keep fewer, and their responses                 low.py, responses.py
    with a fixed charge: also some of the planned sector    target.py
    project its edge operators on them                      block.py
    Algo 3: add what the discarded states mediate           effective.py
solve the remaining blocks together                         root.py
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..flags import Flag
from ..linalg import solvers
from ..linalg.sectors import Charge
from ..linalg.solvers import petsc
from . import cuts
from .arithmetic import DOUBLE, Arithmetic
from .block import Block
from .effective import with_effective_channels
from .flow import Flow, Merge
from .pair import Bonds, Merged, Pair
from .recipe import Recipe
from .responses import with_responses
from .root import solve_together
from .selection import Link, Queue
from .target import Aim, added, aims, quota

__all__ = ["Flow", "Merge", "merge_all", "renormalize_blocks"]

CHANNELS_PER_BARE = 8  # three whole generations, which keeps the symmetry between colors
# Second order fails once z comes this close to a discarded level, as a part of that level's
# distance from the pair's ground state.
NEAR_POLE = 0.25

Watch = Callable[[list[Block]], None]


def renormalize_blocks(
    blocks: list[Block], periodic: bool, recipe: Recipe, watch: Watch | None = None
) -> Flow:
    """Merge two or more `blocks` into one. `watch` sees the chain at first and after each merge.

    If the recipe fixes the charge, the root has only states of that sector, and all other blocks
    include a chemical potential.
    """
    if recipe.charge is None:
        return merge_all(blocks, periodic, recipe, watch=watch)
    rough = recipe.plain()._replace(stop_at=1, solver="lapack")

    def lowest(potential: np.ndarray) -> tuple[Charge, float, float]:
        flow = merge_all(_tilted(blocks, potential, DOUBLE), periodic, rough)
        root = flow.root
        return tuple(root.leg.labels()[root.levels.argmin()].tolist()), root.ground, flow.scale

    ways = aims(blocks, recipe.charge, lowest, exactly=recipe.responds)
    if len(ways) > 1:
        ways.sort(key=lambda aim: merge_all(blocks, periodic, rough, aim).root.ground)
    return merge_all(blocks, periodic, recipe, ways[0], watch=watch)


def merge_all(
    blocks: list[Block],
    periodic: bool,
    recipe: Recipe,
    aim: Aim | None = None,
    arithmetic: Arithmetic = DOUBLE,
    watch: Watch | None = None,
    bonds: Bonds | None = None,
) -> Flow:
    """One pass, in the `arithmetic` of the blocks. Only `aim` fixes the sector.

    If `blocks` come from an earlier pass, `bonds` are those of that.
    """
    # Algo 3 needs z less the ground energies of all current blocks.
    z = math.nan
    if recipe.mediates:
        first_pass = merge_all(blocks, periodic, recipe.plain()._replace(solver="auto"), aim)
        z = -math.fsum(step.binding for step in first_pass.steps)
    max_channels = recipe.max_channels or CHANNELS_PER_BARE * len(blocks[0].right)
    planned = {}
    if aim:
        blocks = _tilted(blocks, aim.potential, arithmetic)
        planned = {block.start: q for block, q in zip(blocks, aim.plan, strict=True)}
    cut = with_responses if recipe.responds else cuts.eigenstates
    bonds = bonds or (Bonds(blocks) if recipe.responds else None)

    scale = max((abs(block.ground) for block in blocks if not block.children), default=0.0)
    flow = Flow(arithmetic, aim, scale, bonds)
    queue = Queue(blocks, periodic, recipe, arithmetic)
    while True:
        if watch:
            watch([link.block for link in queue])
        if queue.count <= max(recipe.stop_at, 2):
            break
        link = queue.best()
        before, a, b, after = link.around()
        hamiltonian, least = link.hamiltonian, {}
        if aim:
            planned[a.start] = added(planned[a.start], planned[b.start], hamiltonian.sectors.moduli)
            least = quota(hamiltonian, planned[a.start], recipe.states, aim.forced)
        sides = bonds.sides(before, a, b, after) if bonds else ()
        step = cut(Pair(a, b, hamiltonian, least, sides), recipe, arithmetic)
        if recipe.mediates and (0 < len(a.left) < max_channels or 0 < len(b.right) < max_channels):
            step = _mediated(step, link, recipe.solver, z, max_channels)
        z += step.binding
        flow.steps.append(step._replace(kept=None))
        flow.scale = max(flow.scale, hamiltonian.scale)
        queue.replace(link, step.block)

    flow.last = [link.block for link in queue]
    queue.close()
    flow.root = solve_together(flow, periodic, recipe)
    if watch and recipe.stop_at == 1:
        watch([flow.root])
    if aim:
        flow.root = replace(flow.root, ground=flow.root.ground + float(aim.potential @ aim.charge))
    return flow


def _tilted(blocks: list[Block], potential: np.ndarray, arithmetic: Arithmetic) -> list[Block]:
    if not potential.any():
        return blocks
    return [arithmetic.shifted(block, -block.leg.labels() @ potential) for block in blocks]


def _mediated(step: Merged, link: Link, solver: str, z: float, max_channels: int) -> Merged:
    """Give the new block and the neighbours of the pair at `link` their second-order channels."""
    kept = step.kept
    if not kept or kept.next_level == math.inf:
        return step
    backend = solvers.resolvent_for(link.hamiltonian, solver)
    step = step._replace(by_petsc=step.by_petsc or backend is petsc.resolvent)
    distance = kept.next_level - z
    if distance <= NEAR_POLE * (kept.next_level - kept.levels.min()):
        step = step._replace(flags=step.flags | Flag.NEAR_POLE)
    if distance == 0:  # as in a chain of zeros, where there is nothing to mediate
        return step
    assert link.after is not None
    before, _, _, after = link.around()
    before, block, after = with_effective_channels(
        before, step.block, after, link.hamiltonian, kept, backend, z, max_channels
    )
    for neighbour, new in (link.before, before), (link.after.after, after):
        if neighbour and new:
            neighbour.block = new
    return step._replace(block=block)
