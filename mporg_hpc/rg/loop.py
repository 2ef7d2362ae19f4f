"""The renormalization. Algo 1, 2 and 3 are this one loop.

while there are more blocks than are to be solved together:
    take the pair with the highest score                    selection.py
    keep its lowest states                                  cuts.py, truncation.py
    with a fixed charge: also some of the planned sector    target.py
    project its edge operators on them                      block.py
    Algo 3: add what the discarded states mediate           effective.py
solve the remaining blocks together
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..flags import Flag
from ..linalg import solvers
from ..linalg.kernels.portable import Hamiltonian
from ..linalg.sectors import Charge
from ..linalg.solvers import petsc
from ..linalg.solvers.ground import GroundSpectrum
from ..linalg.solvers.resolvent import Backend
from ..linalg.solvers.spectrum import Spectrum
from .arithmetic import DOUBLE, LARGE, Arithmetic
from .block import Block, pair_hamiltonian
from .cuts import eigensolver, select
from .effective import with_effective_channels
from .recipe import Recipe
from .selection import Link, Queue
from .target import Aim, added, aims, quota
from .truncation import MULTIPLET, Truncation

CHANNELS_PER_BARE = 8  # three whole generations, which keeps the symmetry between colors
# Second order fails once z comes this close to a discarded level, as a part of that level's
# distance from the pair's ground state.
NEAR_POLE = 0.25
UNDECIDED = 100  # times the rounding: two states of a sector that are this close may be mixed up

Watch = Callable[[list[Block]], None]


class Merge(NamedTuple):
    """Sites `start` to `middle` were joined with `middle` to `stop` (the latter excluded).

    On a ring, `middle` and `stop` may pass the length. `binding` is the energy gained.
    """

    start: int
    middle: int
    stop: int
    binding: float


@dataclass
class Flow:
    """The outcome. The states of `root` are the lowest levels of the renormalized chain.

    Levels of `root` that only rounding sets apart from the lowest are exactly zero.
    """

    arithmetic: Arithmetic
    aim: Aim | None
    scale: float  # the largest of any pair or first block, which sets the rounding
    root: Block = field(init=False)
    merges: list[Merge] = field(default_factory=list)
    flags: int = 0
    petsc_merges: int = 0
    gap: float = math.nan  # set by escalation.py: zero if unresolved, infinite if there is none
    separation: float = math.inf  # of the second state in a sector, if it was looked for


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

    ways = aims(blocks, recipe.charge, lowest)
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
) -> Flow:
    """One pass, in the `arithmetic` of the blocks. Only `aim` fixes the sector."""
    # Algo 3 needs z less the ground energies of all current blocks.
    z = math.nan
    if recipe.mediates:
        algo2 = recipe.plain()._replace(solver="auto")
        first_pass = merge_all(blocks, periodic, algo2, aim)
        z = -math.fsum(merge.binding for merge in first_pass.merges)
    max_channels = recipe.max_channels or CHANNELS_PER_BARE * len(blocks[0].right)
    planned = {}
    if aim:
        blocks = _tilted(blocks, aim.potential, arithmetic)
        planned = {block.start: q for block, q in zip(blocks, aim.plan, strict=True)}

    flow = Flow(arithmetic, aim, max(abs(block.ground) for block in blocks))
    queue = Queue(blocks, periodic, recipe, arithmetic)
    while True:
        if watch:
            watch([link.block for link in queue])
        if queue.count <= max(recipe.stop_at, 2):
            break
        link = queue.best()
        assert link.after is not None
        a, b, hamiltonian = link.block, link.after.block, link.hamiltonian
        generates = recipe.mediates and (
            0 < len(a.left) < max_channels or 0 < len(b.right) < max_channels
        )
        least = {}
        if aim:
            planned[a.start] = added(planned[a.start], planned[b.start], hamiltonian.sectors.moduli)
            least = quota(hamiltonian, planned[a.start], recipe.states, aim.forced)
        spectrum, kept = select(a, b, hamiltonian, recipe, arithmetic, least)
        block = _merge(flow, a, b, hamiltonian, spectrum, kept)
        if kept.cuts_multiplet:
            flow.flags |= Flag.MULTIPLET_CUT
        if generates and kept.next_level < math.inf:
            backend = solvers.resolvent(hamiltonian, recipe.solver)
            if backend is petsc.resolvent and not isinstance(spectrum, petsc.PetscSpectrum):
                flow.petsc_merges += 1
            block = _add_effective_channels(flow, link, block, kept, backend, z, max_channels)
        z += flow.merges[-1].binding
        queue.replace(link, block)

    remaining = [link.block for link in queue]
    queue.close()
    flow.root = _solve_together(flow, remaining, periodic, recipe)
    if watch and recipe.stop_at == 1:
        watch([flow.root])
    if aim:
        flow.root = replace(flow.root, ground=flow.root.ground + float(aim.potential @ aim.charge))
    return flow


def _tilted(blocks: list[Block], potential: np.ndarray, arithmetic: Arithmetic) -> list[Block]:
    if not potential.any():
        return blocks
    return [arithmetic.shifted(block, -block.leg.labels() @ potential) for block in blocks]


def _merge(
    flow: Flow, a: Block, b: Block, hamiltonian: Hamiltonian, spectrum: Spectrum, kept: Truncation
) -> Block:
    middle = a.start + a.sites
    binding = -flow.arithmetic.origin(spectrum) - min(kept.levels.tolist())
    flow.merges.append(Merge(a.start, middle, middle + b.sites, binding))
    flow.petsc_merges += isinstance(spectrum, petsc.PetscSpectrum)
    flow.scale = max(flow.scale, hamiltonian.scale)
    return flow.arithmetic.merged(a, b, hamiltonian, spectrum, kept)


def _add_effective_channels(
    flow: Flow,
    link: Link,
    block: Block,
    kept: Truncation,
    backend: Backend,
    z: float,
    max_channels: int,
) -> Block:
    """Give the new block and the neighbours of the pair at `link` their second-order channels."""
    distance = kept.next_level - z
    if distance <= NEAR_POLE * (kept.next_level - kept.levels.min()):
        flow.flags |= Flag.NEAR_POLE
    if distance == 0:  # as in a chain of zeros, where there is nothing to mediate
        return block
    assert link.after is not None
    before, after = link.before, link.after.after
    old_before, old_after = (other.block if other else None for other in (before, after))
    new_before, block, new_after = with_effective_channels(
        old_before, block, old_after, link.hamiltonian, kept, backend, z, max_channels
    )
    for neighbour, new in (before, new_before), (after, new_after):
        if neighbour and new:
            neighbour.block = new
    return block


def _solve_together(flow: Flow, blocks: list[Block], periodic: bool, recipe: Recipe) -> Block:
    """The lowest levels of the remaining blocks, with no truncation on the way.

    Each half is diagonalized whole, which is only a change of basis. The two halves then form a
    pair like any other, solved matrix-free if it is large.
    """
    arithmetic = flow.arithmetic

    def whole(part: list[Block]) -> Block:
        if len(part) == 1:
            return part[0]
        a, b = whole(part[: len(part) // 2]), whole(part[len(part) // 2 :])
        hamiltonian, size = pair_hamiltonian(a, b), len(a.levels) * len(b.levels)
        spectrum = arithmetic.spectrum(a, b, hamiltonian, "lapack", size)
        kept = arithmetic.truncate(hamiltonian, spectrum, size)
        return _merge(flow, a, b, hamiltonian, spectrum, kept)

    a, b = whole(blocks[: len(blocks) // 2]), whole(blocks[len(blocks) // 2 :])
    hamiltonian = pair_hamiltonian(a, b, closed=periodic)
    noise = arithmetic.resolution(max(flow.scale, hamiltonian.scale))
    sector_count = len(hamiltonian.dims)
    states = recipe.root_levels
    spectrum: Spectrum
    if flow.aim:
        only = {hamiltonian.sectors.charges.index(flow.aim.charge): states}
        spectrum = arithmetic.by_sector(a, b, hamiltonian, only, alone=True)
    elif len(blocks) > 2 and max(hamiltonian.dims) > LARGE and arithmetic is DOUBLE:
        spectrum, states = GroundSpectrum(hamiltonian), sector_count + 1
    else:
        spectrum = arithmetic.spectrum(a, b, hamiltonian, eigensolver(recipe, hamiltonian), states)
    levels, _ = spectrum.lowest(2)
    close = levels[-1] - levels[0] <= max(MULTIPLET * hamiltonian.scale, UNDECIDED * noise)
    if close or arithmetic is not DOUBLE:
        # Reach every sector of a degenerate ground level, so that the first of them can be chosen.
        states = max(states, sector_count)
        levels, sectors = spectrum.lowest(sector_count + 1)
        again = (level for i, level in enumerate(levels) if sectors[i] in sectors[:i])
        flow.separation = next(again, math.inf) - levels[0]
        if flow.separation <= UNDECIDED * noise:
            flow.flags |= Flag.STATE_UNRESOLVED
    root = _merge(
        flow, a, b, hamiltonian, spectrum, arithmetic.truncate(hamiltonian, spectrum, states)
    )
    return replace(root, levels=np.where(root.levels > noise, root.levels, 0.0))
