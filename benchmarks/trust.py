"""Is every unflagged number right? `sweeps = 10` on random chains of every kind, against the truth.

python -m benchmarks.trust [--chains 2000] [--first 0]
"""

import argparse
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jobs.potts import potts
from mporg_hpc import Flag, ashkin_teller, ising, renormalize, xxz
from mporg_hpc.models import Chain

from .timing import header, row

TOLERANCES = {"energy": 1e-6, "gap": 0.02, "m2": 0.02}
LOOSE_TOLERANCES = {"m2": 0.05}
GAP_FLAGS = Flag.GAP_UNRESOLVED | Flag.GAP_UNREFINED

Random = np.random.Generator


class Verdict(NamedTuple):
    """The relative errors of the numbers that carry no flag."""

    errors: dict[str, float]
    flags: Flag
    degenerate: bool
    loose: bool

    @property
    def wrong(self) -> bool:
        limits = LOOSE_TOLERANCES if self.loose else TOLERANCES
        return not all(error <= limits[name] for name, error in self.errors.items())


def _between(low: float, high: float) -> dict[str, list[float]]:
    return {"uniform": [low, high]}


def _pick(random: Random, *choices: Any) -> Any:
    return choices[random.integers(len(choices))]


def _shape(random: Random, shortest: int, longest: int, rings: float = 0.3) -> dict[str, Any]:
    return {
        "length": int(random.integers(shortest, longest + 1)),
        "boundary": "periodic" if random.random() < rings else "open",
        "seed": int(random.integers(2**32)),
    }


def _field(random: Random, strength: float) -> Any:
    size = strength * random.random()
    return _pick(random, 0, size, _between(-size, size), _between(0, size))


def _bond(random: Random) -> Any:
    return _pick(random, 1, _between(0.5, 1.5), _between(0, 1))


