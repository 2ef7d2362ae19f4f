"""Three models that add a term or two to the Heisenberg chain."""

from mporg_hpc import Model, xxz


def single_ion() -> Model:
    """Spin 1, with the anisotropy D Sz^2."""
    model = xxz(1)
    sz = model.operators["Sz"]
    model.site_term("anisotropy", sz @ sz, lambda D: D)
    return model


def j1_j2() -> Model:
    """J couples neighbours, and J2 second neighbours."""
    model = xxz()
    dot = [(model.operators[name],) * 2 for name in ("Sx", "Sy", "Sz")]
    model.bond_term("second neighbours", dot, lambda J2: J2, distance=2)
    return model


def ladder() -> Model:
    """Sites 2n and 2n + 1 form rung n, so each leg joins sites at distance 2."""
    spin = xxz().operators
    dot = [(spin[name],) * 2 for name in ("Sx", "Sy", "Sz")]
    model = Model(2, charges=[1, -1], operators=spin)
    model.bond_term("rungs", dot, lambda rung, i: rung * (i % 2 == 0))
    model.bond_term("legs", dot, lambda leg: leg, distance=2)
    return model
