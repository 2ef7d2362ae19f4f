"""A nearest-neighbour model, and one disorder sample of it.

    site    0       1       2            L-1
            o-------o-------o--- ... ---o - - - (site 0, on a ring)
    bond        0       1                   L-1

H = sum_i sum_t a_t(i) O_t(i) + sum_i sum_t b_t(i) sum_c A_tc(i) B_tc(i+1): site terms and
bond terms t, the latter made of channels c. The coefficients a and b are real.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import validate
from ..errors import InputError, suggest
from . import channels as ch
from .chain import Chain, Operators, OrderParameter
from .disorder import draw

MAX_LENGTH = 10_000_000
MAX_DIMENSION = 256
BOUNDARIES = ("open", "periodic")
_POSITION = "i"  # a coefficient's argument of this name gets the index of the site or bond
_RESERVED = ("name", "length", "boundary", "seed", "index", "sample", "samples")
_MAGNITUDES = 1e-100, 1e100  # keeps the fourth power of an energy, and its inverse, finite

Coefficient = Callable[..., ArrayLike]


class Coupling(NamedTuple):
    """A coupling has one value a site if any site term uses it, else one value a bond."""

    on: str  # "site" or "bond"
    default: float | None


class Term(NamedTuple):
    """One operator, repeated along the chain with a coefficient made from the couplings."""

    name: str
    factors: tuple[Any, ...]  # the matrix of a site term, or the channels of a bond term
    coefficient: Coefficient
    arguments: tuple[str, ...]
    breaks_symmetry: bool


class Model:
    """A nearest-neighbour chain with sites of `dimension` states.

    `charges` gives the conserved charge of each basis state: an integer, or a tuple of integers
    for a product of groups. `modulus` is n for Z_n and 0 for U(1), or a tuple of those.
    `operators` names site matrices for `State.expectation` and `State.correlation`.
    """

    def __init__(
        self,
        dimension: int,
        *,
        charges: ArrayLike | None = None,
        modulus: int | Sequence[int] = 0,
        operators: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self.dimension = validate.integer("dimension", dimension, 2, MAX_DIMENSION)
        self._charges, self._moduli = _symmetry(self.dimension, charges, modulus)
        self.operators = {
            name: self.site_matrix(f"operator '{name}'", matrix)
            for name, matrix in (operators or {}).items()
        }
        self.couplings: dict[str, Coupling] = {}
        self._site_terms: list[Term] = []
        self._bond_terms: list[Term] = []
        self.orders: dict[str, OrderParameter] = {}
        self._string: tuple[np.ndarray, np.ndarray] | None = None
        self._stacks: dict[tuple[bool, ...], Operators] = {}

    def site_term(
        self,
        name: str,
        matrix: ArrayLike,
        coefficient: Coefficient,
        *,
        breaks_symmetry: bool = False,
    ) -> None:
        """Add `coefficient(couplings) * matrix` on every site.

        The arguments of `coefficient` name the couplings that it uses, and their defaults are the
        couplings' defaults. With `breaks_symmetry`, the term may change the charge, and samples
        in which it is not zero are solved without sectors.
        """
        what = f"site term '{name}'"
        checked = self._hermitian(what, matrix)
        if not breaks_symmetry:
            parts = ch.charge_parts(checked, self._charges, self._moduli)
            if any(any(added) for added in parts):
                raise InputError(_broken(what))
            checked = sum(parts.values(), np.zeros_like(checked))
        arguments = self._declare(what, coefficient, "site")
        self._site_terms.append(Term(name, (checked,), coefficient, arguments, breaks_symmetry))

    def bond_term(
        self,
        name: str,
        pairs: Iterable[tuple[ArrayLike, ArrayLike]],
        coefficient: Coefficient,
        *,
        breaks_symmetry: bool = False,
    ) -> None:
        """Add `coefficient(couplings) * sum(A (x) B for A, B in pairs)` on every bond.

        A acts on the left site and B on the right one. The sum must be Hermitian; its factors
        need not be. The other arguments are as in `site_term`.
        """
        what = f"bond term '{name}'"
        listed = list(pairs)
        if not listed or any(len(pair) != 2 or np.ndim(pair[0]) != 2 for pair in listed):
            raise InputError(f"{what}: give a list of pairs of matrices, such as [(A, B)]")
        given = [(self.site_matrix(what, a), self.site_matrix(what, b)) for a, b in listed]
        if not ch.same_sum(given, [(a.conj().T, b.conj().T) for a, b in given]):
            raise InputError(f"{what} is not Hermitian: add the conjugate of each pair")
        if not breaks_symmetry:
            conserving = ch.conserving_channels(given, self._charges, self._moduli)
            if not ch.same_sum(given, conserving):
                raise InputError(_broken(what))
            given = conserving
        arguments = self._declare(what, coefficient, "bond")
        channels = tuple(ch.simplified(given))
        self._bond_terms.append(Term(name, channels, coefficient, arguments, breaks_symmetry))

    def order_parameter(self, name: str, matrix: ArrayLike, *, staggered: bool = False) -> None:
        """Measure the moments and correlations of a Hermitian site operator, under `name`."""
        if not (name.isascii() and name.isidentifier()):
            raise InputError(f"order parameter '{name}': use letters, digits and underscores")
        checked = self._hermitian(f"order parameter '{name}'", matrix)
        self.orders[name] = OrderParameter(checked, staggered)
        self._stacks.clear()

    def string_order(self, ends: ArrayLike, string: ArrayLike) -> None:
        """Measure -<ends(i) string(i+1) ... string(j-1) ends(j)> as `string_order`."""
        self._string = (
            self.site_matrix("string order", ends),
            self.site_matrix("string order", string),
        )
        self._stacks.clear()

    def count(self, name: str, length: int, boundary: str = "open") -> int:
        """How many values the coupling `name` has in a chain."""
        on_sites = self.couplings[name].on == "site"
        return length if on_sites or boundary == "periodic" else length - 1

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
        `{"uniform": [0.5, 2]}`.
        """
        length = validate.integer("length", length, 1, MAX_LENGTH)
        boundary = validate.choice("boundary", boundary, BOUNDARIES)
        seed = validate.integer("seed", seed, 0, 2**64 - 1)
        index = validate.integer("index", index, 0, 2**63 - 1)
        for name in couplings.keys() - self.couplings.keys():
            raise InputError(f"the model has no coupling '{name}': {suggest(name, self.couplings)}")
        values = {}
        for name, coupling in self.couplings.items():
            spec = couplings.get(name, coupling.default)
            if spec is None:
                raise InputError(f"the coupling {name} is missing: give a number or a distribution")
            count = self.count(name, length, boundary)
            values[name] = draw(name, spec, count, (seed, length, index))

        periodic = boundary == "periodic"
        bonds = length if periodic else length - 1
        on_sites = [_coefficients(term, values, length) for term in self._site_terms]
        on_bonds = [_coefficients(term, values, bonds) for term in self._bond_terms]
        largest = max((abs(row).max(initial=0.0) for row in on_sites + on_bonds), default=0.0)
        if largest and not _MAGNITUDES[0] <= largest <= _MAGNITUDES[1]:
            raise InputError(
                f"the largest of the couplings {', '.join(values)} gives a term of {largest:.3g}: "
                "choose a unit of energy that puts it between 1e-100 and 1e100"
            )
        # Terms that vanish in this sample cost nothing, and do not break its symmetry.
        present = tuple(bool(row.any()) for row in on_sites + on_bonds)
        if present not in self._stacks:
            self._stacks[present] = self._stack(present)
        site_rows = [row for row in on_sites if row.any()]
        channel_rows = [
            row
            for term, row in zip(self._bond_terms, on_bonds, strict=True)
            if row.any()
            for _ in term.factors
        ]
        return Chain(
            self,
            length,
            periodic,
            values,
            self._stacks[present],
            np.reshape(site_rows, (len(site_rows), length)).T,
            np.reshape(channel_rows, (len(channel_rows), bonds)).T,
        )

    def _stack(self, present: tuple[bool, ...]) -> Operators:
        sites = [t for t, here in zip(self._site_terms, present, strict=False) if here]
        bonds = [t for t, here in zip(self._bond_terms[::-1], present[::-1], strict=False) if here]
        pairs = [pair for term in bonds[::-1] for pair in term.factors]
        groups = [[t.factors[0] for t in sites], [a for a, _ in pairs], [b for _, b in pairs]]
        matrices = sum(groups, [order.matrix for order in self.orders.values()])
        dtype = np.result_type(float, *{matrix.dtype for matrix in matrices})
        d = self.dimension
        site, first, second = (np.array(g, dtype=dtype).reshape(-1, d, d) for g in groups)
        moduli = () if any(term.breaks_symmetry for term in sites + bonds) else self._moduli
        charges = self._charges[:, : len(moduli)]
        return Operators(site, first, second, dict(self.orders), self._string, charges, moduli)

    def site_matrix(self, what: str, matrix: ArrayLike) -> np.ndarray:
        """`matrix` as an operator of one site. `what` names it in the error if it is none."""
        d = self.dimension
        try:
            array = np.array(matrix, dtype=complex)
        except (TypeError, ValueError):
            array = np.empty(0)
        if array.shape != (d, d) or not np.isfinite(array).all():
            raise InputError(f"{what}: give a {d} x {d} matrix of finite numbers")
        return ch.real_if_possible(array)

    def _hermitian(self, what: str, matrix: ArrayLike) -> np.ndarray:
        array = self.site_matrix(what, matrix)
        if abs(array - array.conj().T).max() > ch.ROUNDING * abs(array).max():
            raise InputError(f"{what} is not Hermitian: add its conjugate")
        return (array + array.conj().T) / 2

    def _declare(self, what: str, coefficient: Coefficient, on: str) -> tuple[str, ...]:
        """Record the couplings that a coefficient uses, and return its argument names."""
        if not callable(coefficient):
            raise InputError(f"{what}: give its coefficient as a function, such as lambda h: -h")
        parameters = inspect.signature(coefficient).parameters
        for name, parameter in parameters.items():
            if name in _RESERVED:
                raise InputError(f"{what}: '{name}' has another meaning; rename that coupling")
            if name == _POSITION:
                continue
            known = self.couplings.get(name, Coupling(on, None))
            default = known.default
            if parameter.default is not parameter.empty:
                default = validate.number(f"{what}: the default of {name}", parameter.default)
            self.couplings[name] = Coupling("site" if on == "site" else known.on, default)
        self._stacks.clear()
        return tuple(parameters)


