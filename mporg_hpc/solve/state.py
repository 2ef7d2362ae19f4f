"""A solved sample, and what can be measured on it."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import validate
from ..errors import InputError, suggest
from ..flags import Flag
from ..measure import bonds, density
from ..measure.correlations import Collect, distance_count
from ..measure.products import Products
from ..measure.spectra import Spectrum, Weights, checked_order
from ..method import Method
from ..models import Chain, fermions
from ..rg.block import Block
from ..rg.loop import Merge
from . import thermal

Operator = str | ArrayLike


class Correlations(NamedTuple):
    """A two-point function by distance, from 0, averaged over the pairs of sites of one sample."""

    mean: np.ndarray
    mean_log: np.ndarray  # of the magnitude; its exponential is the typical value


class State:
    """The ground state that a method found for one chain. `renormalize` makes it.

    energy   of the whole chain
    gap      to the first excited state; NaN if it is too small to resolve, or was not asked for
    flags    what to know before trusting the sample; see `Flag`
    merges   the renormalization's steps in order, each with start, middle, stop and binding
    details  what only some methods give, such as energy_rg, sweeps_made or log_gap
    """

    _floor = 1e-16  # correlations under this part of the value at distance 0 are rounding
    _asked: Method  # as the user gave it
    _responding: Block | None = None  # the root of Algo 4, if that found the state

    def __init__(self, chain: Chain, energy: float, gap: float) -> None:
        self.chain = chain
        self.energy = energy
        self.gap = gap
        self.flags = Flag.GAP_UNRESOLVED if math.isnan(gap) else Flag(0)
        self.merges: Sequence[Merge] = ()
        self.details: dict[str, float] = {}

    def __repr__(self) -> str:
        return (
            f"<state of {self.chain.length} sites: energy {self.energy:.10g}, gap {self.gap:.6g}>"
        )

    def _defer_gap(self, solve_again: Callable[[], "State"]) -> None:
        """The gap was not asked for. If it is read after all, it comes from `solve_again`."""
        del self.gap
        self.flags &= ~Flag.GAP_UNRESOLVED
        self._solve_again = solve_again

    @functools.cached_property
    def gap(self) -> float:
        again = self._solve_again()
        self.flags |= again.flags
        return again.gap

    def moments(self) -> dict[str, float]:
        """The second and fourth moments of each order parameter, per site: m2, m4, ..."""
        raise NotImplementedError

    def entropy(self, order: float = 1) -> np.ndarray:
        """The entanglement entropy of the first 1, 2, ... L - 1 sites, in nats.

        Any other `order` than 1 gives Renyi's, ln(Tr rho^order) / (1 - order).
        """
        order = checked_order(order)
        return np.array([self._entangled(0, c, order).entropy(order) for c in self._sites[1:]])

    def schmidt_values(self, cut: int) -> np.ndarray:
        """The Schmidt weights above 1e-14, descending, with `cut` sites on the left."""
        return self._entangled(0, validate.integer("cut", cut, 0, self.chain.length), 1).weights()

    def interval_entropy(self, start: int, stop: int, order: float = 1) -> float:
        """As `entropy`, of the sites `start` to `stop - 1`. On a ring, they may pass site 0."""
        length, order = self.chain.length, checked_order(order)
        start = validate.integer("start", start, 0, length)
        stop = validate.integer(
            "stop", stop, start, start + length if self.chain.periodic else length
        )
        if stop > length:
            start, stop = stop - length, start
        return float(self._entangled(start, stop, order).entropy(order))

    def density_matrix(self, sites: Iterable[int]) -> np.ndarray:
        """The reduced density matrix of sites with up to 256 states in all.

        Its basis is that of np.kron over the sites in the order given. Fermions are created in
        that order.
        """
        if not isinstance(sites, Iterable):
            raise InputError(f"sites = {sites!r}: give a list of sites, such as [3, 10]")
        d, listed = self.chain.model.dimension, list(map(self._site, sites))
        most = int(math.log(density.MAX_DIMENSION + 0.5, d))
        if not 0 < len(listed) <= most:
            raise InputError(
                f"a density matrix of {len(listed)} sites: give 1 to {most}, as it can have "
                f"{density.MAX_DIMENSION} states. interval_entropy takes an interval of any length"
            )
        if len(set(listed)) < len(listed):
            raise InputError(f"sites = {listed}: give each site once")
        order, matrix = self._density(sorted(listed))
        matrix = density.reordered(matrix, order, listed, d, self.chain.operators.parity)
        return (matrix + matrix.conj().T) / 2

    def energy_flow(self) -> np.ndarray:
        """The ground energy of the renormalized chain after 0, 1, 2, ... merges."""
        raise self._unsupported("energy_flow")

    def thermodynamics(self, temperatures: ArrayLike) -> dict[str, np.ndarray]:
        """Thermal averages per site, with k = 1: an entry for each temperature, in their order.

        The keys are thermal_energy, thermal_entropy and specific_heat; magnetization and
        susceptibility, if the model has a U(1) charge; and susceptibility_m for each order
        parameter m. It may set the flag THERMODYNAMICS_ROUGH.
        """
        checked = np.array(validate.temperatures(temperatures))
        values, rough = thermal.thermodynamics(self.chain, self._asked, checked, self._responding)
        if rough:
            self.flags |= Flag.THERMODYNAMICS_ROUGH
        return values

    def expectation(self, operator: Operator, site: int) -> float | complex:
        """<operator> on one site; or on that site and the next, for a d^2 x d^2 matrix.

        An operator is a matrix, or one of the names in the model's `operators`. For fermions,
        np.kron(A, B) stands for the product A(site) B(site + 1).
        """
        d, site = self.chain.model.dimension, self._site(site)
        if isinstance(operator, str) or np.shape(operator) != (d * d, d * d):
            return _plain(self._product({site: self._matrix(operator)}))
        if site == self.chain.length - 1 and not (self.chain.periodic and site):
            raise InputError(f"site {site} is the last: a two-site operator needs the next one too")
        blocks = np.asarray(operator).reshape(d, d, d, d)
        unit, after = np.eye(d), (site + 1) % self.chain.length
        terms = [
            self._two_point(np.outer(unit[i], unit[j]), site, self._matrix(blocks[i, :, j]), after)
            for i in range(d)
            for j in range(d)
            if blocks[i, :, j].any()
        ]
        return _plain(sum(terms))

    def correlation(self, first: Operator, i: int, second: Operator, j: int) -> float | complex:
        """<first(i) second(j)>, with nothing subtracted."""
        i, j, a, b = self._site(i), self._site(j), self._matrix(first), self._matrix(second)
        return _plain(self._product({i: a @ b}) if i == j else self._two_point(a, i, b, j))

    def correlations(self, order: Operator = "m") -> Correlations:
        """<O(i)^H O(j)> for an order parameter O, or else for any operator.

        `mean` is of the real part, and a staggered order parameter has its sign removed. On a
        ring, the distance is that of the shorter way round.
        """
        matrix, staggered = self._order(order)
        first, string = self._conjugate(matrix)
        floor = max(self._floor * float(abs(matrix).max()) ** 2, 1e-300)
        length, periodic = self.chain.length, self.chain.periodic
        hermitian = string is None and np.array_equal(first, matrix)

        def fill(add: Callable[[np.ndarray, np.ndarray], None]) -> None:
            def collect(i: np.ndarray, j: np.ndarray, values: np.ndarray) -> None:
                if string is not None:
                    values = np.where(j < i[:, None], self._wrap * values, values)
                apart = (j - i[:, None]) % length
                distance = np.minimum(apart, length - apart) if periodic else apart
                add(distance, values * (1 - 2 * (distance % 2)) if staggered else values)

            square = (matrix if hermitian else matrix.conj().T) @ matrix
            add(np.zeros(length, dtype=int), self._on_sites(square))
            self._pairs(first, collect, string, None, None if hermitian else matrix)

        return _by_distance(self.chain, fill, floor)

    def string_order(self) -> np.ndarray:
        """-<ends(i) string(i+1) ... string(j-1) ends(j)> by distance j - i, averaged over i."""
        if self.chain.operators.string is None:
            raise InputError("string_order needs a model that defines it: xxz with integer spin")
        ends, string = self.chain.operators.string
        length, periodic = self.chain.length, self.chain.periodic

        def fill(add: Callable[[np.ndarray, np.ndarray], None]) -> None:
            add(np.zeros(length, dtype=int), -self._on_sites(ends @ ends))
            self._pairs(ends, lambda i, j, v: add((j - i[:, None]) % length, -v), string, None)
            if periodic:
                self._pairs(ends, lambda i, j, v: add((i[:, None] - j) % length, -v), None, string)

        return _by_distance(self.chain, fill, 1.0).mean

    def end_to_end(self, order: Operator = "m") -> float:
        """As `correlations`, of the first site and the last."""
        (matrix, staggered), last = self._order(order), self.chain.length - 1
        return self.correlation(matrix.conj().T, 0, matrix, last).real * (-1) ** (last * staggered)

    def profile(self, operator: Operator) -> np.ndarray:
        """<operator> on each site."""
        sites = np.arange(self.chain.length)[:, None]
        values = self._products(Products(self._matrix(operator)[None], 0 * sites, sites))
        return values if any(isinstance(_plain(v), complex) for v in values) else values.real

    def bond_energies(self) -> np.ndarray:
        """For each bond i, the energy of the bond terms, of any distance, that start on site i."""
        return bonds.bond_energies(self.chain, self._products, self._wrap)

    def dimer_correlations(self) -> np.ndarray:
        """<D(i) D(i + r)> - <D(i)> <D(i + r)> by distance r, from 0, averaged over i.

        D is the sum of the nearest-neighbour terms without their coefficients: S.S for `xxz`.
        """
        return bonds.dimer_correlations(self.chain, self._products, self._wrap)

    def twist(self) -> float:
        """The real part of <exp(2 pi i sum_j j Sz(j) / L)>, with j from 1 to L."""
        length, (levels, basis) = self.chain.length, np.linalg.eigh(self._matrix("Sz"))
        phases = np.exp(2j * np.pi * np.outer(np.arange(1, length + 1), levels) / length)
        return self._product(dict(enumerate(basis * phases[:, None] @ basis.conj().T))).real

    @property
    def _sites(self) -> range:
        return range(self.chain.length)

    @functools.cached_property
    def _wrap(self) -> int:
        """The sign that a fermion gains from the last site of a ring to the first."""
        parity = self.chain.operators.parity
        if parity is None or not self.chain.periodic:
            return 1
        total = self._product(dict.fromkeys(self._sites, np.diag(parity).astype(float)))
        return -1 if total.real > 0 else 1

    def _entangled(self, start: int, stop: int, order: float) -> Spectrum:
        """The spectrum of an interval. It sets a flag if that is too short for this `order`."""
        length, size = self.chain.length, stop - start
        if size in (0, length):
            return Weights(np.ones(1))
        spectrum = self._spectrum(*((0, start) if stop == length else (start, stop)))
        if spectrum.truncated(order, self.chain.model.dimension ** min(size, length - size, 64)):
            self.flags |= Flag.ENTROPY_TRUNCATED
        return spectrum

    def _spectrum(self, start: int, stop: int) -> Spectrum:
        """Of some sites, of which the chain's last is none."""
        raise self._unsupported("entropy")

    def _density(self, sites: list[int]) -> tuple[list[int], np.ndarray]:
        """These ascending sites in any order, and their density matrix in that order."""
        raise self._unsupported("density matrices")

    def _two_point(self, first: np.ndarray, i: int, second: np.ndarray, j: int) -> complex:
        """<first(i) second(j)> of two different sites."""
        if (parity := self.chain.operators.parity) is None:
            return self._correlator({i: first, j: second})
        return sum(map(self._correlator, fermions.two_point(first, i, second, j, parity)), 0j)

    def _correlator(self, factors: Mapping[int, np.ndarray]) -> complex:
        """As `_product`, where the digits of a tiny value are wanted."""
        return self._product(factors)

    def _products(self, products: Products) -> np.ndarray:
        """The expectation values of many products."""
        values = [self._product(products.by_site(t)) for t in range(len(products.sites))]
        return np.array(values, dtype=complex)

    def _product(self, factors: Mapping[int, np.ndarray]) -> complex:
        """The expectation value of a product of site operators."""
        raise self._unsupported("expectation values")

    def _on_sites(self, matrix: np.ndarray) -> np.ndarray:
        """The real expectation values of a site operator, in any order of the sites."""
        return np.array([self._product({i: matrix}).real for i in range(self.chain.length)])

    def _pairs(
        self,
        ends: np.ndarray,
        collect: Collect,
        inside: np.ndarray | None,
        outside: np.ndarray | None,
        second: np.ndarray | None = None,
    ) -> None:
        """As `measure.correlations.all_pairs`."""
        sites = range(self.chain.length)
        for i in sites:
            for j in sites[i + 1 :]:
                strings = {k: inside if i < k < j else outside for k in sites}
                factors = {k: matrix for k, matrix in strings.items() if matrix is not None}
                value = self._product(factors | {i: ends, j: ends if second is None else second})
                values = np.array([[value.real if second is None else value]])
                collect(np.array([i]), np.array([j]), values)

    def _unsupported(self, what: str) -> InputError:
        return InputError(f'this method does not give {what}: use algorithm 4, or "exact"')

    def _site(self, site: int) -> int:
        return validate.integer("site", site, 0, self.chain.length - 1)

    def _order(self, name: Operator) -> tuple[np.ndarray, bool]:
        """The matrix of an order parameter or an operator, and whether it is staggered."""
        orders, operators = self.chain.operators.orders, self.chain.model.operators
        if not isinstance(name, str) or (name in operators and name not in orders):
            return self._matrix(name), False
        if name not in orders:
            hint = suggest(name, [*orders, *operators]) if orders or operators else "give a matrix"
            raise InputError(f"the model has no order parameter '{name}', nor operator: {hint}")
        return orders[name]

    def _conjugate(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The spin operator for O^H to the left of O, and the string between the two."""
        parity = self.chain.operators.parity
        if parity is None or not fermions.is_odd(matrix, parity):
            return matrix.conj().T, None
        if len(fermions.parts(matrix, parity)) > 1:
            raise InputError(
                "the operator is partly even and partly odd: give one of the two parts"
            )
        return matrix.conj().T * parity, np.diag(parity).astype(float)

    def _matrix(self, operator: Operator) -> np.ndarray:
        model = self.chain.model
        if not isinstance(operator, str):
            return model.site_matrix("the operator", operator)
        if operator not in model.operators:
            hint = suggest(operator, model.operators) if model.operators else "give a matrix"
            raise InputError(f"the model has no operator '{operator}': {hint}")
        return model.operators[operator]


def _by_distance(chain: Chain, fill: Callable[..., None], floor: float) -> Correlations:
    """Average what `fill` adds by distance. Magnitudes under `floor` count as that in the log."""
    sums = np.zeros((3, chain.length))

    def add(distance: np.ndarray, values: np.ndarray) -> None:
        nearest, flat = distance.min(), values.ravel()
        index = distance.ravel() - nearest
        for total, weights in zip(
            sums, (None, flat.real, np.log(np.maximum(abs(flat), floor))), strict=True
        ):
            part = np.bincount(index, weights)
            total[nearest : nearest + len(part)] += part

    fill(add)
    counts, values, logs = sums[:, : distance_count(chain.length, chain.periodic)]
    return Correlations(values / counts, logs / counts)


def _plain(value: complex) -> float | complex:
    return value.real if math.isclose(value.imag, 0, abs_tol=1e-13 * max(1, abs(value))) else value
