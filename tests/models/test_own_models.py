import functools
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from chains import STRONG, X, Y, Z

from mporg_hpc import InputError, Model, load, renormalize
from mporg_hpc.models import find_model

ROOT = Path(__file__).parents[2]


def potts():
    return find_model("potts.py:potts", ROOT / "jobs").build()


def potts_levels(J, h):
    """In the basis where the exchange is diagonal, which the model does not use."""
    length = len(h)
    spins = np.indices([3] * length).reshape(length, -1)
    matrix = np.diag(-sum(J[i] * (3 * (spins[i] == spins[i + 1]) - 1) for i in range(length - 1)))
    for i in range(length):
        factors = np.eye(3**i), np.ones((3, 3)) - np.eye(3), np.eye(3 ** (length - i - 1))
        matrix -= h[i] * functools.reduce(np.kron, factors)
    return np.linalg.eigvalsh(matrix)


def test_the_potts_chain_of_the_docs():
    chain = potts().sample(6, J=STRONG, h=0.4)
    levels = potts_levels(**chain.couplings)
    state = renormalize(chain, states=9, sweeps=3)
    assert (state.energy, state.gap) == pytest.approx((levels[0], levels[1] - levels[0]))
    assert (ROOT / "jobs/potts.py").read_text() in (ROOT / "docs/models.md").read_text()


@pytest.mark.slow
@pytest.mark.mpi
def test_it_runs_from_a_job_file_under_mpi(tmp_path):
    command = [sys.executable, "-m", "mporg_hpc", "run", ROOT / "jobs/potts.toml"]
    output = tmp_path / "potts.h5"
    subprocess.run(
        ["mpiexec", "-n", "2", *command, "-o", output, "--set", "run.samples=3"],
        check=True,
        env=os.environ,
    )
    for point in load(output).points:
        chain = potts().sample(
            point.parameters["length"], seed=1, index=2, J=STRONG, h=point.parameters["h"]
        )
        assert point["energy"][2] == pytest.approx(renormalize(chain, states=9).energy, rel=1e-12)


RAISE = (X + 1j * Y) / 2


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda m: m.site_term("pump", RAISE, lambda g: g), "'pump' is not Hermitian"),
        (lambda m: m.bond_term("hop", [(RAISE, RAISE.T)], lambda t: t), "'hop' is not Hermitian"),
        (lambda m: m.site_term("tilt", X, lambda g: g), "'tilt' breaks the declared charge"),
        (lambda m: m.bond_term("xx", [(X, X)], lambda J: J), "'xx' breaks the declared charge"),
        (lambda m: m.site_term("big", np.eye(3), lambda g: g), "'big': give a 2 x 2 matrix"),
        (lambda m: m.site_term("plain", Z, 1.0), "'plain': give its coefficient as a function"),
        (lambda m: m.bond_term("flat", [Z, Z], lambda J: J), "'flat': give a list of pairs"),
        (lambda m: m.site_term("size", Z, lambda length: length), "rename that coupling"),
        (
            lambda m: (m.site_term("scalar", Z, lambda g: math.exp(g)), m.sample(3, g=1)),
            "'scalar': its coefficient failed",
        ),
        (lambda m: m.order_parameter("m", RAISE), "'m' is not Hermitian"),
        (lambda m: m.order_parameter("\u03bc", Z), "ASCII letters"),
    ],
)
def test_a_wrong_term_is_refused_by_name(add, message):
    with pytest.raises(InputError, match=message):
        add(Model(2, charges=[1, -1]))


def test_a_model_needs_no_charges_site_terms_or_order_parameter():
    model = Model(2)
    model.bond_term("compass", [(X, X), (0.5 * Y, Y)], lambda J: J)
    chain = model.sample(10, J=STRONG)
    state = renormalize(chain, states=12, sweeps=4)
    assert state.energy == pytest.approx(renormalize(chain, "exact").energy, rel=1e-4)
    assert state.moments() == {}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("isnig", "did you mean 'ising'"),
        ("absent.py:model", "cannot load absent.py"),
        ("potts.py:pots", "defines no function 'pots'"),
    ],
)
def test_an_unknown_model_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        find_model(name, ROOT / "jobs")
