"""Models are their caller's own, chains are fixed, and both can go to other processes."""

import copy
import multiprocessing
import pickle

import numpy as np
import pytest
from chains import KINDS, STRONG, WEAK, chain_of_kind, on_sites, twisted

from mporg_hpc import InputError, ashkin_teller, ising, renormalize, xxz


def test_a_term_added_to_a_built_in_model_stays_with_it():
    for _ in range(3):
        model = xxz(1)
        sz = model.operators["Sz"]
        model.site_term("anisotropy", sz @ sz, lambda D=0.5: D)
        assert renormalize(model.sample(4, J=1), "exact").energy == pytest.approx(
            -3.48493, abs=1e-5
        )
    assert renormalize(xxz(1).sample(4, J=1), "exact").energy == pytest.approx(-4.64575, abs=1e-5)


@pytest.mark.parametrize("build", [ising, ashkin_teller, xxz])
def test_built_in_models_share_only_what_cannot_change(build):
    def draw(model):
        return model.sample(4, **dict.fromkeys({"J", "h", "epsilon"} & model.couplings.keys(), 1))

    model = build()
    before = draw(model)
    name, matrix = next(iter(model.operators.items()))
    matrix *= 2
    model.order_parameter("other", matrix)
    assert "other" in draw(model).operators.orders
    assert "other" not in build().orders.keys() | before.model.orders.keys()
    assert np.array_equal(2 * build().operators[name], matrix)
    assert draw(build()).operators is before.operators  # so no cache of the solvers is missed


@pytest.mark.parametrize(
    "passed", [lambda c: c, copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))]
)
def test_a_chain_cannot_be_changed(passed):
    given = np.ones(4)
    original = ising().sample(4, J=1, h=given)
    chain = passed(original)
    given[:] = 2
    operators = chain.operators
    for array in (
        chain.couplings["h"], chain.site_coefficients, chain.bond_coefficients, operators.site,
        operators.first, operators.orders["m"].matrix,
    ):  # fmt: skip
        with pytest.raises(ValueError, match="read-only"):
            array[:] = 2
    with pytest.raises(TypeError, match=r"model\.sample"):
        chain.couplings["h"] = given
    assert (chain.couplings["h"] == 1).all()
    assert operators == original.operators != xxz().sample(4, J=1).operators


def test_a_coefficient_cannot_change_the_couplings_of_other_terms():
    model = ising()
    model.site_term("careless", np.eye(2), lambda h: np.multiply(h, 0, out=h))
    assert (model.sample(3, J=1, h=2).couplings["h"] == 2).all()


def test_chains_and_states_cross_to_other_processes():
    chains = list(map(chain_of_kind, KINDS))
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        states = pool.map(renormalize, chains)
    for chain, state in zip(chains, states, strict=True):
        here = renormalize(chain)
        assert (state.energy, state.moments()) == (here.energy, here.moments())
        assert np.array_equal(state.entropy(), here.entropy())


def test_a_model_pickles_or_says_why_not():
    for model, couplings, _ in (KINDS[kind] for kind in ("ising", "two colors", "spin 1")):
        drawn = [m.sample(4, **couplings) for m in (model, pickle.loads(pickle.dumps(model)))]
        assert np.array_equal(drawn[0].site_coefficients, drawn[1].site_coefficients)
    with pytest.raises(pickle.PicklingError, match="'exchange' is a lambda"):
        pickle.dumps(twisted())
    arrived = pickle.loads(pickle.dumps(chain_of_kind("complex")))
    with pytest.raises(InputError, match="build the model again"):
        arrived.model.sample(4, J=1, D=1, h=1)


@pytest.mark.parametrize(
    "given",
    [
        {"J1": WEAK, "J2": STRONG, "h1": WEAK, "h2": STRONG, "K": STRONG, "g": WEAK},
        {"J": WEAK, "h": WEAK, "epsilon": 0.3, "h2": STRONG},
        {"J": WEAK, "h": WEAK, "epsilon": 0.3, "J1": STRONG, "g": 0.2},
    ],
)
def test_each_ashkin_teller_coupling_can_stand_alone(given):
    chain = ashkin_teller().sample(3, **given)
    c, o = chain.couplings, chain.model.operators
    terms = [(c.get(f"J{n}", c.get("J")), o[f"z{n}"], 2) for n in (1, 2)]
    terms += [(c.get(f"h{n}", c.get("h")), o[f"x{n}"], 1) for n in (1, 2)]
    terms += [(c["K"] if "K" in c else 0.3 * c["J"], o["z1"] @ o["z2"], 2)]
    terms += [(c["g"] if "g" in c else 0.3 * c["h"], o["x1"] @ o["x2"], 1)]
    matrix = -sum(
        value * on_sites(chain, dict.fromkeys(range(i, i + sites), operator))
        for values, operator, sites in terms
        for i, value in enumerate(values)
    )
    assert renormalize(chain, "exact").energy == pytest.approx(np.linalg.eigvalsh(matrix)[0])


def test_ashkin_teller_names_what_is_missing_and_yields_its_new_names():
    with pytest.raises(InputError, match=r"epsilon \(or g\) is missing"):
        ashkin_teller().sample(3, J=1, h=1, K=1)
    model = ashkin_teller()
    model.site_term("shift", np.eye(4), lambda g: g)
    couplings = {"J": 1, "h": 1, "epsilon": 0.5}
    plain = renormalize(ashkin_teller().sample(3, **couplings), "exact").energy
    assert renormalize(model.sample(3, g=2, **couplings), "exact").energy == pytest.approx(
        plain + 6
    )
