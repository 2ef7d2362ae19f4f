"""Terms of any distance, against dense matrices that are built here, site by site."""

import numpy as np
import pytest
from chains import STRONG, WEAK, X, Y, Z, on_sites
from marks import slow

from mporg_hpc import InputError, Model, ising, renormalize, xxz
from mporg_hpc.method import Method
from mporg_hpc.sample import columns, evaluate

HOP = [(X, X), (Y, Y), (0.6 * Z, Z)]
TWIST = [(X, Y), (-Y, X)]


def frustrated(distance):
    """It has a field, and a complex term that tells left from right."""
    model = Model(2, charges=[1, -1], operators={"z": Z})
    model.bond_term("near", HOP, lambda J: J)
    model.bond_term("far", HOP, lambda K: K, distance=distance)
    model.bond_term("twist", TWIST, lambda D: D, distance=2)
    model.site_term("field", Z, lambda h: h)
    model.order_parameter("m", Z, staggered=True)
    return model


def sample(distance, length, boundary):
    couplings = {"J": WEAK, "K": STRONG, "D": STRONG, "h": {"normal": [0.1, 0.5]}}
    return frustrated(distance).sample(length, boundary=boundary, **couplings)


def dense_bonds(chain, distance):
    """For each site, the sum of the bond terms that start on it."""
    bonds = [0 * on_sites(chain, {})] * chain.length
    for name, pairs, r in ("J", HOP, 1), ("K", HOP, distance), ("D", TWIST, 2):
        assert len(chain.couplings[name]) == max(0, chain.length - r * (not chain.periodic))
        for i, value in enumerate(chain.couplings[name]):
            j = (i + r) % chain.length
            for a, b in pairs:
                term = on_sites(chain, {i: a @ b} if i == j else {i: a, j: b})
                bonds[i] = bonds[i] + value * (term + term.conj().T) / 2
    return bonds


@pytest.mark.parametrize("method", [{"algorithm": "exact"}, {"states": 256}], ids=["exact", "rg"])
@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize(
    ("distance", "length"), [(2, 1), (2, 2), (2, 3), (2, 6), (2, 7), (3, 5), (3, 7), (4, 3), (4, 8)]
)
def test_sites_keep_their_numbers(distance, length, boundary, method):
    chain = sample(distance, length, boundary)
    bonds, z = dense_bonds(chain, distance), [on_sites(chain, {i: Z}) for i in range(length)]
    levels, vectors = np.linalg.eigh(sum(bonds) + np.tensordot(chain.couplings["h"], z, 1))
    psi, state = vectors[:, 0], renormalize(chain, **method)

    def mean(matrix):
        return np.vdot(psi, matrix @ psi).real

    assert (state.energy, state.gap) == pytest.approx((levels[0], levels[1] - levels[0]))
    assert state.profile("z") == pytest.approx(list(map(mean, z)), abs=1e-9)
    energies = list(map(mean, bonds[: length if chain.periodic else -1]))
    assert state.bond_energies() == pytest.approx(energies, abs=1e-9)
    m = sum((-1) ** i * z[i] for i in range(length)) / length
    assert state.moments() == pytest.approx({"m2": mean(m @ m), "m4": mean(m @ m @ m @ m)})
    if not chain.periodic:
        assert state.correlations().mean[-1] == pytest.approx(
            (-1) ** (length - 1) * mean(z[0] @ z[-1])
        )
    weights = [np.linalg.svd(psi.reshape(2**n, -1))[1] ** 2 + 1e-300 for n in range(1, length)]
    assert state.entropy() == pytest.approx([-w @ np.log(w) for w in weights], abs=1e-8)
    assert all(merge.stop - merge.start == length for merge in state.merges[-1:])


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize("length", [10, 11])
def test_sweeps_converge_on_an_annni_chain(length, boundary):
    model = ising()
    z = model.operators["z"]
    model.bond_term("second neighbours", [(z, z)], lambda kappa: kappa, distance=2)
    chain = model.sample(length, boundary=boundary, J=WEAK, h=WEAK, kappa=STRONG)
    state, exact = renormalize(chain, sweeps=10), renormalize(chain, "exact")
    assert state.energy == pytest.approx(exact.energy, rel=1e-6)
    assert state.entropy() == pytest.approx(exact.entropy(), abs=1e-3)
    assert state.correlations().mean == pytest.approx(exact.correlations().mean, abs=1e-3)
    assert state.moments() == pytest.approx(exact.moments(), abs=1e-3)
    with pytest.raises(InputError, match="sdrg"):
        renormalize(chain, "sdrg")


@pytest.mark.parametrize("boundary", ["open", slow("periodic")])
def test_a_charge_is_that_of_the_real_sites(boundary):
    chain = sample(2, 7, boundary)
    z = [on_sites(chain, {i: Z}) for i in range(7)]
    matrix = sum(dense_bonds(chain, 2)) + np.tensordot(chain.couplings["h"], z, 1)
    for charge in range(-7, 8, 2):
        rows = np.flatnonzero(sum(z).diagonal() == charge)
        levels = [*np.linalg.eigvalsh(matrix[rows][:, rows]), np.nan]
        state = renormalize(chain, "exact", charge=charge)
        expected = levels[0], levels[1] - levels[0]
        assert (state.energy, state.gap) == pytest.approx(expected, nan_ok=True)
        assert renormalize(chain, states=4, charge=charge).profile("z").sum() == pytest.approx(
            charge
        )
    with pytest.raises(InputError, match="empty sector"):
        renormalize(chain, charge=9)


@pytest.mark.parametrize("algorithm", [1, 2, 3])
def test_columns_have_their_shapes_even_where_the_further_terms_vanish(algorithm):
    model, method, names = frustrated(2), Method(algorithm, 6), ["entropy", "energy_flow"]
    for far in 0, 0.3:
        values = evaluate(model.sample(7, J=WEAK, K=far, D=0, h=0.1), method, names).values
        shapes = {name: np.shape(value) for name, value in values.items()}
        assert shapes == columns(model, 7, "open", method, names)


def test_the_limits_of_the_distance():
    for model, distance, longest in (xxz(), 5, 4), (xxz(), 0, 4), (xxz(3), 3, 2):
        z = model.operators["Sz"]
        with pytest.raises(InputError, match=f"distance = {distance}: .* from 1 to {longest}"):
            model.bond_term("far", [(z, z)], lambda K: K, distance=distance)
    model.bond_term("far", [(z, z)], lambda K: K, distance=2)
    with pytest.raises(InputError, match="give a multiple of 2"):
        renormalize(model.sample(7, boundary="periodic", J=1, K=1))
