"""One suite for every eigensolver and both kinds of kernel, against the full dense matrix."""

import os
import subprocess
import sys

import numpy as np
import pytest
from chains import STRONG, WEAK, chain_of_kind
from marks import slow

from mporg_hpc import InputError, ashkin_teller, ising, renormalize, xxz
from mporg_hpc.linalg import kernels, solvers
from mporg_hpc.linalg.kernels import portable
from mporg_hpc.linalg.sectors import Leg, Sectors, fuse
from mporg_hpc.linalg.solvers import petsc
from mporg_hpc.linalg.solvers.chebyshev import IterativeSpectrum
from mporg_hpc.linalg.solvers.lapack import FullSpectrum, PartialSpectrum
from mporg_hpc.linalg.solvers.petsc import PetscSpectrum
from mporg_hpc.rg.block import pair_hamiltonian
from mporg_hpc.rg.leaves import leaves

SOLVERS = [
    FullSpectrum,
    IterativeSpectrum,
    pytest.param(PartialSpectrum, marks=pytest.mark.compiled),
    pytest.param(PetscSpectrum, marks=pytest.mark.petsc),
]
# name: (chain, states of a block, whether to use sectors)
PAIRS = {
    "ising": (ising().sample(10, J=WEAK, h=WEAK), 32, True),
    "ring in a field": (ising().sample(8, J=WEAK, h=WEAK, B=0.1, boundary="periodic"), 16, True),
    "strong disorder": (ising().sample(10, J={"power": 8}, h={"power": 8}), 32, True),
    "free spins": (ising().sample(8, J=0, h=1), 16, False),
    "equal colors": (ashkin_teller(2).sample(4, J=1, h=1, epsilon=0), 16, False),
    "four colors": (ashkin_teller(4).sample(2, J=1, h=0.5, epsilon=1), 16, False),
    "ferromagnet": (xxz().sample(8, J=-1), 16, False),
    "spin 1": (xxz(1).sample(6, J=STRONG), 27, True),
    "tiny": (ising().sample(2, J=1, h=0.3), 2, True),
}


def pair_and_matrix(chain, states, sectors):
    a, b = leaves(chain, states, sectors)
    matrix = np.diag(np.add.outer(a.levels, b.levels).ravel())
    matrix = matrix + sum(map(np.kron, a.right, b.left)) + sum(map(np.kron, a.left, b.right))
    return pair_hamiltonian(a, b, closed=True), matrix


