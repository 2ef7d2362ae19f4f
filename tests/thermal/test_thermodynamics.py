"""Thermal averages, against derivatives of ln Z from dense matrices and against free fermions."""

import functools
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from marks import slow
from scipy.special import logsumexp

import mporg_hpc
from mporg_hpc import Flag, InputError, Model, ashkin_teller, ising, renormalize, xxz

JOBS = Path(__file__).parents[2] / "jobs"
OWN = runpy.run_path(str(JOBS / "fermions.py")) | runpy.run_path(str(JOBS / "spin_chains.py"))
BOX = {"uniform": [0, 1]}
T = np.array([1e3, 3, 1, 0.3, 0.1, 0.03])


def spiral():
    """Complex, and with a term that breaks its charge."""
    s = xxz().operators
    model = Model(2, charges=[1, -1], operators=s)
    model.bond_term("exchange", [(s[a], s[a]) for a in ("Sx", "Sy", "Sz")], lambda J: J)
    model.bond_term("twist", [(s["Sx"], s["Sy"]), (-s["Sy"], s["Sx"])], lambda D: D)
    model.site_term("tilt", s["Sx"], lambda g: g, breaks_symmetry=True)
    model.order_parameter("m", s["Sy"], staggered=True)
    return model


CHAINS = {
    "heisenberg": lambda: xxz().sample(8, J=BOX),
    "in a field": lambda: xxz().sample(7, J=BOX, delta=0.5, h=BOX),
    "xx": lambda: xxz().sample(7, J=BOX, delta=0, h=0.1),
    "xx in random fields": lambda: xxz().sample(7, J=BOX, delta=0, h=BOX),
    "ring": lambda: xxz().sample(7, J=BOX, boundary="periodic"),
    "ring of two": lambda: ising().sample(2, J=BOX, h=BOX, boundary="periodic"),
    "one site": lambda: ising().sample(1, J=BOX, h=0.4, B=0.2),
    "spin 1": lambda: xxz(1).sample(5, J=BOX),
    "ising": lambda: ising().sample(8, J=BOX, h=BOX),
    "tilted ising": lambda: ising().sample(7, J=BOX, h=BOX, B=0.05),
    "two colors": lambda: ashkin_teller(2).sample(4, J=BOX, h=0.37, epsilon=0.5),
    "second neighbours": lambda: OWN["j1_j2"]().sample(7, J=BOX, J2=0.1, h=0.1),
    "fermions": lambda: OWN["t_v"]().sample(7, t=BOX, V=0.3, mu=0.1),
    "majoranas": lambda: OWN["majorana"]().sample(7, J=BOX, h=BOX, g=0.05),
    "complex": lambda: spiral().sample(7, J=BOX, D=0.1, g=0.1),
}


@functools.cache
def by_derivatives(kind):
    """No sectors and no Kubo formula: a susceptibility is the curvature of the free energy."""
    chain = CHAINS[kind]()
    ops, length = chain.operators, chain.length

    def placed(factors):
        one = np.eye(chain.model.dimension)
        return functools.reduce(np.kron, [factors.get(i, one) for i in range(length)])

    h = sum(
        placed({i: np.tensordot(c, ops.site, 1)}) for i, c in enumerate(chain.site_coefficients)
    )
    for (i, c), value in np.ndenumerate(chain.bond_coefficients):
        h = h + value * placed({(i + k) % length: a for k, a in ops.factors(c).items()})
    levels = np.linalg.eigvalsh(h)[:, None]
    log_z = logsumexp(-levels / T, axis=0)
    p = np.exp(-levels / T - log_z)
    energy = (p * levels).sum(axis=0)
    found = {
        "thermal_energy": energy,
        "thermal_entropy": log_z + energy / T,
        "specific_heat": (p * (levels - energy) ** 2).sum(axis=0) / T**2,
    }

    def response(matrix, sign=1):
        total, steps = sum(placed({i: matrix * sign**i}) for i in range(length)), 3e-4 * T**0.5
        up, down = (
            np.array(
                [
                    logsumexp(-np.linalg.eigvalsh(h - f * total) / t)
                    for f, t in zip(s, T, strict=True)
                ]
            )
            for s in (steps, -steps)
        )
        return T * (up - down) / (2 * steps), T * (up + down - 2 * log_z) / steps**2

    if charge := {"Sz", "c"} & chain.model.operators.keys():
        matrix = chain.model.operators["Sz" if "Sz" in charge else "n"]
        found["magnetization"], found["susceptibility"] = response(matrix)
    for name, (matrix, staggered) in ops.orders.items():
        found[f"susceptibility_{name}"] = response(matrix, -1 if staggered else 1)[1]
    return {name: values / length for name, values in found.items()}


def assert_close(found, right, rtol, atol):
    assert list(found) == list(right)
    for name, values in right.items():
        assert found[name] == pytest.approx(values, rel=rtol, abs=atol), name


