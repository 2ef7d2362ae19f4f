"""The built-in models. They use the same interface as a user's own."""

import functools
import itertools

import numpy as np

from .. import validate
from ..errors import InputError
from .model import Model

MAX_COLORS = 8
MAX_SPIN = 20

# Pauli matrices in the eigenbasis of x, where the conserved parity is diagonal.
_X = np.diag([1.0, -1.0])
_Z = np.array([[0.0, 1.0], [1.0, 0.0]])
_Y = 1j * _X @ _Z


@functools.cache
def ising() -> Model:
    """H = -sum J z z - sum h x - sum B z. The order parameter m is the average of z."""
    model = Model(2, charges=[0, 1], modulus=2, operators={"x": _X, "y": _Y, "z": _Z})
    model.bond_term("exchange", [(_Z, _Z)], lambda J: -J)
    model.site_term("transverse field", _X, lambda h: -h)
    model.site_term("longitudinal field", _Z, lambda B=0.0: -B, breaks_symmetry=True)
    model.order_parameter("m", _Z)
    return model


@functools.lru_cache(maxsize=None, typed=True)
def ashkin_teller(colors: int = 2) -> Model:
    """`colors` Ising chains, each two of them coupled by -epsilon (J z z z z + h x x).

    The order parameters are m, from z1, and p, from z1 z2.
    """
    colors = validate.integer("colors", colors, 2, MAX_COLORS)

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
    model.bond_term("exchange", [(a, a) for a in z], lambda J: -J)
    model.site_term("transverse field", sum(x), lambda h: -h)
    model.bond_term("four-spin exchange", [(a, a) for a in zz], lambda J, epsilon: -epsilon * J)
    model.site_term("two-color field", sum(xx), lambda h, epsilon: -epsilon * h)
    model.order_parameter("m", z[0])
    model.order_parameter("p", zz[0])
    return model


@functools.lru_cache(maxsize=None, typed=True)
def xxz(spin: float = 0.5) -> Model:
    """H = sum J (1 + (-1)^i dimerization) (SxSx + SySy + delta SzSz) - sum h Sz.

    The order parameter m is the staggered average of Sz. The basis runs from Sz = spin down.
    """
    spin = validate.number("spin", spin)
    if not 0 < spin <= MAX_SPIN or (2 * spin) % 1:
        raise InputError(f"spin = {spin:g}: give a multiple of 0.5 from 0.5 to {MAX_SPIN}")
    m = np.arange(spin, -spin - 1, -1)
    up = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), 1)
    sx, sy, sz = (up + up.T) / 2, (up - up.T) / 2j, np.diag(m)

    def exchange(J: np.ndarray, i: np.ndarray, dimerization: float = 0.0) -> np.ndarray:
        return J * (1 + (-1) ** i * dimerization)

    model = Model(
        len(m), charges=2 * m, operators={"Sx": sx, "Sy": sy, "Sz": sz, "S+": up, "S-": up.T}
    )
    model.bond_term("planar exchange", [(sx, sx), (sy, sy)], exchange)
    model.bond_term(
        "axial exchange",
        [(sz, sz)],
        lambda J, i, dimerization, delta=1.0: delta * exchange(J, i, dimerization),
    )
    model.site_term("field", sz, lambda h=0.0: -h)
    model.order_parameter("m", sz, staggered=True)
    if spin % 1 == 0:
        model.string_order(sz, np.diag(np.cos(np.pi * m)))
    return model
