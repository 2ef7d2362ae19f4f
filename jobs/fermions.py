"""Two chains of spinless fermions. A site is empty or filled, in that order."""

import numpy as np

from mporg_hpc import Model

c = np.array([[0, 1], [0, 0]])
n = c.T @ c


def t_v() -> Model:
    """H = -sum t (c+ c + h.c.) + sum V (n - 1/2)(n - 1/2) - sum mu n."""
    model = Model(2, charges=[0, 1], parity=[1, -1], operators={"c": c, "n": n})
    excess = n - np.eye(2) / 2
    model.bond_term("hopping", [(c.T, c), (-c, c.T)], lambda t: -t)
    model.bond_term("interaction", [(excess, excess)], lambda V: V)
    model.site_term("potential", n, lambda mu: -mu)
    return model


def majorana() -> Model:
    """Majoranas a(0), b(0), a(1), ... in a row: i h or i J joins each two, and g each four."""
    a, b = c + c.T, 1j * (c.T - c)
    model = Model(2, parity=[1, -1], operators={"a": a, "b": b, "n": n})
    model.site_term("within a site", 1j * a @ b, lambda h: h)
    model.bond_term("between sites", [(1j * b, a)], lambda J: J)
    model.product_term("four on two sites", [(a @ b, a @ b)], lambda g: g)
    model.product_term("four on three sites", [(b, a @ b, a)], lambda g: g)
    return model