@pytest.mark.parametrize("kind", CHAINS)
def test_exact_is_exact(kind):
    state = renormalize(CHAINS[kind](), "exact")
    assert_close(state.thermodynamics(T), by_derivatives(kind), 1e-3, 1e-6)


@pytest.mark.parametrize("kind", CHAINS)
def test_the_tree_is_close_and_its_hot_limit_exact(kind):
    found, right = renormalize(CHAINS[kind](), 4).thermodynamics(T), by_derivatives(kind)
    assert_close(found, right, 0.03, 2e-3)
    for name in "specific_heat", "thermal_entropy", "thermal_energy":
        assert found[name][0] == pytest.approx(right[name][0], rel=1e-6)


@pytest.mark.parametrize(
    "method",
    [
        {"algorithm": 1, "states": 16},
        {"algorithm": 2, "states": 16, "stop_at": 3},
        {"algorithm": 2, "states": 16, "sweeps": 2},
        {"algorithm": 4, "sweeps": 2},
        {"algorithm": 4, "sectors": False},
    ],
)
@pytest.mark.parametrize("kind", ["in a field", "ising", "fermions"])
def test_every_tree_gives_it(kind, method):
    state = renormalize(CHAINS[kind](), **method)
    assert_close(state.thermodynamics(T), by_derivatives(kind), 0.05, 3e-3)


def of_modes(energies, temperatures):
    x = np.minimum(energies[:, None] / temperatures, 600)
    f = 1 / (1 + np.exp(x))
    return {
        "thermal_entropy": (np.log1p(np.exp(-x)) + x * f).mean(axis=0),
        "specific_heat": (x * x * f * (1 - f)).mean(axis=0),
        "susceptibility": (f * (1 - f)).mean(axis=0) / temperatures,
    }


def ising_modes(chain):
    matrix = np.diag(chain.couplings["h"]) + np.diag(chain.couplings["J"], 1)
    return 2 * scipy.linalg.svd(matrix, compute_uv=False, lapack_driver="gesvd")


def xx_modes(chain):
    bonds = chain.couplings["J"]
    matrix = np.diag(bonds[::2]) + np.diag(bonds[1::2], 1)
    return scipy.linalg.svd(matrix, compute_uv=False, lapack_driver="gesvd").repeat(2) / 2


@pytest.mark.parametrize("algorithm", [slow(2), 4, "exact"])
@pytest.mark.parametrize("kind", ["ising", "xx"])
def test_temperatures_go_as_low_as_the_gaps(kind, algorithm):
    strong = {"power": 10}
    if kind == "ising":
        chain = ising().sample(40, seed=3, J=strong, h=strong)
    else:
        chain = xxz().sample(40, seed=3, J=strong, delta=0)
    modes = ising_modes(chain) if kind == "ising" else xx_modes(chain)
    temperatures = np.geomspace(modes.min() / 8, 1, 60)
    assert modes.min() < 1e-20
    state, right = renormalize(chain, algorithm), of_modes(modes, temperatures)
    found = state.thermodynamics(temperatures)
    assert not state.flags & Flag.THERMODYNAMICS_ROUGH
    for name in found.keys() & right.keys():
        assert found[name] == pytest.approx(right[name], rel=0.05, abs=1e-4), name
    state = renormalize(chain, 4, precision="double")
    state.thermodynamics(temperatures)
    assert state.flags & Flag.THERMODYNAMICS_ROUGH


def test_a_free_spin_has_curies_law_at_any_temperature():
    found = renormalize(xxz().sample(9, J=BOX), 4).thermodynamics([1e-30, 1e-8])
    assert 9 * found["susceptibility"] * [1e-30, 1e-8] == pytest.approx(0.25)
    assert 9 * found["thermal_entropy"] == pytest.approx(np.log(2))


@pytest.mark.parametrize(("least", "rough"), [(0.0, False), (0.5, True), (1.0, True)])
def test_weak_disorder_is_flagged_unless_it_is_hot(least, rough):
    chain = xxz().sample(48, J={"uniform": [least, 1]} if least < 1 else 1, delta=0)
    state, hot = renormalize(chain, 2, 12), np.array([2.0, 20.0])
    found = state.thermodynamics(hot)["specific_heat"]
    assert found == pytest.approx(of_modes(xx_modes(chain), hot)["specific_heat"], rel=1e-4)
    assert not state.flags & Flag.THERMODYNAMICS_ROUGH
    state.thermodynamics([0.01])
    assert bool(state.flags & Flag.THERMODYNAMICS_ROUGH) == rough


def test_a_value_depends_on_no_other_temperature_and_survives_pickling():
    state = renormalize(xxz().sample(16, J=BOX), 4)
    together, copied = state.thermodynamics(T), pickle.loads(pickle.dumps(state))
    for i, t in enumerate(T):
        alone = copied.thermodynamics(t)
        assert_close(alone, {name: v[i : i + 1] for name, v in together.items()}, 1e-6, 1e-12)


