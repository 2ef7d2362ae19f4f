"""What a model consists of.

    site    0       1       2            L-1
            o-------o-------o--- ... ---o - - - (site 0, on a ring)
    bond        0       1                   L-1

H = sum_i sum_t a_t(i) O_t(i) + sum_i sum_t b_t(i) sum_c A_tc(i) ... B_tc(i + r_t): site terms and
bond terms t, the latter of distance r and made of channels c. A channel may have factors on the
sites between its ends. The coefficients a and b are real. Fermions are kept as spins (fermions.py).
"""

import copy
import inspect
import pickle
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import validate
from ..errors import InputError
from . import channels as ch
from . import fermions
from .terms import POSITION, Coefficient, Coupling, Term, left_behind

MAX_DIMENSION = 256
MAX_DISTANCE = 4
_RESERVED = ("name", "length", "boundary", "seed", "index", "sample", "samples")
_COMMON_TO_COLORS = ("J", "h", "epsilon")


class OrderParameter(NamedTuple):
    """The average of a site operator over the chain, with alternating signs if staggered."""

    matrix: np.ndarray
    staggered: bool


class Definition:
    """The sites, terms and operators of a model: all that a drawn chain needs of it."""

    parity: np.ndarray | None = None  # of each basis state, if the sites are fermions

    def __init__(
        self,
        dimension: int,
        *,
        charges: ArrayLike | None = None,
        modulus: int | Sequence[int] = 0,
        operators: Mapping[str, ArrayLike] | None = None,
        parity: ArrayLike | None = None,
    ) -> None:
        self.dimension = validate.integer("dimension", dimension, 2, MAX_DIMENSION)
        self._charges, self._moduli = _symmetry(self.dimension, charges, modulus)
        if parity is not None:
            self.parity = fermions.site_parity(self.dimension, parity)
            if fermions.parity_weights(self._charges, self._moduli, self.parity) is None:
                self._charges = np.hstack([self._charges, fermions.parity_charges(self.parity)])
                self._moduli += (2,)
        self.operators = {
            name: self.site_matrix(f"operator '{name}'", matrix)
            for name, matrix in (operators or {}).items()
        }
        self.couplings: dict[str, Coupling] = {}
        self._terms: list[Term] = []
        self.orders: dict[str, OrderParameter] = {}
        self._string: tuple[np.ndarray, np.ndarray] | None = None
        self._stacks: dict[tuple[Any, ...], Any] = {}  # copies share it until they change

    def __copy__(self) -> "Definition":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin.operators, twin.couplings = dict(self.operators), dict(self.couplings)
        twin.orders, twin._terms = dict(self.orders), list(self._terms)
        return twin

    def __deepcopy__(self, memo: Any) -> "Definition":
        twin = copy.copy(self)
        twin.operators = {name: np.array(matrix) for name, matrix in self.operators.items()}
        return twin

    def __getstate__(self) -> dict[str, Any]:
        for term in self._terms:
            try:
                pickle.dumps(term.coefficient)
            except (AttributeError, TypeError, pickle.PicklingError) as error:
                raise pickle.PicklingError(
                    f"this model cannot be pickled, as the coefficient of '{term.name}' is a "
                    "lambda or a local function: define it at the top of a module, or send its "
                    "chains, which always pickle"
                ) from error
        return vars(self) | {"_stacks": {}}

    def without_own_code(self) -> "Definition":
        """A copy that any process can unpickle. It draws samples only if all terms are built in."""
        twin = copy.copy(self)
        twin._terms = [
            t if t.built_in else t._replace(coefficient=left_behind) for t in twin._terms
        ]
        return twin

    @property
    def reach(self) -> int:
        """The largest distance of a bond term, and at least 1."""
        return max([1, *(term.distance for term in self._terms)])

    @property
    def symmetry(self) -> tuple[np.ndarray, tuple[int, ...]]:
        """The charges (d, len(moduli)) and the moduli, for samples in which no term breaks them."""
        return self._charges, self._moduli

    @property
    def dimer(self) -> list[ch.Channel]:
        """The sum of the nearest-neighbour terms, without their coefficients."""
        return ch.simplified([pair for t in self._terms if t.distance == 1 for pair in t.factors])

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
        self._on_site(f"site term '{name}'", name, matrix, coefficient, breaks_symmetry)

    def _on_site(
        self, what: str, name: str, matrix: ArrayLike, coefficient: Coefficient, breaks: bool
    ) -> None:
        checked = self._hermitian(what, matrix)
        if not breaks:
            parts = ch.charge_parts(checked, self._charges, self._moduli)
            if any(any(added) for added in parts):
                raise InputError(_broken(what))
            checked = sum(parts.values(), np.zeros_like(checked))
        self._add(what, Term(name, 0, (checked,), coefficient, (), breaks))

    def bond_term(
        self,
        name: str,
        pairs: Iterable[tuple[ArrayLike, ArrayLike]],
        coefficient: Coefficient,
        *,
        distance: int = 1,
        breaks_symmetry: bool = False,
    ) -> None:
        """Add `coefficient(couplings) * sum(A (x) B for A, B in pairs)` on every bond.

        A acts on site i and B on site i + `distance`. The sum must be Hermitian; its factors
        need not be. The other arguments are as in `site_term`.
        """
        what = f"bond term '{name}'"
        distance = validate.integer(f"{what}: distance", distance, 1, self._longest)
        listed = list(pairs)
        if not listed or any(len(pair) != 2 or np.ndim(pair[0]) != 2 for pair in listed):
            raise InputError(f"{what}: give a list of pairs of matrices, such as [(A, B)]")
        channels = self._channels(what, listed, breaks_symmetry)
        if (parity := self.parity) is not None:
            string = [np.diag(parity).astype(float)] * (distance - 1)
            channels = tuple(
                (a, *string, b) if fermions.is_odd(b, parity) else (a, b) for a, b in channels
            )
        self._add(what, Term(name, distance, channels, coefficient, (), breaks_symmetry))

    def product_term(
        self,
        name: str,
        products: Iterable[Sequence[ArrayLike]],
        coefficient: Coefficient,
        *,
        breaks_symmetry: bool = False,
    ) -> None:
        """Add `coefficient(couplings) * sum(A(i) B(i + 1) C(i + 2) for A, B, C in products)`.

        All products have the same number of factors, up to five. The rest is as in `bond_term`.
        """
        what = f"product term '{name}'"
        try:
            listed = [tuple(product) for product in products]
            matrices = all(product and np.ndim(product[0]) == 2 for product in listed)
        except (TypeError, ValueError):
            listed, matrices = [], False
        if not listed or not matrices:
            raise InputError(f"{what}: give a list of tuples of matrices, such as [(A, B, C)]")
        distance = len(listed[0]) - 1
        if any(len(product) != distance + 1 for product in listed):
            raise InputError(
                f"{what}: its products differ in length: fill them up with identities, or make "
                "two terms"
            )
        if distance > self._longest:
            raise InputError(
                f"{what} has {distance + 1} factors: sites of {self.dimension} states allow "
                f"{self._longest + 1}"
            )
        if not distance:
            matrix = sum(self.site_matrix(what, factor) for (factor,) in listed)
            self._on_site(what, name, matrix, coefficient, breaks_symmetry)
            return
        channels = self._channels(what, listed, breaks_symmetry)
        self._add(what, Term(name, distance, channels, coefficient, (), breaks_symmetry))

    @property
    def _longest(self) -> int:
        return max(r for r in range(1, MAX_DISTANCE + 1) if self.dimension**r <= MAX_DIMENSION)

    def _channels(
        self, what: str, products: Iterable[Sequence[ArrayLike]], breaks_symmetry: bool
    ) -> tuple[ch.Channel, ...]:
        """A sum of products, checked, as channels of spins."""
        given = [tuple(self.site_matrix(what, factor) for factor in each) for each in products]
        hint = ""
        if self.parity is not None:
            split = [part for each in given for part in fermions.as_spins(each, self.parity)]
            given = [channel for odd, channel in split if not odd]
            if not ch.same_sum([channel for _, channel in split], given):
                raise InputError(_odd(what))
            hint = ". Odd factors anticommute, so that of (c+, c) is (-c, c+)"
        if not ch.same_sum(given, [tuple(f.conj().T for f in each) for each in given]):
            raise InputError(f"{what} is not Hermitian: add the conjugate of each product{hint}")
        if not breaks_symmetry:
            conserving = ch.conserving_channels(given, self._charges, self._moduli)
            if not ch.same_sum(given, conserving):
                raise InputError(_broken(what))
            given = conserving
        return tuple(ch.simplified(given))

    def order_parameter(self, name: str, matrix: ArrayLike, *, staggered: bool = False) -> None:
        """Measure the moments and correlations of a Hermitian site operator, under `name`."""
        if not (name.isascii() and name.isidentifier()):
            raise InputError(
                f"order parameter '{name}': use the ASCII letters a to z and A to Z, digits and "
                "underscores, and no digit first, as in mu_2"
            )
        checked = self._hermitian(f"order parameter '{name}'", matrix)
        checked.flags.writeable = False
        self.orders[name] = OrderParameter(checked, staggered)
        self._stacks = {}

    def string_order(self, ends: ArrayLike, string: ArrayLike) -> None:
        """Measure -<ends(i) string(i+1) ... string(j-1) ends(j)> as `string_order`."""
        self._string = (
            self._even("string order", ends),
            self._even("string order", string),
        )
        self._stacks = {}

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

    def _even(self, what: str, matrix: ArrayLike) -> np.ndarray:
        array = self.site_matrix(what, matrix)
        if self.parity is None:
            return array
        if fermions.is_odd(array, self.parity):
            raise InputError(_odd(what))
        return np.where(self.parity[:, None] == self.parity, array, 0)

    def _hermitian(self, what: str, matrix: ArrayLike) -> np.ndarray:
        array = self._even(what, matrix)
        if abs(array - array.conj().T).max() > ch.ROUNDING * abs(array).max():
            raise InputError(f"{what} is not Hermitian: add its conjugate")
        return (array + array.conj().T) / 2

    def _add(self, what: str, term: Term) -> None:
        """Record a term, and the couplings that its coefficient uses."""
        if not callable(term.coefficient):
            raise InputError(f"{what}: give its coefficient as a function, such as lambda h: -h")
        parameters = inspect.signature(term.coefficient).parameters
        couplings, terms = dict(self.couplings), self._terms
        for name, parameter in parameters.items():
            if name in _RESERVED:
                raise InputError(f"{what}: '{name}' has another meaning; rename that coupling")
            if name == POSITION:
                continue
            optional = parameter.default is None
            known = couplings.get(name, Coupling(term.distance, None, optional))
            if known.optional and not optional and name not in _COMMON_TO_COLORS:
                # A user's K or g is a coupling of its own, not that of the Ashkin-Teller chain.
                terms = [t.without(name) if t.built_in else t for t in terms]
                if not any(name in t.arguments for t in terms):
                    known = Coupling(term.distance, None)
            default = known.default
            if parameter.default is not parameter.empty and not optional:
                default = validate.number(f"{what}: the default of {name}", parameter.default)
            distance = min(known.distance, term.distance)
            couplings[name] = Coupling(distance, default, known.optional and optional)
        self.couplings, self._terms = (
            couplings,
            [*terms, term._replace(arguments=tuple(parameters))],
        )
        self._stacks = {}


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


def _odd(what: str) -> str:
    return f"{what} is odd, so it changes the parity of the fermions: give an even operator"


def _broken(what: str) -> str:
    return f"{what} breaks the declared charge: correct it, or pass breaks_symmetry=True"