@pytest.mark.parametrize("name", PAIRS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_lowest_levels_with_every_degenerate_copy(solver, name):
    pair, matrix = pair_and_matrix(*PAIRS[name])
    exact, spectrum = np.linalg.eigvalsh(matrix), solver(pair)
    for count in 1, 9, 20:
        levels, sectors = spectrum.lowest(count)
        assert levels == pytest.approx(exact[:count], abs=1e-12 * pair.scale)
        u = spectrum.vectors(tuple(np.bincount(sectors, minlength=len(pair.dims)).tolist()))
        by_sector = np.array(levels)[np.argsort(sectors, kind="stable")]
        np.testing.assert_allclose(u.T @ u, np.eye(len(levels)), atol=1e-12)
        np.testing.assert_allclose(matrix @ u, u * by_sector, atol=1e-11 * pair.scale)


@pytest.mark.compiled
@pytest.mark.parametrize("size", [1, 2, 3, 8, 9, 17, 48, 49, 130])
def test_the_compiled_eigensolver_on_graded_and_degenerate_matrices(size):
    random = np.random.default_rng(size)
    sectors = Sectors(((),), ())
    legs = Leg(sectors, (size,)), Leg(sectors, (1,))
    for trial in range(40):
        grades = np.exp(-random.uniform(0, [0, 10, 40, 400][trial % 4], size))
        matrix = random.standard_normal((size, size)) * (random.random((size, size)) < trial / 30)
        matrix = (matrix + matrix.T) * np.outer(grades, grades)
        if trial % 5 == 0:  # few distinct levels, split by nothing or by little
            basis = np.linalg.qr(random.standard_normal((size, size)))[0]
            matrix = basis * random.integers(3, size=size) @ basis.T + matrix * 10.0 ** (trial - 40)
            matrix = (matrix + matrix.T) / 2
        bond = 0, 1, matrix[None], np.ones((1, 1, 1))
        zeros = np.zeros(size), np.zeros(1)
        pair = kernels.compiled.Hamiltonian(fuse(sectors, sectors), legs, zeros, (bond,))
        spectrum, count = PartialSpectrum(pair), min(size, 20)
        levels, u = spectrum.lowest(count)[0], spectrum.vectors((count,))
        assert levels == pytest.approx(np.linalg.eigvalsh(matrix)[:count], abs=1e-14 * pair.scale)
        np.testing.assert_allclose(u.T @ u, np.eye(count), atol=1e-12)
        np.testing.assert_allclose(matrix @ u, u * levels, rtol=0, atol=1e-13 * pair.scale)


@pytest.mark.compiled
@pytest.mark.parametrize("name", ["ising", "spin 1", "tiny", "four colors"])
@pytest.mark.parametrize("states", [2, 9, 40], ids=["sectors ignored", "few", "in pieces"])
def test_the_projector_kernel(name, states):
    chain, leaf_states, _ = PAIRS[name]
    a, b = leaves(chain, leaf_states)
    pair = pair_hamiltonian(a, b)
    spectrum = FullSpectrum(pair)
    sizes = np.bincount(spectrum.lowest(states)[1], minlength=len(pair.dims)).tolist()
    given = spectrum.vectors(sizes), a.leg, b.leg, Leg(pair.sectors, tuple(sizes))
    compiled, defined = kernels.compiled.Projector(*given), portable.Projector(*given)
    random = np.random.default_rng(states)
    powers = [random.standard_normal((2, 4, *[len(block.levels)] * 2)) for block in (a, b)]
    np.testing.assert_allclose(compiled.moments(*powers), defined.moments(*powers), atol=1e-11)
    for side, stack in enumerate([a.right, b.left]):
        found = compiled.one_side(side, stack)
        np.testing.assert_allclose(found, defined.one_side(side, stack), atol=1e-13)
        allowed = portable.Projector(abs(given[0]), *given[1:]).one_side(side, abs(stack))
        assert not found[allowed == 0].any()


@pytest.fixture(params=["numpy", pytest.param("compiled", marks=pytest.mark.compiled)])
def either_kernel(request, monkeypatch):
    if request.param == "numpy":
        monkeypatch.setattr(kernels, "compiled", None)


@pytest.mark.parametrize("name", PAIRS)
def test_the_hamiltonian_kernel(either_kernel, name):
    pair, matrix = pair_and_matrix(*PAIRS[name])
    levels, random = np.linalg.eigvalsh(matrix), np.random.default_rng(0)
    assert abs(levels).max() <= pair.scale * (1 + 1e-12)
    assert solvers.ground_energy(pair) == pytest.approx(levels[0], rel=1e-5, abs=1e-13)
    for sector, dim in enumerate(pair.dims):
        part = matrix[np.ix_(pair.rows(sector), pair.rows(sector))]
        np.testing.assert_allclose(pair.dense(sector), part, atol=1e-13)
        np.testing.assert_allclose(pair.diagonal(sector), part.diagonal(), atol=1e-13)
        for width in 1, 2, 3, 5, 7, 8, 9, 15, 16, 17, 31, 70:  # every remainder of the tiles
            x, y = random.standard_normal((2, dim, width))
            expected = 3 * (part @ x - 0.5 * x) - y
            np.testing.assert_allclose(pair.apply(sector, x, 0.5, 3, y), expected, atol=1e-11)


def test_minimizing_against_the_ground_state_gives_the_next_level(either_kernel):
    pair, _ = pair_and_matrix(*PAIRS["ising"])
    levels, vectors = np.linalg.eigh(pair.dense(0))
    x = np.ones(pair.dims[0])
    assert pair.minimize(0, x, 80, 1e-9, vectors[:, 0].copy()) == pytest.approx(levels[1])
    assert abs(x @ vectors[:, 1]) == pytest.approx(1)


def test_the_iteration_serves_complex_models():
    pair, matrix = pair_and_matrix(chain_of_kind("complex", 10), 32, False)
    assert IterativeSpectrum(pair).lowest(12)[0] == pytest.approx(np.linalg.eigvalsh(matrix)[:12])


def run_with_options(options, code):
    prelude = "from mporg_hpc import *\nchain = ising().sample(16, J={'uniform': [1, 2]}, h=2)\n"
    return subprocess.run(
        [sys.executable, "-c", prelude + code],
        env=os.environ | {"PETSC_OPTIONS": options},
        capture_output=True,
        text=True,
    )


@pytest.mark.petsc
@pytest.mark.parametrize(
    "own", ["", slow(" -mporg_resolvent_pc_type none"), slow(" -mporg_resolvent_pc_type lu")]
)
def test_petsc_options_reach_the_solvers(own):
    done = run_with_options(
        "-mporg_eps_view -mporg_resolvent_ksp_view -mporg_resolvent_ksp_type lgmres" + own,
        "one, other = (renormalize(chain, 3, 4, solver=s).energy for s in ('petsc', 'lapack'))\n"
        "assert abs(one / other - 1) < 1e-9",
    )
    assert "type: sinvert" in done.stdout
    assert "type: lgmres" in done.stdout
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
@pytest.mark.petsc
@pytest.mark.mpi
def test_one_rank_can_use_petsc_while_the_others_do_not():
    code = (
        "from mpi4py import MPI\nfrom mporg_hpc import *\n"
        "if MPI.COMM_WORLD.rank: renormalize(ising().sample(8, J=1, h=2), 3, 2, solver='petsc')\n"
        "MPI.COMM_WORLD.barrier()"
    )
    command = ["mpiexec", "-n", "2", "--timeout", "60", sys.executable, "-c", code]
    assert subprocess.run(command, env=os.environ).returncode == 0


@pytest.mark.petsc
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-mporg_eps_max_it 1 -mporg_eps_tol 1e-30", "SLEPc converged"),
        slow("-mporg_eps_tol 0.1", "SLEPc's eigenvectors have a residual"),
        slow("-mporg_resolvent_pc_type none -mporg_resolvent_ksp_max_it 1", "did not converge"),
        ("-mporg_resolvent_ksp_rtol 0.1", "too large a residual"),
        slow("-mporg_resolvent_pc_type none -mporg_resolvent_ksp_rtol 0.1", "too large a residual"),
    ],
)
def test_a_failure_of_petsc_is_an_error(options, message):
    done = run_with_options(options, "renormalize(chain, 3, 16, solver='petsc')")
    assert "NumericalError" in done.stderr
    assert message in done.stderr


@pytest.mark.petsc
@pytest.mark.parametrize("own", ["", slow(" -mporg_resolvent_pc_type lu")])
def test_petsc_objects_are_all_destroyed(own):
    done = run_with_options("-objects_dump" + own, "renormalize(chain, 3, 4, solver='petsc')")
    assert done.returncode == 0
    assert "never freed" not in done.stdout + done.stderr


def test_asking_for_a_missing_petsc_is_an_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    monkeypatch.setattr(petsc, "_libraries", petsc._libraries.__wrapped__)
    with pytest.raises(InputError, match="needs petsc4py"):
        renormalize(chain_of_kind("ising"), solver="petsc")
