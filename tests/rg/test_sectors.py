"""Fixed charges, single sites, and cuts through multiplets."""

import itertools
import json
import math
import pickle

import numpy as np
import pytest
from chains import KINDS, STRONG, WEAK, chain_of_kind, dense_hamiltonian, twisted

from mporg_hpc import Flag, InputError, Model, ashkin_teller, ising, renormalize, xxz
from mporg_hpc.method import Method


def sector_levels(chain):
    """The levels of each sector, from the dense matrix."""
    operators, matrix = chain.operators, dense_hamiltonian(chain)
    labels = np.array([sum(q) for q in itertools.product(operators.charges, repeat=chain.length)])
    labels %= np.array([modulus or 1000 for modulus in operators.moduli])
    for label in np.unique(labels, axis=0):
        rows = (labels == label).all(axis=1)
        charge = tuple(int(q - 1000 * (q > 500)) for q in label)
        yield charge, np.linalg.eigvalsh(matrix[rows][:, rows])


def ladder():
    """Two XX chains, coupled along z: there are two U(1) charges."""
    up, z, one = np.array([[0, 1], [0, 0]]), np.diag([1, -1]), np.eye(2)
    model = Model(4, charges=list(itertools.product((1, 0), repeat=2)))
    raising = np.kron(up, one), np.kron(one, up)
    model.bond_term("hop", [p for a in raising for p in ((a, a.T), (a.T, a))], lambda J: J)
    model.site_term("rung", np.kron(z, z), lambda U: U)
    return model


CHAINS = {
    "ising": chain_of_kind("ising", 7),
    "ising ring": chain_of_kind("ising", 6, boundary="periodic"),
    "two colors": chain_of_kind("two colors", 4),
    "xxz": chain_of_kind("xxz", 8),
    "xx ring": xxz().sample(7, J=WEAK, delta=0, h=STRONG, boundary="periodic"),
    "spin 1": chain_of_kind("spin 1", 5),
    "complex": twisted().sample(6, J=WEAK, D=STRONG, h=STRONG),
    "ladder": ladder().sample(4, J=WEAK, U=0.3),
}


@pytest.mark.parametrize("name", CHAINS)
def test_every_sector_is_reached(name):
    chain = CHAINS[name]
    for charge, levels in sector_levels(chain):
        gap = levels[1] - levels[0] if len(levels) > 1 else 0
        for method in {"algorithm": "exact"}, {"stop_at": 8, "states": 2}:
            state = renormalize(chain, charge=charge, **method)
            assert (state.energy, np.nan_to_num(state.gap)) == pytest.approx((levels[0], gap))
        for algorithm in 1, 2, 3:
            state = renormalize(chain, algorithm, 3, charge=charge)
            assert state._root.leg.labels().tolist() == [list(charge)]
            assert state.energy >= levels[0] - 1e-11 or algorithm == 3


@pytest.mark.parametrize("charge", [2, -20, 40, 58])
@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_far_sectors_of_long_chains_are_accurate(charge, boundary):
    chain = xxz().sample(60, J=STRONG, delta=0, boundary=boundary)
    state = renormalize(chain, states=16, charge=charge)
    assert 2 * sum(state.expectation("Sz", i) for i in range(60)) == pytest.approx(charge)
    assert state.energy == pytest.approx(
        renormalize(chain, "exact", charge=charge).energy, rel=0.03
    )


@pytest.mark.parametrize("charge", [0, 14, -36])
def test_a_ferromagnet_of_fixed_charge_has_one_domain_wall(charge):
    # The wall of a long chain costs sqrt(delta^2 - 1) / 2.
    state = renormalize(xxz().sample(60, J=-1, delta=3), charge=charge)
    assert state.energy + 59 * 3 / 4 == pytest.approx(math.sqrt(8) / 2, rel=0.07)


