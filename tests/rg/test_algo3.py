import numpy as np
import pytest
from chains import STRONG, WEAK, chain_of_kind
from marks import slow
from reference import values_of

from mporg_hpc import Flag, ashkin_teller, ising, renormalize
from mporg_hpc.linalg import solvers
from mporg_hpc.linalg.solvers.resolvent import Discarded
from mporg_hpc.method import Method
from mporg_hpc.rg.block import merged, pair_hamiltonian
from mporg_hpc.rg.effective import with_effective_channels
from mporg_hpc.rg.leaves import leaves
from mporg_hpc.rg.loop import renormalize_blocks
from mporg_hpc.rg.recipe import Recipe
from mporg_hpc.rg.truncation import truncate


def merge_with_channels(before, a, b, after, states, solver, z):
    pair = pair_hamiltonian(a, b)
    spectrum = solvers.spectrum_for(pair, solver, states)
    kept = truncate(pair, spectrum, states)
    block = merged(a, b, pair, kept.sizes, kept.levels, spectrum.vectors(kept.sizes))
    backend = solvers.resolvent_for(pair, solver)
    return with_effective_channels(before, block, after, pair, kept, backend, z, 100)


def bond(a, b, channels=slice(None)):
    return sum(map(np.kron, a.right[channels], b.left[channels]))


# z, as a part of the way from the ground level to the first discarded one
PLACES = {"far below": -3, "among the kept": 0.7, "at a pole": 1 - 1e-4, "past it": 1.2345}
KINDS = ["ising", "ising in a field", "two colors", "xxz"]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("solver", "kind"),
    [("lapack", kind) for kind in [*KINDS, "complex"]]
    + [pytest.param("petsc", kind, marks=pytest.mark.petsc) for kind in KINDS],
)
def test_x_and_y_are_the_second_order_sums(solver, kind, place):
    sites = 1 if kind == "two colors" else 2
    bonds = np.linspace(0.8, 1.3, 4 * sites - 1)
    bonds[[sites - 1, -sites]] = 0.01, 0.02
    before, a, b, after = leaves(chain_of_kind(kind, 4 * sites, J=bonds), 4)
    one = np.eye(4)
    pair = np.kron(np.diag(a.levels), one) + np.kron(one, np.diag(b.levels)) + bond(a, b)
    levels, states = np.linalg.eigh(pair)
    kept = len(merge_with_channels(before, a, b, after, 4, "lapack", -9.0)[1].levels)
    z = levels[0] + PLACES[place] * (levels[kept] - levels[0])
    new_before, block, new_after = merge_with_channels(before, a, b, after, 4, solver, z)

    def second_order(inner):
        amplitudes = states.conj().T @ inner @ block.isometry
        return sum(
            np.outer(amplitudes[j].conj(), amplitudes[j]) / (z - levels[j]) for j in range(kept, 16)
        )

    generated = slice(len(a.left), None)
    x = sum(
        np.kron(outer.conj().T @ outer, second_order(np.kron(inner, one)))
        for outer, inner in zip(before.right, a.left, strict=True)
    )
    y = sum(
        np.kron(second_order(np.kron(one, inner)), outer.conj().T @ outer)
        for inner, outer in zip(b.right, after.left, strict=True)
    )
    assert min(abs(x).max(), abs(y).max()) > 1e-7
    np.testing.assert_allclose(bond(new_before, block, generated), x, atol=1e-10 * abs(x).max())
    np.testing.assert_allclose(bond(block, new_after, generated), y, atol=1e-10 * abs(y).max())


