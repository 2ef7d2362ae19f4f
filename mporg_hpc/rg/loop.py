"""The renormalization. Algo 1, 2 and 3 are this one loop.

while there are more blocks than are to be solved together:
    take the pair with the highest score                    selection.py
    keep its lowest states                                  truncation.py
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
from ..linalg.ground import GroundSpectrum
from ..linalg.petsc import PetscSpectrum
from ..linalg.portable import Hamiltonian
from ..linalg.spectrum import SectorSpectrum, Spectrum
from ..method import Method
from .block import Block, merged, pair_hamiltonian
from .effective import with_effective_channels
from .selection import Link, Queue
from .truncation import MULTIPLET, Truncation, truncate

CHANNELS_PER_BARE = 8  # three whole generations, which keeps the symmetry between colors
# Second order fails once z comes this close to a discarded level, as a part of that level's
# distance from the pair's ground state.
NEAR_POLE = 0.25
_LARGE = 1000  # states in a sector of the blocks that are solved together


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
    """The outcome. The states of `root` are the lowest levels of the renormalized chain."""

    root: Block = field(init=False)
    merges: list[Merge] = field(default_factory=list)
    flags: int = 0
    petsc_merges: int = 0


def renormalize_blocks(
    blocks: list[Block],
    periodic: bool,
    method: Method,
    watch: Callable[[list[Block]], None] | None = None,
) -> Flow:
    """Merge two or more `blocks` into one. `watch` sees the chain at first and after each merge."""
    # Algo 3 needs z less the ground energies of all current blocks.
    z = math.nan
    if method.algorithm == 3:
        first_pass = renormalize_blocks(blocks, periodic, replace(method, algorithm=2, sweeps=0))
        z = -math.fsum(merge.binding for merge in first_pass.merges)
    max_channels = method.max_channels or CHANNELS_PER_BARE * len(blocks[0].right)

    flow, queue = Flow(), Queue(blocks, periodic, method)
    while True:
        if watch:
            watch([link.block for link in queue])
        if queue.count <= max(method.stop_at, 2):
            break
        link = queue.best()
        assert link.after is not None
        a, b, hamiltonian = link.block, link.after.block, link.hamiltonian
        generates = method.algorithm == 3 and (
            0 < len(a.left) < max_channels or 0 < len(b.right) < max_channels
        )
        spectrum: Spectrum
        if generates:
            spectrum = solvers.spectrum_with_resolvent(hamiltonian, method.solver)
        else:
            spectrum = solvers.spectrum(hamiltonian, method.solver, method.states)
        block, kept = _merge(flow, a, b, hamiltonian, spectrum, method.states)
        if kept.cuts_multiplet:
            flow.flags |= Flag.MULTIPLET_CUT
        if generates and kept.next_level < math.inf:
            assert isinstance(spectrum, SectorSpectrum)
            block = _add_effective_channels(flow, link, block, spectrum, kept, z, max_channels)
        z += flow.merges[-1].binding
        queue.replace(link, block)

    remaining = [link.block for link in queue]
    queue.close()
    flow.root = _solve_together(flow, remaining, periodic, method)
    if watch and method.stop_at == 1:
        watch([flow.root])
    return flow


def _merge(
    flow: Flow, a: Block, b: Block, hamiltonian: Hamiltonian, spectrum: Spectrum, states: int
) -> tuple[Block, Truncation]:
    kept = truncate(hamiltonian, spectrum, states)
    middle = a.start + a.sites
    flow.merges.append(Merge(a.start, middle, middle + b.sites, -min(kept.levels.tolist())))
    flow.petsc_merges += isinstance(spectrum, PetscSpectrum)
    return merged(a, b, hamiltonian, kept.sizes, kept.levels, spectrum.vectors(kept.sizes)), kept


def _add_effective_channels(
    flow: Flow,
    link: Link,
    block: Block,
    spectrum: SectorSpectrum,
    kept: Truncation,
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
        old_before, block, old_after, spectrum, kept.sizes, z, max_channels
    )
    for neighbour, new in (before, new_before), (after, new_after):
        if neighbour and new:
            neighbour.block = new
    return block


def _solve_together(flow: Flow, blocks: list[Block], periodic: bool, method: Method) -> Block:
    """The lowest levels of the remaining blocks, with no truncation on the way.

    Each half is diagonalized whole, which is only a change of basis. The two halves then form a
    pair like any other, solved matrix-free if it is large.
    """

    def whole(part: list[Block]) -> Block:
        if len(part) == 1:
            return part[0]
        a, b = whole(part[: len(part) // 2]), whole(part[len(part) // 2 :])
        hamiltonian, size = pair_hamiltonian(a, b), len(a.levels) * len(b.levels)
        spectrum = solvers.spectrum(hamiltonian, "lapack", size)
        return _merge(flow, a, b, hamiltonian, spectrum, size)[0]

    a, b = whole(blocks[: len(blocks) // 2]), whole(blocks[len(blocks) // 2 :])
    hamiltonian = pair_hamiltonian(a, b, closed=periodic)
    if len(blocks) > 2 and max(hamiltonian.dims) > _LARGE:
        few = GroundSpectrum(hamiltonian)
        return _merge(flow, a, b, hamiltonian, few, len(hamiltonian.dims) + 1)[0]
    # Sweeps start their search for the gap from the root's excited states.
    states = min(method.states, 16) if method.sweeps else 2
    spectrum = solvers.spectrum(hamiltonian, method.solver, states)
    levels, _ = spectrum.lowest(2)
    if np.ptp(levels) <= MULTIPLET * hamiltonian.scale:
        # Reach every sector of a degenerate ground level, so that the first of them can be chosen.
        states = max(states, len(hamiltonian.dims))
    return _merge(flow, a, b, hamiltonian, spectrum, states)[0]