@pytest.mark.parametrize(
    ("chain", "method", "message"),
    [
        (xxz().sample(8, J=1), {"charge": 1}, "empty sector"),
        (xxz().sample(8, J=1), {"charge": 10, "algorithm": "exact"}, "empty sector"),
        (xxz().sample(8, J=1), {"charge": 0.5}, "whole number"),
        (xxz().sample(8, J=1), {"charge": True}, "whole number"),
        (xxz().sample(8, J=1), {"charge": 0, "sectors": False}, "needs sectors"),
        (chain_of_kind("ising"), {"charge": 0, "algorithm": "sdrg"}, "needs sectors"),
        (chain_of_kind("ising in a field"), {"charge": 0}, "conserves none"),
        (chain_of_kind("two colors"), {"charge": 0}, '"0,0"'),
        (chain_of_kind("ising"), {"group_sites": 0}, "true or false"),
    ],
)
def test_impossible_charges_are_refused(chain, method, message):
    with pytest.raises(InputError, match=message):
        renormalize(chain, **method)


@pytest.mark.parametrize("spelling", [(0, 1), [0, 1.0], "0,1", "(0, 1)", "0 1"])
def test_several_charges_survive_json(spelling):
    method = Method(charge=json.loads(json.dumps(Method(charge=spelling).charge)))
    assert (method.charge, method.charges) == ("0,1", (0, 1))


@pytest.mark.parametrize("algorithm", [1, 2, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_single_sites_take_one_merge_a_bond(kind, algorithm):
    chain = chain_of_kind(kind)
    state = renormalize(chain, algorithm, 16, group_sites=False)
    assert len(state.merges) == chain.length - 1
    assert state.energy == pytest.approx(renormalize(chain, "exact").energy, rel=0.03)


def test_the_cut_rule_orders_whole_pairs_by_their_spectra():
    J = np.random.default_rng(0).uniform(size=39)
    method = Method(1, gap_rule="cut", group_sites=False)
    state, mirrored = (renormalize(xxz().sample(40, J=bonds), method) for bonds in (J, J[::-1]))
    assert state.merges[0].start == J.argmax()
    assert state.energy == pytest.approx(mirrored.energy, rel=1e-12)
    assert (
        state.energy < 1.005 * renormalize(xxz().sample(40, J=J), method, group_sites=True).energy
    )


@pytest.mark.parametrize("states", [5, 7, 9, 15, 31])
def test_a_cut_does_not_split_a_doublet(states):
    chain = ising().sample(16, J=1, h=0.4)
    expected = renormalize(chain, "exact").gap
    assert math.log(renormalize(chain, states=states).gap / expected) == pytest.approx(0, abs=0.7)


@pytest.mark.parametrize("states", [6, 8, 15])
def test_a_cut_does_not_split_a_quartet(states):
    chain = ashkin_teller(2).sample(16, J=WEAK, h=0.2, epsilon=0)
    expected = renormalize(ising().sample(16, J=WEAK, h=0.2), "exact").gap
    gap = renormalize(chain, states=states, precision="high").gap
    assert math.log(gap / expected) == pytest.approx(0, abs=0.7)


@pytest.mark.parametrize("offset", [0, 1e6])
@pytest.mark.parametrize(
    "method",
    [{"states": 9, "stop_at": 3, "precision": "double"}, {"states": 27}, {"algorithm": "exact"}],
    ids=str,
)
def test_rounding_is_no_gap_whatever_the_energy(method, offset):
    spin = [xxz(1).operators[name] for name in ("Sx", "Sy", "Sz")]
    projector = [(a / 2, a) for a in spin] + [(a @ b / 6, a @ b) for a in spin for b in spin]
    model = Model(3, charges=[2, 0, -2])
    model.bond_term("AKLT", [*projector, (np.eye(3) / 3, np.eye(3))], lambda J: J)
    model.site_term("offset", np.eye(3), lambda c: c)
    state = renormalize(model.sample(6, J=1, c=offset), **method)
    assert state.energy == pytest.approx(6 * offset, abs=1e-8)
    assert math.isnan(state.gap)
    assert state.flags == Flag.GAP_UNRESOLVED | Flag.STATE_UNRESOLVED


@pytest.mark.parametrize("algorithm", [1, 2, "exact", "sdrg"])
def test_states_pickle_however_deep_their_tree(algorithm):
    # Falling couplings make the tree a comb.
    length = 1200 if algorithm in (1, 2) else 9
    falling = 0.999 ** np.arange(length)
    state = renormalize(ising().sample(length, J=falling[1:], h=0.5 * falling), algorithm, 2)
    if algorithm != "sdrg":
        state.expectation("x", 0)
    copy = pickle.loads(pickle.dumps(state))
    assert (copy.energy, copy.moments()) == (state.energy, state.moments())