def _coefficients(term: Term, values: dict[str, np.ndarray], count: int) -> np.ndarray:
    arguments = {
        name: np.arange(count) if name == _POSITION else values[name][:count]
        for name in term.arguments
    }
    try:
        with np.errstate(all="ignore"):
            result = np.asarray(term.coefficient(**arguments))
    except (AttributeError, NameError, TypeError, ValueError) as error:
        raise InputError(
            f"term '{term.name}': its coefficient failed with {error!r}. It gets arrays, with one "
            "value a site or bond: use NumPy's functions, such as np.exp and np.where"
        ) from error
    if result.dtype.kind not in "fiub" or result.shape not in ((), (count,)):
        raise InputError(
            f"term '{term.name}': its coefficient must be real, with one value a site or bond; "
            "put a complex phase in the matrices"
        )
    if not np.isfinite(result).all():
        raise InputError(f"term '{term.name}' is not finite: check {', '.join(term.arguments)}")
    return result * np.ones(count)


def _symmetry(
    dimension: int, charges: ArrayLike | None, modulus: int | Sequence[int]
) -> tuple[np.ndarray, tuple[int, ...]]:
    if charges is None:
        return np.zeros((dimension, 0), dtype=int), ()
    table = np.array(charges)
    if table.ndim not in (1, 2) or len(table) != dimension or (table != np.round(table)).any():
        raise InputError(
            f"charges: give a whole number, or a tuple of them, for each of the {dimension} "
            "states (2 Sz for a half-integer spin)"
        )
    table = table.reshape(dimension, -1).astype(int)
    listed = list(modulus) if isinstance(modulus, Sequence) else [modulus] * table.shape[1]
    if len(listed) != table.shape[1]:
        raise InputError(f"modulus: give one for each of the {table.shape[1]} charges of a state")
    moduli = tuple(validate.integer("modulus", n, 0, 10**6) for n in listed)
    for column, n in zip(table.T, moduli, strict=True):
        if n:
            column %= n
    return table, moduli


def _broken(what: str) -> str:
    return f"{what} breaks the declared charge: correct it, or pass breaks_symmetry=True"
