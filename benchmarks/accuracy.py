"""What sweeps gain: mean relative errors against free fermions, at L = 64.

python -m benchmarks.accuracy
"""

from functools import partial

import numpy as np

from mporg_hpc import ising, renormalize, xxz

from .timing import header, row, seconds

SAMPLES = 20
DISORDERS = {"weak": {"uniform": [0.5, 2]}, "strong": {"uniform": [0, 1]}}


def critical_ising() -> None:
    header("Ising, disorder", "states", "sweeps", "energy", "m2", "worst gap above 1e-3", "ms")
    for name, couplings in DISORDERS.items():
        chains = [ising().sample(64, J=couplings, h=couplings, index=i) for i in range(SAMPLES)]
        exact = [renormalize(chain, "exact") for chain in chains]
        truth = np.array([[state.energy, state.moments()["m2"], state.gap] for state in exact])
        for states, sweeps in (8, 0), (16, 0), (8, 6), (16, 6):
            solve = partial(renormalize, states=states, sweeps=sweeps)
            found = [[s.energy, s.moments()["m2"], s.gap] for s in map(solve, chains)]
            errors = abs(found / truth - 1)
            figures = [*errors[:, :2].mean(axis=0), errors[truth[:, 2] > 1e-3, 2].max()]
            taken = np.mean([seconds(partial(solve, chain), 0) for chain in chains])
            row([name, states, sweeps, *(f"{x:.0e}" for x in figures), 1e3 * taken])


def xx_chain() -> None:
    header("XX, J in [0, 1]: states", "mean error of the energy", "largest")
    chains = [xxz().sample(64, J=DISORDERS["strong"], delta=0, index=i) for i in range(SAMPLES)]
    hoppings = [np.diag(chain.couplings["J"] / 2, 1) for chain in chains]
    exact = np.array([-abs(np.linalg.eigvalsh(t + t.T)).sum() / 2 for t in hoppings])
    for states in 16, 24, 32:
        found = [renormalize(chain, states=states, sweeps=6, gap=False).energy for chain in chains]
        errors = abs(found / exact - 1)
        row([states, f"{errors.mean():.0e}", f"{errors.max():.0e}"])


if __name__ == "__main__":
    critical_ising()
    xx_chain()
