"""Which pair is merged next: the scores of Algo 1 and 2, in a priority queue."""

import heapq
import itertools
import math
from collections.abc import Iterator

from ..linalg import solvers
from ..linalg.kernels.portable import Hamiltonian
from .arithmetic import DOUBLE, Arithmetic
from .block import Block, pair_hamiltonian
from .recipe import Recipe

# Scores are compared in steps of this relative size, so that rounding cannot break a tie that
# symmetry makes. Of two tied pairs, the one further left goes first.
_STEP = 1e-6
_TINY = 1e-300


class Link:
    """A block of the current chain, and what is known of the pair that it forms with the next."""

    __slots__ = ("after", "before", "block", "hamiltonian", "strength", "ticket")
    hamiltonian: Hamiltonian

    def __init__(self, block: Block) -> None:
        self.block = block
        self.before: Link | None = None
        self.after: Link | None = None
        self.strength = -math.inf  # ln of the gap (Algo 1) or of the binding energy
        self.ticket = 0  # of its entry in the queue; older entries are stale

    def around(self) -> tuple[Block | None, Block, Block, Block | None]:
        """The pair that starts here, between its neighbours."""
        assert self.after is not None
        before, beyond = self.before, self.after.after
        first, last = before.block if before else None, beyond.block if beyond else None
        return first, self.block, self.after.block, last

    def release(self) -> None:
        """Let go of the pair's Hamiltonian: a stale entry may keep this link alive for long."""
        if self.strength > -math.inf:
            del self.hamiltonian


class Queue:
    """The current chain, with its pairs in order of score. A merge rescores four pairs at most."""

    def __init__(
        self, blocks: list[Block], periodic: bool, recipe: Recipe, arithmetic: Arithmetic
    ) -> None:
        self._recipe, self._arithmetic = recipe, arithmetic
        self._heap: list[tuple[int, int, int, Link]] = []
        self._tickets = itertools.count(1)
        self.count = len(blocks)
        links = [Link(block) for block in blocks]
        self._first = links[0]
        for link, after in zip(links, links[1:] + links[: int(periodic)], strict=False):
            link.after, after.before = after, link
        self._update(links, links)

    def __iter__(self) -> Iterator[Link]:
        link: Link | None = self._first
        for _ in range(self.count):
            assert link is not None
            yield link
            link = link.after

    def best(self) -> Link:
        """The left block of the pair with the highest score."""
        while True:
            _, _, ticket, link = heapq.heappop(self._heap)
            if ticket == link.ticket:
                return link

    def replace(self, link: Link, block: Block) -> None:
        """Put `block` in the place of the pair that starts at `link`."""
        gone = link.after
        assert gone is not None
        link.block, link.after = block, gone.after
        if gone.after:
            gone.after.before = link
        if gone is self._first:
            self._first = link
        link.strength, link.ticket = -math.inf, 0
        gone.ticket, gone.before, gone.after = 0, None, None
        gone.release()
        self.count -= 1
        before = link.before
        if self._recipe.score != "binding":
            self._update([before, link], [before, link])
        else:
            self._update([before, link], [before and before.before, before, link, link.after])

    def close(self) -> None:
        """Undo the links' cycles, so that their memory is freed at once."""
        for link in list(self):
            link.before = link.after = None

    def _update(self, changed: list, affected: list) -> None:
        if self.count <= 2:  # no choice is left
            return
        by_gap = self._recipe.score != "binding"
        for link in changed:
            if link and link.after:
                link.hamiltonian = pair_hamiltonian(link.block, link.after.block)
                rate = self._gap if by_gap else self._binding
                value = rate(link.block, link.after.block, link.hamiltonian)
                link.strength = math.log(max(value, _TINY))  # a zero must not give 0 / 0
        for link in affected:
            if link and link.after:
                score = link.strength
                if not by_gap:
                    score -= max(link.after.strength, (link.before or link.after).strength)
                link.ticket = next(self._tickets)
                entry = -round(score / _STEP), link.block.start, link.ticket, link
                heapq.heappush(self._heap, entry)

    def _binding(self, a: Block, b: Block, hamiltonian: Hamiltonian) -> float:
        arithmetic, binding = self._arithmetic, abs(solvers.ground_energy(hamiltonian))
        if binding < arithmetic.rescored_below * hamiltonian.scale:
            binding = abs(arithmetic.origin(arithmetic.spectrum(a, b, hamiltonian, "lapack", 1)))
        return max(binding, arithmetic.resolution(hamiltonian.scale))

    def _gap(self, a: Block, b: Block, hamiltonian: Hamiltonian) -> float:
        recipe = self._recipe
        count = 2 if recipe.score == "lowest" else recipe.states + 1
        for arithmetic in DOUBLE, self._arithmetic:
            spectrum = arithmetic.spectrum(a, b, hamiltonian, recipe.solver, count)
            levels, _ = spectrum.lowest(count)
            noise = arithmetic.resolution(hamiltonian.scale)
            spacings = [high - low for low, high in itertools.pairwise(levels)]
            if recipe.score != "cut":
                gap = max(spacings)
            elif recipe.leaf_states > 1:  # a pair that is kept whole loses nothing, and goes first
                gap = spacings[-1] if len(levels) == count else 1 / _TINY
            else:
                # From single sites every pair is whole at first, so all compete by their highest
                # spacing. Alone, that of a whole Ising pair would favour weak bonds.
                gap = next((spacing for spacing in reversed(spacings) if spacing > noise), 0.0)
                gap = gap if len(levels) == count else (gap + max(spacings)) / 2
            if gap >= self._arithmetic.rescored_below * hamiltonian.scale:
                break
        return gap if gap > noise else 0.0
