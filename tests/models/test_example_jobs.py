"""The jobs of fermions and of entanglement, from the command line, against dense matrices."""

import functools
import sys
from pathlib import Path

import numpy as np
import pytest
from chains import STRONG, X, Y, Z, dense_hamiltonian
from launch import execute

from mporg_hpc import load, xxz
from mporg_hpc.models import find_model

JOBS = Path(__file__).parents[2] / "jobs"


def points(name, folder, *settings):
    command = [sys.executable, "-m", "mporg_hpc", "run", JOBS / name, "-o", folder / "out.h5"]
    done = execute(command + [f"--set={setting}" for setting in ("run.samples=2", *settings)])
    assert done.returncode == 0, done.stderr
    return load(folder / "out.h5").points


def majoranas(length):
    def placed(i, matrix):
        return functools.reduce(np.kron, [Z] * i + [matrix] + [np.eye(2)] * (length - 1 - i))

    return [placed(i, matrix) for i in range(length) for matrix in (X, Y)]


def test_the_t_v_ring(tmp_path):
    row = majoranas(8)
    c = [(a + 1j * b).real / 2 for a, b in zip(row[::2], row[1::2], strict=True)]
    n = [own.T @ own for own in c]
    half = np.flatnonzero(sum(n).diagonal() == 4)
    model = find_model("fermions.py:t_v", JOBS).build()
    for point in points("t-v.toml", tmp_path, "model.length=8", "method.charge=4"):
        V, mu = point.parameters["V"], {"uniform": [-3, 3]}
        mu = model.sample(8, index=1, boundary="periodic", t=1, V=V, mu=mu).couplings["mu"]
        hops = sum(c[i - 1].T @ c[i] for i in range(8))
        matrix = sum(V * n[i - 1] @ n[i] - (V + mu[i]) * n[i] for i in range(8)) - hops - hops.T
        levels, vectors = np.linalg.eigh(matrix[np.ix_(half, half)])
        psi = np.zeros(256)
        psi[half] = vectors[:, 0]
        assert point["energy"][1] == pytest.approx(levels[0] + 2 * V)
        assert point["profile_n"][1] == pytest.approx([psi @ own @ psi for own in n], abs=1e-4)
        green = [np.mean([(c[i - r] @ psi) @ (c[i] @ psi) for i in range(8)]) for r in range(5)]
        assert point["correlation_c"][1] == pytest.approx(green, abs=1e-4)
        purity = (np.linalg.svd(psi.reshape(16, 16))[1] ** 4).sum()
        assert point["renyi_2"][1, 3] == pytest.approx(-np.log(purity), abs=1e-4)


def test_the_majorana_chain(tmp_path):
    row, weak = majoranas(7), {"uniform": [0.5, 1.5]}
    model = find_model("fermions.py:majorana", JOBS).build()
    for point in points("majorana.toml", tmp_path, "model.length=7"):
        drawn = model.sample(7, h=weak, J=weak, g=0).couplings
        hops = np.insert(drawn["h"], range(1, 7), drawn["J"])
        matrix = sum(1j * t * row[k] @ row[k + 1] for k, t in enumerate(hops))
        matrix += point.parameters["g"] * sum(
            np.linalg.multi_dot(row[k : k + 4]) for k in range(11)
        )
        levels = np.linalg.eigvalsh(matrix)
        assert point["energy"][0] == pytest.approx(levels[0])
        assert point["gap"][0] == pytest.approx(levels[1] - levels[0], rel=1e-4)


def test_mutual_information_and_negativity(tmp_path):
    (point,) = points("entanglement.toml", tmp_path, "model.length=8")
    for index in range(2):
        matrix = dense_hamiltonian(xxz().sample(8, index=index, J=STRONG))
        psi = np.linalg.eigh(matrix)[1][:, 0].reshape(2, 4, 4, 4, 2)
        both = np.einsum("lambr,lcmdr->abcd", psi, psi)

        def entropy(rho):
            weights = np.linalg.eigvalsh(rho).clip(1e-300)
            return -weights @ np.log(weights)

        parts = entropy(np.einsum("abcb->ac", both)) + entropy(np.einsum("abad->bd", both))
        information = parts - entropy(both.reshape(16, 16))
        assert point["mutual_information"][index] == pytest.approx(information, abs=1e-4)
        norm = np.linalg.norm(np.einsum("abcd->cbad", both).reshape(16, 16), "nuc")
        assert point["negativity"][index] == pytest.approx(np.log(norm), abs=1e-4)
