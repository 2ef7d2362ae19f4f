"""The random 3-state Potts chain: H = -sum J (s^H s + h.c.) - sum h (t + t^H)."""

import numpy as np

from mporg_hpc import Model


def potts(q: int = 3) -> Model:
    """In the eigenbasis of t, state k has the Z_q charge k, and s raises it by one."""
    s = np.roll(np.eye(q), 1, axis=0)
    t = np.diag(np.exp(2j * np.pi * np.arange(q) / q))
    model = Model(q, charges=range(q), modulus=q, operators={"s": s, "t": t})
    model.bond_term("exchange", [(s.T, s), (s, s.T)], lambda J: -J)
    model.site_term("field", t + t.conj(), lambda h: -h)
    model.order_parameter("m", (s + s.T) / 2)
    return model