def _xxz(spin: float, longest: int) -> Callable[[Random], Chain]:
    def draw(random: Random) -> Chain:
        return xxz(spin).sample(
            **_shape(random, longest // 2 + 1, longest),
            J=_pick(random, _bond(random), _bond(random), -1, _between(-1, 1)),
            delta=_pick(random, 1, random.uniform(-3, 3), _between(-3, 1), _between(-2, 2)),
            h=_field(random, 3),
        )

    return draw


def _ising_in_fields(random: Random) -> Chain:
    return ising().sample(
        **_shape(random, 7, 13),
        J=_pick(random, _bond(random), _between(-1, 1)),
        h=_pick(random, 0, 0.1, _between(0, 1), _between(-1, 1)),
        B=_pick(random, _between(-1, 1), _between(-0.1, 0.1)),
    )


def _ferromagnet(random: Random) -> Chain:
    size = _pick(random, 0.2, 0.5, 1)
    J, delta = _bond(random), random.uniform(-4, -1)
    return xxz().sample(**_shape(random, 10, 15), J=J, delta=delta, h=_between(-size, size))


def _further(random: Random) -> Chain:
    model = xxz()
    spins = [(model.operators[name],) * 2 for name in ("Sx", "Sy", "Sz")]
    model.bond_term("second neighbours", spins, lambda J2: J2, distance=2)
    J2 = _pick(random, 0.5, _between(0, 1), _between(-1, 1))
    return model.sample(**_shape(random, 8, 13), J=_bond(random), J2=J2, h=_field(random, 1))


def _colors(colors: int, longest: int) -> Callable[[Random], Chain]:
    def draw(random: Random) -> Chain:
        return ashkin_teller(colors).sample(
            **_shape(random, longest - 2, longest),
            J=_bond(random),
            h=_pick(random, random.uniform(0.2, 1.5), _between(0, 1)),
            epsilon=_pick(random, 0, 1, random.uniform(-0.5, 3)),
        )

    return draw


def _potts(random: Random) -> Chain:
    return potts(3).sample(
        **_shape(random, 5, 9),
        J=_pick(random, _bond(random), _between(-1, 1)),
        h=_pick(random, random.uniform(0.2, 1.5), _between(0, 1)),
    )


def _long_ising(random: Random) -> Chain:
    J, h = _pick(
        random,
        (_between(0.5, 2), _between(0.5, 2)),
        (_between(0.5, 2), _between(1, 2)),
        (_between(0.5, 2), _between(2.5, 3)),
        (_between(0, 1), _between(0, 1)),
        (_between(0, 1), _between(0, 2)),
        (_between(-1, 1), _between(-1.5, 1.5)),
    )
    return ising().sample(**_shape(random, 40, 128, 0.1), J=J, h=h)


def _long_xx(random: Random) -> Chain:
    J, h = _pick(
        random,
        (1, _between(-3, 3)),
        (1, _between(-1.5, 1.5)),
        (1, _between(1, 2)),
        (_between(0, 1), 0),
        (_between(0, 1), random.uniform(0, 0.8)),
        (_between(-1, 1), _between(-0.5, 0.5)),
    )
    return xxz().sample(**_shape(random, 40, 128, 0.1), J=J, h=h, delta=0)


def _classical(random: Random) -> Chain:
    size = _pick(random, 0.1, 0.3, 1)
    J = _pick(random, _between(0.5, 1.5), _between(-1, 1))
    return ising().sample(**_shape(random, 40, 128), J=J, h=0, B=_between(-size, size))


FAMILIES = {
    "XXZ, spin 1/2": _xxz(0.5, 14),
    "XXZ, spin 1": _xxz(1, 9),
    "Ising in longitudinal fields": _ising_in_fields,
    "two colors": _colors(2, 7),
    "three colors": _colors(3, 5),
    "Potts": _potts,
    "Ising, long": _long_ising,
    "XX, long": _long_xx,
    "classical Ising in fields, long": _classical,
}


MORE_FAMILIES = {"ferromagnets in random fields": _ferromagnet, "second neighbours": _further}
LOOSE = [{"cutoff": 1e-6}, {"cutoff": 1e-9}, {"max_states": 8}, {"max_states": 24}, {"sweeps": 1}]


def draw(number: int, families: dict[str, Any] = FAMILIES) -> tuple[str, Chain]:
    """Chain number `number`, and the name of its family. The families take turns."""
    name = list(families)[number % len(families)]
    return name, families[name](np.random.default_rng(number))


def settings(number: int, chain: Chain) -> dict[str, Any]:
    """A third of the chains that have a charge get a fixed one, and a fifth loose settings."""
    random, charges = np.random.default_rng([number, 1]), chain.operators.charges
    method = dict(_pick(random, *LOOSE)) if random.random() < 0.2 else {}
    if charges.size and random.random() < 1 / 3:
        method["charge"] = random.choice(charges, chain.length).sum(axis=0).tolist()
    return method


def classical_minimum(chain: Chain) -> dict[str, float]:
    """The two lowest configurations of an Ising chain at h = 0, by dynamic programming."""
    J, B = chain.couplings["J"], chain.couplings["B"]
    found = []
    for first in 1, -1:
        best = {first: [(-B[0] * first, first)]}  # by the last spin: (energy, magnetization)
        for i in range(1, chain.length):
            best = {
                s: sorted(
                    (energy - J[i - 1] * last * s - B[i] * s, total + s)
                    for last, paths in best.items()
                    for energy, total in paths
                )[:2]
                for s in (1, -1)
            }
        closing = J[-1] * first if chain.periodic else 0
        found += [(e - closing * last, total) for last, paths in best.items() for e, total in paths]
    (energy, total), (second, _) = sorted(found)[:2]
    return {"energy": energy, "gap": second - energy, "m2": (total / chain.length) ** 2}


def truth(chain: Chain, charge: Any = None) -> dict[str, float]:
    if "B" in chain.couplings and not chain.couplings["h"].any():
        return classical_minimum(chain)
    return _values(renormalize(chain, "exact", charge=charge))


def _values(state: Any) -> dict[str, float]:
    return {"energy": state.energy, "gap": state.gap, "m2": state.moments()["m2"]}


def judge(chain: Chain, **method: Any) -> Verdict:
    """A flag on the gap excuses the gap alone, and m2 too if the level is truly degenerate.

    Under loose settings, m2 alone is judged.
    """
    right, state = truth(chain, method.get("charge")), renormalize(chain, **{"sweeps": 10} | method)
    loose = bool(method.keys() - {"charge"})
    degenerate = math.isnan(right["gap"])
    names = list(TOLERANCES)
    if state.flags & ~GAP_FLAGS:
        names = []
    elif state.flags:
        names = ["energy"] if degenerate else ["energy", "m2"]
    names = [name for name in names if name == "m2" or not loose]
    found = _values(state)
    errors = {name: abs(found[name] - right[name]) / max(abs(right[name]), 1e-9) for name in names}
    return Verdict(errors, state.flags, degenerate, loose)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chains", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the number of the first chain")
    options = parser.parse_args()
    families = FAMILIES | MORE_FAMILIES
    verdicts: dict[str, list[Verdict]] = {name: [] for name in [*families, "loose"]}
    for number in range(options.first, options.first + options.chains):
        name, chain = draw(number, families)
        verdict = judge(chain, **(method := settings(number, chain)))
        verdicts["loose" if verdict.loose else name].append(verdict)
        if verdict.wrong:
            print(f"chain {number} ({name}, {method}) is wrong: {verdict.errors}", flush=True)
    verdicts["all"] = [verdict for group in verdicts.values() for verdict in group]
    header("Family", "Chains", "Degenerate", "Else flagged", "Wrong", "Energy", "Gap", "m2")
    for name, group in verdicts.items():
        degenerate = sum(v.degenerate for v in group)
        flagged = sum(bool(v.flags) and not v.degenerate for v in group)
        worst = (max((v.errors.get(key, 0) for v in group), default=0) for key in TOLERANCES)
        counts = len(group), degenerate, flagged, sum(v.wrong for v in group)
        row([name, *counts, *(f"{error:.0e}" for error in worst)])


if __name__ == "__main__":
    main()
