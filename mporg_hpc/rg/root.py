"""The last step of a pass: the blocks that are left are solved together."""

import math
from dataclasses import replace

import numpy as np

from ..flags import Flag
from ..linalg import solvers
from ..linalg.kernels.portable import Hamiltonian
from ..linalg.solvers.ground import GroundSpectrum
from ..linalg.solvers.spectrum import Spectrum
from . import cuts
from .arithmetic import DOUBLE, LARGE, UNDECIDED
from .block import Block, pair_hamiltonian
from .flow import Flow
from .pair import Pair
from .recipe import Recipe
from .truncation import MULTIPLET

# Of the scale. Algo 4's blocks serve the lowest states, and not a sector that lies so far above.
_ASTRAY = 0.005


def solve_together(flow: Flow, periodic: bool, recipe: Recipe) -> Block:
    """The lowest levels of the last blocks, with no truncation on the way.

    Each half is diagonalized whole, which is only a change of basis. The two halves then form a
    pair like any other, solved matrix-free if it is large.
    """
    arithmetic, blocks = flow.arithmetic, flow.last

    def keep(a: Block, b: Block, hamiltonian: Hamiltonian, spectrum: Spectrum, count: int) -> Block:
        kept = arithmetic.truncate(hamiltonian, spectrum, count)
        step = cuts.keeping(Pair(a, b, hamiltonian, {}), spectrum, kept, arithmetic)
        flow.steps.append(step._replace(flags=0))
        flow.scale = max(flow.scale, hamiltonian.scale)
        return step.block

    def whole(part: list[Block]) -> Block:
        if len(part) == 1:
            return part[0]
        a, b = whole(part[: len(part) // 2]), whole(part[len(part) // 2 :])
        hamiltonian, size = pair_hamiltonian(a, b), len(a.levels) * len(b.levels)
        return keep(a, b, hamiltonian, arithmetic.spectrum(a, b, hamiltonian, "lapack", size), size)

    a, b = whole(blocks[: len(blocks) // 2]), whole(blocks[len(blocks) // 2 :])
    hamiltonian = pair_hamiltonian(a, b, closed=periodic)
    noise = arithmetic.resolution(max(flow.scale, hamiltonian.scale))
    sector_count, states = len(hamiltonian.dims), recipe.root_levels
    spectrum: Spectrum
    if flow.aim:
        only = {hamiltonian.sectors.charges.index(flow.aim.charge): states}
        spectrum = arithmetic.by_sector(a, b, hamiltonian, only, alone=True)
    elif recipe.responds and arithmetic is DOUBLE:
        last = 2 * max(states, sector_count)  # as far as a multiplet is followed
        spectrum = solvers.window_for(hamiltonian, recipe.solver, lambda x: x[: last + 1][-1], {})
    elif len(blocks) > 2 and max(hamiltonian.dims) > LARGE and arithmetic is DOUBLE:
        spectrum, states = GroundSpectrum(hamiltonian), sector_count + 1
    else:
        solver = cuts.eigensolver(recipe, hamiltonian)
        spectrum = arithmetic.spectrum(a, b, hamiltonian, solver, states)
    levels, _ = spectrum.lowest(2)
    close = levels[-1] - levels[0] <= max(MULTIPLET * hamiltonian.scale, UNDECIDED * noise)
    if close or arithmetic is not DOUBLE:
        # Reach every sector of a degenerate ground level, so that the first of them can be chosen.
        states = max(states, sector_count)
        levels, sectors = spectrum.lowest(sector_count + 1)
        again = (level for i, level in enumerate(levels) if sectors[i] in sectors[:i])
        flow.separation = next(again, math.inf) - levels[0]
        if flow.separation <= UNDECIDED * noise:
            flow.verdict |= Flag.STATE_UNRESOLVED
    root = keep(a, b, hamiltonian, spectrum, states)
    if flow.aim and recipe.responds and flow.truncated and 0 in hamiltonian.sectors.moduli:
        height = -flow.steps[-1].binding - solvers.ground_energy(hamiltonian)
        flow.astray = flow.aim.forced or height > _ASTRAY * flow.scale
        flow.verdict |= Flag.STATE_UNRESOLVED * flow.astray
    return replace(root, levels=np.where(root.levels > noise, root.levels, 0.0))
