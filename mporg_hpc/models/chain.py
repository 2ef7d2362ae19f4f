"""One disorder sample of a model: its matrices, and their coefficients along the chain."""

import functools
import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any, NoReturn

import numpy as np

from . import fermions
from .definition import Definition, OrderParameter


class _FixedDict(dict[str, Any]):
    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("a chain cannot be changed: give the new values to model.sample(...)")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class _Fixed:
    """A dataclass whose arrays and dicts are read-only, also after pickling."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            _lock(value)
            if isinstance(value, dict):
                object.__setattr__(self, name, _FixedDict(value))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, f.name) for f in fields(self))  # type: ignore[arg-type]


def _lock(value: Any) -> None:
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, dict | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            _lock(item)


@dataclass(frozen=True, eq=False)
class Operators(_Fixed):
    """The matrices of a sample. Equal ones share what the solvers have cached for them."""

    site: np.ndarray  # (site terms, d, d)
    first: np.ndarray  # (channels, d, d), on the left site of a bond
    second: np.ndarray  # (channels, d, d), on the right site
    distances: tuple[int, ...]  # between the two sites of each channel
    orders: dict[str, OrderParameter]
    string: tuple[np.ndarray, np.ndarray] | None
    charges: np.ndarray  # (d, len(moduli))
    moduli: tuple[int, ...]  # empty without symmetry
    middles: dict[int, np.ndarray] = field(default_factory=dict)  # see `factors`
    parity: np.ndarray | None = None  # of each state, if the sites are fermions

    def factors(self, channel: int) -> dict[int, np.ndarray]:
        """The matrices of a channel, by their distance from its first site."""
        between = dict(enumerate(self.middles.get(channel, ()), 1))
        return {0: self.first[channel]} | between | {self.distances[channel]: self.second[channel]}

    @functools.cached_property
    def _digest(self) -> bytes:
        arrays = [self.site, self.first, self.second, self.charges, *(self.string or ())]
        arrays += [order.matrix for order in self.orders.values()]
        arrays += [*self.middles.values(), *([] if self.parity is None else [self.parity])]
        orders = [(name, order.staggered) for name, order in self.orders.items()]
        layout = [(array.shape, array.dtype.char) for array in arrays]
        labels = layout, self.distances, orders, self.moduli, list(self.middles)
        digest = hashlib.sha256(repr(labels).encode())
        for array in arrays:
            digest.update(array.tobytes())
        return digest.digest()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Operators) and self._digest == other._digest


@dataclass(frozen=True, eq=False, repr=False)
class Chain(_Fixed):
    """One disorder sample. `couplings` maps each name to its values."""

    model: Definition
    length: int
    periodic: bool
    couplings: dict[str, np.ndarray]
    operators: Operators
    site_coefficients: np.ndarray  # (length, site terms)
    bond_coefficients: np.ndarray  # (bonds, channels); zero where a channel would leave the chain

    @property
    def reach(self) -> int:
        """The largest distance between two coupled sites, and at least 1."""
        return max(self.operators.distances, default=1)

    @property
    def local_energy(self) -> float:
        """A bound on the norm of all the terms that touch one site."""
        operators = self.operators

        def norms(matrices: Iterable[np.ndarray]) -> np.ndarray:
            return np.array([np.linalg.norm(matrix, 2) for matrix in matrices])

        channels = [operators.factors(c).values() for c in range(len(operators.distances))]
        on_site = abs(self.site_coefficients) @ norms(operators.site)
        on_bond = abs(self.bond_coefficients) @ np.array([norms(c).prod() for c in channels])
        return float(on_site.max() + (1 + self.reach) * on_bond.max(initial=0.0))

    def signed_coefficients(self, wrap: int) -> np.ndarray:
        """The bond coefficients of a ring, if a fermion gains the sign `wrap` on the last bond."""
        operators, signed = self.operators, np.array(self.bond_coefficients)
        assert self.periodic and operators.parity is not None
        for channel in range(signed.shape[1]):
            for offset, factor in operators.factors(channel).items():
                if offset and fermions.is_odd(factor, operators.parity):
                    signed[-offset:, channel] *= wrap  # there it lies past the last site
        return signed

    def __repr__(self) -> str:
        shape = "ring" if self.periodic else "open chain"
        return f"<{shape} of {self.length} sites with couplings {', '.join(self.couplings)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # A drawn chain needs no coefficient functions, so a user's lambdas are no obstacle.
        kind, (model, *rest) = super().__reduce__()
        return kind, (model.without_own_code(), *rest)
