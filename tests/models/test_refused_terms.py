"""Products and fermions that make no Hamiltonian, and methods that cannot solve them."""

import pickle

import numpy as np
import pytest
from chains import WEAK, X, Y, Z

from mporg_hpc import InputError, Model, renormalize, xxz
from mporg_hpc.method import Method
from mporg_hpc.sample import check

C = np.array([[0, 1], [0, 0]])
N = C.T @ C
HOP = [(C.T, C), (-C, C.T)]


def fermions():
    model = Model(2, charges=[0, 1], parity=[1, -1], operators={"c": C, "mixed": C + N})
    model.bond_term("hopping", HOP, lambda t: -t)
    model.site_term("potential", N, lambda mu=0.3: -mu)
    return model


@pytest.mark.parametrize(
    ("model", "products", "message"),
    [
        (xxz, [(Z, C, Z)], "'new' is not Hermitian"),
        (xxz, [(X, Z, X)], "'new' breaks the declared charge"),
        (xxz, [(Z,) * 6], "'new' has 6 factors: sites of 2 states allow 5"),
        (lambda: xxz(2), [(np.eye(5),) * 5], "allow 4"),
        (xxz, [(Z, Z, Z), (Z, Z)], "differ in length"),
        (xxz, (Z, Z, Z), "a list of tuples"),
        (xxz, [], "a list of tuples"),
        (xxz, [()], "a list of tuples"),
        (xxz, 3, "a list of tuples"),
        (xxz, [(Z, np.eye(3), Z)], "2 x 2"),
        (fermions, [(X, X, X)], "'new' is odd"),
        (fermions, [(X + Z, Z, Z)], "'new' is odd"),
        (fermions, [(X,)], "'new' is odd"),
        (fermions, [(C.T, C), (C, C.T)], "not Hermitian.*anticommute"),
    ],
)
def test_a_bad_product_is_refused_by_name(model, products, message):
    with pytest.raises(InputError, match=message):
        model().product_term("new", products, lambda K: K)


def test_nothing_odd_is_declared():
    model = fermions()
    for declare in [
        lambda: model.site_term("new", X, lambda B: B, breaks_symmetry=True),
        lambda: model.bond_term("new", [(X, Z)], lambda B: B, distance=2, breaks_symmetry=True),
        lambda: model.order_parameter("new", Y),
        lambda: model.string_order(X, Z),
    ]:
        with pytest.raises(InputError, match="is odd"):
            declare()
    assert list(model.couplings) == ["t", "mu"]


@pytest.mark.parametrize("parity", [[0, 1], [1, 1], [1, -1, 1], -1, "+-", [[1], [-1]]], ids=str)
def test_a_parity_is_a_sign_for_each_state(parity):
    with pytest.raises(InputError, match="give 1 or -1 for each of the 2 states"):
        Model(2, parity=parity)


def test_what_a_ring_of_fermions_cannot_do():
    model = fermions()
    ring = model.sample(6, boundary="periodic", t=1)
    for request, message in [
        (lambda: model.sample(1, boundary="periodic", t=1), "too short for the term 'hopping'"),
        (lambda: check(ring, Method("sdrg"), []), "ring of fermions"),
        (lambda: check(ring, Method(), ["energy_flow"]), "open chain"),
        (lambda: check(ring, Method(charge=7), []), "empty sector"),
        (lambda: check(ring, Method(), ["correlations_mixed"]), "even or odd"),
        (lambda: renormalize(ring).correlations("mixed"), "partly even and partly odd"),
    ]:
        with pytest.raises(InputError, match=message):
            request()


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_the_parity_outlasts_every_other_symmetry(boundary):
    broken, plain = fermions(), Model(2, parity=[1, -1])
    plain.bond_term("hopping", HOP, lambda t: -t)
    plain.site_term("potential", N, lambda mu=0.3: -mu)
    for model in broken, plain:
        model.bond_term("pairing", [(C.T, C.T), (-C, C)], lambda D: D, breaks_symmetry=True)
    chain, twin = (m.sample(7, boundary=boundary, t=WEAK, D=0.4) for m in (broken, plain))
    energies = sorted(renormalize(twin, "exact", charge=q).energy for q in (0, 1))
    for algorithm, sectors in (1, True), (2, False), (3, True):
        state = pickle.loads(pickle.dumps(renormalize(chain, algorithm, 128, sectors=sectors)))
        assert (state.energy, state.gap) == pytest.approx((energies[0], energies[1] - energies[0]))
        assert state.entropy() == pytest.approx(renormalize(twin, "exact").entropy())
    with pytest.raises(InputError, match="a term breaks that symmetry"):
        renormalize(chain, charge=1)
