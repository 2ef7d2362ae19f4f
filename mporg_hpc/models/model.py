"""A model, and the drawing of its disorder samples. definition.py has its terms."""

import copy
import itertools
from typing import Any

import numpy as np

from .. import validate
from ..errors import InputError, suggest
from . import fermions
from .chain import Chain, Operators
from .definition import Definition
from .disorder import draw, draw_own
from .terms import Term, missing, places

MAX_LENGTH = 10_000_000
BOUNDARIES = ("open", "periodic")
_MAGNITUDES = 1e-100, 1e100  # keeps the fourth power of an energy, and its inverse, finite


class Model(Definition):
    """A chain with sites of `dimension` states.

    `charges` gives the conserved charge of each basis state: an integer, or a tuple of integers
    for a product of groups. `modulus` is n for Z_n and 0 for U(1), or a tuple of those.
    `operators` names site matrices for `State.expectation` and `State.correlation`.
    `parity` makes the sites fermions: it is 1 or -1 for each basis state. Unless the charges tell
    the parity, it is added to them as a last one, of Z2.
    """

    def count(self, name: str, length: int, boundary: str = "open") -> int:
        """How many values the coupling `name` has in a chain."""
        return places(self.couplings[name].distance, length, boundary == "periodic")

    def sample(
        self,
        length: int,
        *,
        seed: int = 0,
        index: int = 0,
        boundary: str = "open",
        **couplings: Any,
    ) -> Chain:
        """Draw sample number `index`: the one that a job with this `seed` solves.

        A coupling is a number, a sequence of values, or a distribution such as
        `{"uniform": [0.5, 2]}`. With `disorder=function`, the couplings in the dict that
        `function(rng, length, ...)` returns are used; its further arguments are given here too.
        """
        length = validate.integer("length", length, 1, MAX_LENGTH)
        boundary = validate.choice("boundary", boundary, BOUNDARIES)
        seed = validate.integer("seed", seed, 0, 2**64 - 1)
        index = validate.integer("index", index, 0, 2**63 - 1)
        periodic = boundary == "periodic"
        values = self._draw(couplings, (seed, length, index), boundary)
        rows = [t.coefficients(values, places(t.distance, length, periodic)) for t in self._terms]
        largest = max((abs(row).max(initial=0.0) for row in rows), default=0.0)
        if largest and not _MAGNITUDES[0] <= largest <= _MAGNITUDES[1]:
            raise InputError(
                f"the largest of the couplings {', '.join(values)} gives a term of {largest:.3g}: "
                "choose a unit of energy that puts it between 1e-100 and 1e100"
            )
        # Terms that vanish in this sample cost nothing, and do not break its symmetry.
        present = tuple(bool(row.any()) for row in rows)
        key = *present, *self.orders
        if key not in self._stacks:
            self._stacks[key] = self._stack(list(itertools.compress(self._terms, present)))
        operators = self._stacks[key]
        on_sites = np.zeros((len(operators.site), length))
        on_bonds = np.zeros((len(operators.first), places(1, length, periodic)))
        site_rows, channel_rows = iter(on_sites), iter(on_bonds)
        for term, row in itertools.compress(zip(self._terms, rows, strict=True), present):
            if periodic and length <= term.distance:
                self._check_overlap(term, length)
            for _ in term.factors:
                next(channel_rows if term.distance else site_rows)[: len(row)] = row
        return Chain(copy.copy(self), length, periodic, values, operators, on_sites.T, on_bonds.T)

    def _check_overlap(self, term: Term, length: int) -> None:
        """The two spins of a term may fall on one site; fermions, or more factors, may not."""
        if self.parity is not None or any(len(channel) > 2 for channel in term.factors):
            raise InputError(
                f"a ring of length = {length} is too short for the term '{term.name}', which "
                f"spans {term.distance + 1} sites"
            )

    def _draw(
        self, given: dict[str, Any], key: tuple[int, int, int], boundary: str
    ) -> dict[str, np.ndarray]:
        counts = {name: self.count(name, key[1], boundary) for name in self.couplings}
        if "disorder" not in self.couplings and (function := given.pop("disorder", None)):
            given = draw_own(function, given, counts, key, boundary)
        for name in given.keys() - self.couplings.keys():
            raise InputError(f"the model has no coupling '{name}': {suggest(name, self.couplings)}")
        values = {}
        for name, coupling in self.couplings.items():
            spec = given.get(name, coupling.default)
            if spec is not None:
                values[name] = draw(name, spec, counts[name], key)
            elif not coupling.optional:
                raise missing(name)
        return values

    def _stack(self, terms: list[Term]) -> Operators:
        sites = [term.factors[0] for term in terms if not term.distance]
        pairs = [pair for term in terms if term.distance for pair in term.factors]
        distances = tuple(term.distance for term in terms if term.distance for _ in term.factors)
        groups = [sites, [pair[0] for pair in pairs], [pair[-1] for pair in pairs]]
        groups += [list(pair[1:-1]) for pair in pairs]
        matrices = sum(groups, [order.matrix for order in self.orders.values()])
        dtype = np.result_type(float, *{matrix.dtype for matrix in matrices})
        d = self.dimension
        site, first, second, *middles = (np.array(g, dtype=dtype).reshape(-1, d, d) for g in groups)
        charges, moduli = self.symmetry
        if any(term.breaks_symmetry for term in terms):
            charges, moduli = charges[:, :0], ()
            if self.parity is not None:
                charges, moduli = fermions.parity_charges(self.parity), (2,)
        return Operators(
            site,
            first,
            second,
            distances,
            self.orders,
            self._string,
            charges,
            moduli,
            {c: middle for c, middle in enumerate(middles) if len(middle)},
            self.parity,
        )
