"""The figures of docs/thermodynamics.md: python benchmarks/thermodynamics.py [PART ...].

An error is that of the mean over samples, against the same samples solved another way, at the
worst temperature. The part `peer` needs TeNPy, from the extra `bench`.
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable

import numpy as np
import scipy.linalg

from mporg_hpc import Flag, ashkin_teller, ising, renormalize, xxz
from mporg_hpc.method import Method
from mporg_hpc.models import Chain
from mporg_hpc.sample import DEFAULT_OBSERVABLES, evaluate

BOX = {"uniform": [0, 1]}
MODELS = {
    "XX": (xxz(), {"J": BOX, "delta": 0}),
    "XX, h = 0.05": (xxz(), {"J": BOX, "delta": 0, "h": 0.05}),
    "Ising": (ising(), {"J": BOX, "h": BOX}),
    "Heisenberg": (xxz(), {"J": BOX}),
    "two colors": (ashkin_teller(2), {"J": BOX, "h": 0.37, "epsilon": 0.5}),
    "XX, J from 0.25": (xxz(), {"J": {"uniform": [0.25, 1]}, "delta": 0}),
    "XX, J from 0.5": (xxz(), {"J": {"uniform": [0.5, 1]}, "delta": 0}),
    "XX, clean": (xxz(), {"J": 1, "delta": 0}),
}
Values = dict[str, np.ndarray]


def drawn(name: str, length: int, samples: int, seed: int) -> list[Chain]:
    model, couplings = MODELS[name]
    return [model.sample(length, seed=seed, index=i, **couplings) for i in range(samples)]


def by_modes(chain: Chain, temperatures: np.ndarray) -> Values:
    """Free fermions, with none of the package's code."""
    bonds, fields = chain.couplings["J"], chain.couplings["h"]
    if "delta" in chain.couplings:
        half = scipy.linalg.svdvals(np.diag(bonds[::2]) + np.diag(bonds[1::2], 1)) / 2
        modes = np.concatenate([half, -half]) - fields[0]
    else:
        modes = 2 * scipy.linalg.svdvals(np.diag(fields) + np.diag(bonds, 1))
    x = np.minimum(abs(modes)[:, None] / temperatures, 600)
    f = 1 / (1 + np.exp(x))
    values = {
        "thermal_entropy": (np.log1p(np.exp(-x)) + x * f).mean(axis=0),
        "specific_heat": (x * x * f * (1 - f)).mean(axis=0),
    }
    if "delta" in chain.couplings:
        values["susceptibility"] = (f * (1 - f)).mean(axis=0) / temperatures
    return values


def by_spectrum(chain: Chain, temperatures: np.ndarray) -> Values:
    values = renormalize(chain, "exact", gap=False).thermodynamics(temperatures)
    return {name: v for name, v in values.items() if name != "magnetization"}


def compare(
    name: str,
    chains: list[Chain],
    method: Method,
    temperatures: np.ndarray,
    truth: Callable[[Chain, np.ndarray], Values],
) -> None:
    found, flagged = [], 0
    for chain in chains:
        state = renormalize(chain, method, gap=False)
        found.append(state.thermodynamics(temperatures))
        flagged += bool(state.flags & Flag.THERMODYNAMICS_ROUGH)
    right, errors = [truth(chain, temperatures) for chain in chains], []
    for column in right[0]:
        ours, theirs = (np.mean([one[column] for one in side], axis=0) for side in (found, right))
        error = abs(ours / theirs - 1)
        errors.append(f"{column} {error.max():.1%} at {temperatures[error.argmax()]:.1g}")
    print(f"{name}, L = {chains[0].length}, {flagged} of {len(chains)} flagged:", ", ".join(errors))


def free(method: Method, samples: int, seed: int) -> None:
    for name, coldest in ("XX", 1e-6), ("Ising", 1e-6), ("XX, h = 0.05", 1e-3):
        temperatures = np.geomspace(coldest, 10, 29)
        compare(name, drawn(name, 256, samples, seed), method, temperatures, by_modes)


