"""The built-in models. They use the same interface as a user's own.

Each is built once, and each call gives a copy to keep or extend. Their coefficients are no
lambdas, so that they pickle.
"""

import copy
import functools
import inspect
import itertools
from dataclasses import dataclass

import numpy as np

from .. import validate
from ..errors import InputError
from .model import Model
from .terms import missing

MAX_COLORS = 8
MAX_SPIN = 20

# Pauli matrices in the eigenbasis of x, where the conserved parity is diagonal.
_X = np.diag([1.0, -1.0])
_Z = np.array([[0.0, 1.0], [1.0, 0.0]])
_Y = 1j * _X @ _Z


def ising() -> Model:
    """H = -sum J z z - sum h x - sum B z. The order parameter m is the average of z."""
    return copy.deepcopy(_ising())


def ashkin_teller(colors: int = 2) -> Model:
    """`colors` Ising chains, each two of them coupled by -(K z z z z + g x x).

    Unless they are given, K = epsilon J and g = epsilon h. J1, h1, J2, ... replace J and h for one
    color. The order parameters are m, from z1, and p, from z1 z2.
    """
    return copy.deepcopy(_ashkin_teller(validate.integer("colors", colors, 2, MAX_COLORS)))


def xxz(spin: float = 0.5) -> Model:
    """H = sum J (1 + (-1)^i dimerization) (SxSx + SySy + delta SzSz) - sum h Sz.

    The order parameter m is the staggered average of Sz. The basis runs from Sz = spin down.
    """
    spin = validate.number("spin", spin)
    if not 0 < spin <= MAX_SPIN or (2 * spin) % 1:
        raise InputError(f"spin = {spin:g}: give a multiple of 0.5 from 0.5 to {MAX_SPIN}")
    return copy.deepcopy(_xxz(spin))


@functools.cache
def _ising() -> Model:
    model = Model(2, charges=[0, 1], modulus=2, operators={"x": _X, "y": _Y, "z": _Z})
    model.bond_term("exchange", [(_Z, _Z)], _exchange)
    model.site_term("transverse field", _X, _transverse_field)
    model.site_term("longitudinal field", _Z, _longitudinal_field, breaks_symmetry=True)
    model.order_parameter("m", _Z)
    return model


@functools.cache
def _ashkin_teller(colors: int) -> Model:
    def of_each_color(pauli: np.ndarray) -> list[np.ndarray]:
        return [
            np.kron(np.kron(np.eye(2**color), pauli), np.eye(2 ** (colors - color - 1)))
            for color in range(colors)
        ]

    paulis = {"x": of_each_color(_X), "y": of_each_color(_Y), "z": of_each_color(_Z)}
    x, z = paulis["x"], paulis["z"]
    zz = [a @ b for a, b in itertools.combinations(z, 2)]
    xx = [a @ b for a, b in itertools.combinations(x, 2)]
    model = Model(
        2**colors,
        charges=list(itertools.product((0, 1), repeat=colors)),
        modulus=2,
        operators={f"{axis}{c + 1}": paulis[axis][c] for axis in paulis for c in range(colors)},
    )
    fields = tuple(f"h{c + 1}" for c in range(colors))
    for c in range(colors):
        model.bond_term(f"exchange {c + 1}", [(z[c], z[c])], _Either(f"J{c + 1}", ("J",)))
    model.site_term("transverse field", sum(x), _Field("h", fields))
    model.bond_term("four-spin exchange", [(a, a) for a in zz], _Either("K", ("epsilon", "J")))
    model.site_term("two-color field", sum(xx), _Either("g", ("epsilon", "h")))
    for c in range(colors):
        model.site_term(f"transverse field {c + 1}", x[c], _Field(fields[c], fields))
    model.order_parameter("m", z[0])
    model.order_parameter("p", zz[0])
    return model


@functools.cache
def _xxz(spin: float) -> Model:
    m = np.arange(spin, -spin - 1, -1)
    up = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), 1)
    sx, sy, sz = (up + up.T) / 2, (up - up.T) / 2j, np.diag(m)
    model = Model(
        len(m), charges=2 * m, operators={"Sx": sx, "Sy": sy, "Sz": sz, "S+": up, "S-": up.T}
    )
    model.bond_term("planar exchange", [(sx, sx), (sy, sy)], _planar_exchange)
    model.bond_term("axial exchange", [(sz, sz)], _axial_exchange)
    model.site_term("field", sz, _field)
    model.order_parameter("m", sz, staggered=True)
    if spin % 1 == 0:
        model.string_order(sz, np.diag(np.cos(np.pi * m)))
    return model


def _exchange(J: np.ndarray) -> np.ndarray:
    return -J


def _transverse_field(h: np.ndarray) -> np.ndarray:
    return -h


def _longitudinal_field(B: float = 0.0) -> float:
    return -B


def _field(h: float = 0.0) -> float:
    return -h


def _planar_exchange(J: np.ndarray, i: np.ndarray, dimerization: float = 0.0) -> np.ndarray:
    return J * (1 + (-1) ** i * dimerization)


def _axial_exchange(
    J: np.ndarray, i: np.ndarray, dimerization: float, delta: float = 1.0
) -> np.ndarray:
    return delta * _planar_exchange(J, i, dimerization)


def _optional(*names: str) -> inspect.Signature:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Signature([inspect.Parameter(name, kind, default=None) for name in names])


@dataclass(frozen=True)
class _Either:
    """Minus the coupling `own` if it is given, else minus the product of the couplings `common`."""

    own: str
    common: tuple[str, ...]

    @property
    def __signature__(self) -> inspect.Signature:
        return _optional(*self.common, self.own)

    def __call__(self, **given: np.ndarray) -> np.ndarray | float:
        if self.own in given:
            return -given[self.own]
        product: np.ndarray | float = -1.0
        for name in self.common:
            if name not in given:
                raise missing(f"{name} (or {self.own})")
            product = product * given[name]
            if not np.any(product):
                break
        return product


@dataclass(frozen=True)
class _Field:
    """One term for the field h of all colors, until one has its own: then one term a color."""

    own: str
    of_colors: tuple[str, ...]

    @property
    def __signature__(self) -> inspect.Signature:
        return _optional("h", *self.of_colors)

    def __call__(self, **given: np.ndarray) -> np.ndarray | float:
        if given.keys().isdisjoint(self.of_colors) != (self.own == "h"):
            return 0.0
        if self.own not in given and "h" not in given:
            raise missing("h" if self.own == "h" else f"h (or {self.own})")
        return -given[self.own if self.own in given else "h"]