def test_the_unit_of_energy_does_not_matter():
    def found(unit):
        chain = ising().sample(12, J={"uniform": [0, unit]}, h={"uniform": [0, unit]})
        return renormalize(chain, 4).thermodynamics(T * unit)

    usual = found(1.0)
    for unit in 1e-60, 1e60:
        other = found(unit)
        assert other["specific_heat"] == pytest.approx(usual["specific_heat"], rel=1e-6)
        assert other["susceptibility_m"] * unit == pytest.approx(
            usual["susceptibility_m"], rel=1e-6
        )


def job(model=None, method=None, **run):
    return {
        "model": {"name": "xxz", "length": 10, "J": BOX} | (model or {}),
        "method": {"algorithm": 4} | (method or {}),
        "run": {"samples": 3, "observables": ["thermodynamics"], "temperatures": [1, 0.01]} | run,
    }


FERMIONS = {"name": f"{JOBS}/fermions.py:t_v", "length": 8, "t": 1, "V": 1, "mu": 0}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (job(temperatures=[0, 1]), "above zero"),
        (job(temperatures=-1), "above zero"),
        (job(temperatures=[]), "at least one"),
        (job(temperatures=None), "needs run.temperatures"),
        (job(temperatures=["cold"]), "finite number"),
        (job(temperatures={"geomspace": [1e-3, 1, 1001]}), "too many"),
        (job(temperatures={"logspace": [-3, 1, 5]}), "geomspace"),
        (job(observables=["energy"]), "no effect"),
        (job(method={"algorithm": 3}), "gives no thermodynamics"),
        (job(method={"charge": 0}), "all sectors"),
        (job({"length": 14}, {"algorithm": "exact"}), "4,096 states"),
        (job() | {"model": FERMIONS | {"boundary": "periodic"}}, 'boundary = "open"'),
        (job() | {"correction": {"algorithm": 3}}, "gives no thermodynamics"),
    ],
)
def test_what_cannot_be_given_is_refused_before_the_run(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        mporg_hpc.run(tables, tmp_path / "out.h5", quiet=True)
    assert not list(tmp_path.iterdir())


def test_a_finished_job_gains_it_and_never_mixes_temperatures(tmp_path):
    path, weak = tmp_path / "out.h5", {"length": 16, "J": {"uniform": [0.9, 1]}}
    plain = job(weak, {"algorithm": 2}) | {"run": {"samples": 3, "observables": ["energy"]}}
    assert "temperatures" not in mporg_hpc.run(plain, path, quiet=True).job["run"]
    results = mporg_hpc.run(job(weak, {"algorithm": 2}), path, quiet=True)
    assert results.job["run"]["temperatures"] == [0.01, 1]
    state = renormalize(xxz().sample(16, index=2, J=weak["J"]))
    right = state.thermodynamics([0.01, 1])["susceptibility"]
    assert results.points[0]["susceptibility"][2] == pytest.approx(right)
    assert results.points[0]["flags"][2] == state.flags == Flag.THERMODYNAMICS_ROUGH

    for other in [0.02, 1], [0.01], [0.01, 1, 2]:
        with pytest.raises(InputError, match=r"run\.temperatures"):
            mporg_hpc.run(job(weak, {"algorithm": 2}, temperatures=other), path, quiet=True)
    again = mporg_hpc.run(plain, path, overrides=["run.samples=4"], quiet=True)
    assert again.points[0]["susceptibility"][2] == pytest.approx(right)
    assert again.job["run"]["temperatures"] == [0.01, 1]


def test_it_is_corrected_like_any_array(tmp_path):
    tables = job(method={"algorithm": 2, "states": 2}) | {"correction": {"algorithm": "exact"}}
    point = mporg_hpc.run(tables, tmp_path / "out.h5", quiet=True).points[0]
    right = renormalize(xxz().sample(10, J=BOX), "exact").thermodynamics([0.01, 1])
    assert point.correction["specific_heat"][0] == pytest.approx(right["specific_heat"])
    assert point["specific_heat"][0] != pytest.approx(right["specific_heat"])


def test_heat_breaks_up_the_clusters_of_a_ferromagnet():
    """With hardly any field, the correlations are the products of tanh(J / T)."""
    chain = ising().sample(60, J=BOX, h=1e-3)
    state = renormalize(chain, 4)
    for t, found in zip(T, state.thermodynamics(T)["susceptibility_m"], strict=True):
        logs = np.append(0, np.log(np.tanh(chain.couplings["J"] / t)).cumsum())
        assert found == pytest.approx(np.exp(-abs(logs[:, None] - logs)).sum() / 60 / t, rel=0.02)
    assert not state.flags & Flag.THERMODYNAMICS_ROUGH


def test_clusters_that_no_charge_marks_are_flagged():
    state = renormalize(ising().sample(60, J=BOX, h=1e-3, B=1e-9), 4, precision="double")
    state.thermodynamics([0.5])
    assert state.flags & Flag.THERMODYNAMICS_ROUGH