def small(method: Method, samples: int, seed: int) -> None:
    for name, length in ("Heisenberg", 12), ("Ising", 11), ("two colors", 6):
        chains = drawn(name, length, samples // 3, seed)
        compare(name, chains, method, np.geomspace(1e-2, 10, 19), by_spectrum)


def weak(method: Method, samples: int, seed: int) -> None:
    for name, count in ("XX, J from 0.25", samples // 3), ("XX, J from 0.5", 6), ("XX, clean", 1):
        compare(name, drawn(name, 96, count, seed), method, np.geomspace(0.01, 10, 19), by_modes)


def cost(method: Method, samples: int, seed: int) -> None:
    temperatures, more = (
        np.geomspace(1e-6, 10, 50).tolist(),
        (*DEFAULT_OBSERVABLES, "thermodynamics"),
    )
    for name in "Ising", "XX", "Heisenberg", "two colors":
        seconds, flagged = np.zeros(2), 0
        for chain in drawn(name, 256, max(1, samples // 6), seed):
            for k, observables in enumerate((DEFAULT_OBSERVABLES, more)):
                start = time.process_time()
                record = evaluate(chain, method, observables, None, temperatures)
                seconds[k] += time.process_time() - start
            flagged += bool(record.flags & Flag.THERMODYNAMICS_ROUGH)
        print(f"{name}: {seconds[1] / seconds[0]:.1f} times a sample without; {flagged} flagged")
    for length in 256, 1024, 4096:
        state = renormalize(
            drawn("Ising", length, 1, seed)[0], method, gap=False, precision="double"
        )
        start = time.process_time()
        state.thermodynamics(temperatures)
        spent = time.process_time() - start
        tracemalloc.start()
        state.thermodynamics(temperatures)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"L = {length}: {1e3 * spent / length:.2f} ms, {peak / length / 1e3:.0f} kB a site")


def peer(method: Method, samples: int, seed: int) -> None:
    """One Heisenberg chain, against TeNPy's purification."""
    from tenpy.algorithms.purification import PurificationTEBD
    from tenpy.models.xxz_chain import XXZChain
    from tenpy.networks.purification_mps import PurificationMPS

    (chain,), betas, step = drawn("Heisenberg", 64, 1, seed), np.array([1.0, 2, 5, 10]), 0.1
    start = time.process_time()
    ours = renormalize(chain, method, gap=False).thermodynamics(1 / betas)
    seconds, bonds = time.process_time() - start, np.array(chain.couplings["J"])
    model = XXZChain({"L": 64, "Jxx": bonds, "Jz": bonds, "hz": 0.0, "bc_MPS": "finite"})
    psi = PurificationMPS.from_infiniteT(model.lat.mps_sites(), bc="finite")
    options = {"trunc_params": {"chi_max": 64, "svd_min": 1e-5}, "order": 2, "dt": step / 2}
    engine, reached, spent = PurificationTEBD(psi, model, options), 0.0, 0.0
    for i, beta in enumerate(betas):
        start = time.process_time()
        engine.run_imaginary((beta - reached) / 2)
        reached, spent = beta, spent + time.process_time() - start
        psi.canonical_form()
        energy = model.H_MPO.expectation_value(psi)
        theirs = {
            "thermal_energy": energy / 64,
            "susceptibility": beta * psi.correlation_function("Sz", "Sz").sum() / 64,
        }
        errors = (f"{name} {ours[name][i] / value - 1:+.2%}" for name, value in theirs.items())
        print(f"T = {1 / beta:g}:", ", ".join(errors), f"in {spent / seconds:.0f} times our time")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (free, small, weak, cost, peer)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    for key, default in ("algorithm", 4), ("states", 8), ("samples", 24), ("seed", 7):
        parser.add_argument(f"--{key}", type=int, default=default)
    given = parser.parse_args()
    for chosen in given.parts or parts:
        parts[chosen](Method(given.algorithm, given.states), given.samples, given.seed)
