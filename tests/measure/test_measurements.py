import numpy as np
import pytest
from chains import KINDS, STRONG, chain_of_kind, dense_hamiltonian, on_sites
from marks import slow

from mporg_hpc import InputError, ising, renormalize, xxz
from mporg_hpc.method import Method
from mporg_hpc.rg.leaves import leaves
from mporg_hpc.rg.loop import renormalize_blocks
from mporg_hpc.rg.recipe import Recipe
from mporg_hpc.sample import OBSERVABLES, check, columns, evaluate


def expect(chain, vector, factors):
    return np.vdot(vector, on_sites(chain, factors) @ vector)


@pytest.mark.parametrize("boundary", ["open", slow("periodic")])
@pytest.mark.parametrize("kind", KINDS)
def test_every_measurement_matches_the_dense_ground_state(kind, boundary):
    chain = chain_of_kind(kind, boundary=boundary, seed=5)
    length, d = chain.length, chain.model.dimension
    vector = np.linalg.eigh(dense_hamiltonian(chain))[1][:, 0]
    matrix, staggered = chain.operators.orders["m"]
    distances = range(length // 2 + 1 if chain.periodic else length)

    def by_distance(ends, string):
        return [
            np.array([
                expect(chain, vector, {k % length: string for k in range(i + 1, i + r)}
                       | ({i: ends, (i + r) % length: ends} if r else {i: ends @ ends})).real
                for i in range(length if chain.periodic else length - r)
            ])
            for r in distances
        ]  # fmt: skip

    pairs = by_distance(matrix, np.eye(d))
    mean = [(-1) ** (r * staggered) * pairs[r].mean() for r in distances]
    total = sum(on_sites(chain, {i: (-1) ** (i * staggered) * matrix}) for i in range(length))
    weights = [np.linalg.svd(vector.reshape(d**n, -1))[1] ** 2 + 1e-300 for n in range(1, length)]
    random = np.random.default_rng(0)
    a, b = random.standard_normal((2, d, d)) + 1j * random.standard_normal((2, d, d))

    for method in {"states": 3, "stop_at": 12}, {"states": 64}, {"algorithm": "exact"}:
        state = renormalize(chain, **method)
        found = state.correlations()
        assert found.mean == pytest.approx(mean, abs=1e-9)
        assert found.mean_log == pytest.approx([np.log(abs(p)).mean() for p in pairs], abs=1e-6)
        assert state.entropy() == pytest.approx([-w @ np.log(w) for w in weights], abs=1e-8)
        m4 = np.linalg.norm(total @ (total @ vector)) ** 2 / length**4
        assert state.moments()["m4"] == pytest.approx(m4)
        assert state.expectation(a, 1) == pytest.approx(expect(chain, vector, {1: a}))
        assert state.correlation(a, 2, b, 0) == pytest.approx(expect(chain, vector, {2: a, 0: b}))
        two = expect(chain, vector, {1: a, 2: b})
        assert state.expectation(np.kron(a, b), 1) == pytest.approx(two)
        if chain.operators.string:
            strings = [-values.mean() for values in by_distance(*chain.operators.string)]
            assert state.string_order() == pytest.approx(strings, abs=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_a_ring_is_measured_from_site_zero_wherever_its_root_lies(seed):
    chain = xxz(1).sample(8, J=STRONG, boundary="periodic", seed=seed)
    state, exact = renormalize(chain, states=8, stop_at=4, sweeps=0), renormalize(chain, "exact")
    # Merges of two spins keep all nine states, as the last multiplet is whole.
    if max(merge.stop - merge.start for merge in state.merges[:4]) == 2:
        assert state.entropy() == pytest.approx(exact.entropy(), abs=1e-7)
    rough = renormalize(chain, states=4)
    basis = np.eye(3)
    density = [[rough.expectation(np.outer(j, i), 0) for j in basis] for i in basis]
    weights = np.linalg.eigvalsh(density)
    assert rough.entropy()[0] == pytest.approx(-weights @ np.log(weights))
    two = np.eye(9)
    for sites, cut in (0, 1), (6, 5):
        density = [[rough.expectation(np.outer(j, i), sites) for j in two] for i in two]
        weights = np.linalg.eigvalsh(density).clip(1e-300)
        assert rough.entropy()[cut] == pytest.approx(-weights @ np.log(weights), abs=1e-8)


def test_correlations_and_entropy_match_free_fermions_at_64_sites():
    chain = chain_of_kind("ising", 64)
    state, exact = renormalize(chain, states=24, sweeps=5, gap=False), renormalize(chain, "exact")
    assert state.correlations().mean == pytest.approx(exact.correlations().mean, abs=2e-5)
    assert state.correlations().mean_log == pytest.approx(exact.correlations().mean_log, abs=2e-2)
    assert state.entropy() == pytest.approx(exact.entropy(), abs=2e-4)


@pytest.mark.slow
def test_string_order_tells_the_haldane_phase_from_the_dimerized_one():
    haldane, dimerized = (
        renormalize(xxz(1).sample(24, J=1.0, dimerization=d), states=27, sweeps=3, gap=False)
        for d in (0.0, 0.7)
    )
    assert haldane.string_order()[10] > 0.3
    assert abs(dimerized.string_order()[10]) < 0.01


@pytest.mark.parametrize("algorithm", [1, 2, 3])
def test_energy_flow_is_the_ground_energy_of_each_renormalized_chain(algorithm):
    chain, snapshots = chain_of_kind("ising", 9), []
    renormalize_blocks(leaves(chain, 2), False, Recipe.of(Method(algorithm, 2)), snapshots.append)
    expected = []
    for blocks in snapshots:
        matrix, edge = np.zeros((1, 1)), []
        for block in blocks:
            outer, inner = np.eye(len(matrix)), np.eye(len(block.levels))
            matrix = np.kron(matrix, inner) + np.kron(outer, np.diag(block.ground + block.levels))
            matrix += sum(map(np.kron, edge, block.left))
            edge = [np.kron(outer, operator) for operator in block.right]
        expected.append(np.linalg.eigvalsh(matrix)[0])
    state = renormalize(chain, algorithm, 2)
    assert state.energy_flow() == pytest.approx(expected, rel=1e-9)
    assert expected[0] == pytest.approx(renormalize(chain, "exact").energy)
    assert expected[-1] == pytest.approx(state.energy)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize("length", [1, 2, 3, 6])
@pytest.mark.parametrize(
    "method",
    [Method(1, 3), Method(3, 4, sweeps=1), Method(stop_at=2), Method(stop_at=4), Method("exact")],
)
def test_a_sample_fills_the_columns_that_are_promised(method, length, boundary):
    chain = xxz(1).sample(length, J=STRONG, boundary=boundary)
    observables = [o for o in OBSERVABLES if method.renormalizes or o != "energy_flow"]
    check(chain, method, observables)
    found = evaluate(chain, method, observables).values
    shapes = columns(chain.model, length, boundary, method, observables)
    assert {name: np.shape(value) for name, value in found.items()} == shapes


def test_bad_measurements_are_refused():
    chain = ising().sample(6, J=1, h=1)
    state = renormalize(chain)
    for request, message in [
        (lambda: state.expectation("Z", 0), "did you mean 'z'"),
        (lambda: state.expectation("z", 6), "site = 6"),
        (lambda: state.expectation(np.eye(3), 0), "2 x 2"),
        (lambda: state.expectation(np.eye(4), 5), "is the last"),
        (lambda: state.correlations("p"), "no order parameter 'p'"),
        (state.string_order, "integer spin"),
        (renormalize(chain, "sdrg").entropy, "does not give entropy"),
        (lambda: check(chain, Method("sdrg"), ["entropy"]), "remove it"),
        (lambda: check(chain, Method(), ["string_order"]), "integer spin"),
    ]:
        with pytest.raises(InputError, match=message):
            request()