@pytest.mark.petsc
@pytest.mark.parametrize("algorithm", [1, 2, 3])
@pytest.mark.parametrize(
    ("model", "couplings", "states"),
    [
        (ising(), {"J": WEAK, "h": WEAK}, 8),
        (ising(), {"J": WEAK, "h": WEAK, "B": 1e-4, "boundary": "periodic"}, 4),
        (ising(), {"J": 1, "h": 1.5}, 8),
        (ashkin_teller(2), {"J": STRONG, "h": 0.5, "epsilon": 0.5}, 8),
        (ashkin_teller(2), {"J": STRONG, "h": 0.5, "epsilon": 0}, 16),
        (ashkin_teller(2), {"J": 1, "h": 1.5, "epsilon": 1}, 8),
        (ashkin_teller(3), {"J": STRONG, "h": 0.5, "epsilon": 2}, 8),
        (ashkin_teller(3), {"J": 1, "h": 1.5, "epsilon": 0}, 16),
    ],
)
def test_petsc_agrees_with_lapack(model, couplings, states, algorithm):
    chain = model.sample(12, **couplings)
    petsc, lapack = (renormalize(chain, algorithm, states, solver=s) for s in ("petsc", "lapack"))
    assert values_of(petsc) == pytest.approx(values_of(lapack), rel=1e-8)
    assert (petsc.details["petsc_merges"], lapack.details["petsc_merges"]) == (len(petsc.merges), 0)


@pytest.mark.petsc
@pytest.mark.parametrize(("kind", "length"), [slow("ising", 24), ("two colors", 12)])
def test_auto_takes_petsc_at_64_states_and_agrees_with_lapack(kind, length):
    chain = chain_of_kind(kind, length)
    auto, lapack = (renormalize(chain, 3, 64, solver=s) for s in ("auto", "lapack"))
    assert values_of(auto) == pytest.approx(values_of(lapack), rel=1e-8)
    assert (auto.details["petsc_merges"], lapack.details["petsc_merges"]) == (2, 0)


@pytest.mark.petsc
@pytest.mark.parametrize(("z", "factorized"), [(-3.0, False), (30.0, True)])
def test_petsc_forms_the_matrix_only_once_z_reaches_a_pole(monkeypatch, z, factorized):
    formed, dense = [], Discarded.dense
    monkeypatch.setattr(Discarded, "dense", lambda *given: formed.append(1) or dense(*given))
    merge_with_channels(*leaves(chain_of_kind("ising", 12), 8), 8, "petsc", z)
    assert bool(formed) == factorized


@pytest.mark.petsc
def test_petsc_solves_for_a_very_weak_channel():
    blocks = leaves(chain_of_kind("ising in a field", 8, J=[1, 1e-70, 1, 1, 1, 1, 1]), 4)
    petsc, lapack = (merge_with_channels(*blocks, 4, s, -3.0)[1] for s in ("petsc", "lapack"))
    np.testing.assert_allclose(abs(petsc.left[1]), abs(lapack.left[1]), rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("field", "percent"), [([0.3, 0.4], 0.5), ([2.5, 3], -0.8)])
def test_mean_deviation_at_two_states_is_the_papers(field, percent):
    deviations = []
    for index in range(60):
        couplings = {"J": WEAK, "h": {"uniform": field}, "index": index}
        exact = renormalize(ising().sample(32, **couplings), "exact").energy
        energy = renormalize(ising().sample(32, **couplings), 3, 2).energy
        deviations.append(100 * (energy - exact) / abs(exact))
    assert np.mean(deviations) == pytest.approx(percent, abs=0.2)


@pytest.mark.parametrize(("kind", "limit", "most"), [("ising", None, 8), ("ising", 3, 3),
                                                    ("two colors", None, 24)])  # fmt: skip
def test_bonds_grow_up_to_max_channels(kind, limit, most):
    counts = []
    method = Method(3, 4, max_channels=limit)
    blocks = leaves(chain_of_kind(kind, 40), 4)
    renormalize_blocks(
        blocks, False, Recipe.of(method), lambda now: counts.extend(len(b.left) for b in now)
    )
    assert max(counts) == most


def test_one_channel_is_algo2():
    chain = chain_of_kind("ising", 40)
    assert renormalize(chain, 3, 4, max_channels=1).energy == renormalize(chain, 2, 4).energy


def test_samples_that_overshoot_are_flagged():
    errors = {True: [], False: []}
    for index in range(40):
        chain = chain_of_kind("ising", 32, index=index)
        state = renormalize(chain, 3, 2)
        error = abs(state.energy / renormalize(chain, "exact").energy - 1)
        errors[Flag.NEAR_POLE in state.flags].append(error)
    assert max(errors[False]) < 0.02 < 0.1 < max(errors[True])
    ordered = ising().sample(240, J=WEAK, h={"uniform": [0.3, 0.4]})
    assert Flag.NEAR_POLE not in renormalize(ordered, 3, 4).flags
