"""Steers the renormalization to a sector, however far from the lowest one.

A chemical potential makes the states that blocks keep anyway add up to about the right charge.
A plan makes sure of it: each first block is assigned a charge, and a merged block keeps some states
with the sum of those. Where the charge jumps over its target, as in a ferromagnet, the plan does
all the work, and an even spread of the charge competes with two domains.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..linalg.kernels.portable import Hamiltonian
from ..linalg.sectors import Charge
from .block import Block

_PASSES = 20  # of the search for one chemical potential


class Aim(NamedTuple):
    """H - potential . charge is renormalized. `plan` has the charge of each first block."""

    charge: Charge
    potential: np.ndarray
    plan: list[Charge]
    forced: bool  # the potential could not reach the charge


def reduced(charge: Sequence[int], moduli: tuple[int, ...]) -> Charge:
    """The charge as sectors are labelled: that of Z_n runs from 0 to n - 1."""
    return tuple(q % n if n else q for q, n in zip(charge, moduli, strict=True))


def added(first: Charge, second: Charge, moduli: tuple[int, ...]) -> Charge:
    """The charge of two parts together."""
    return reduced([p + q for p, q in zip(first, second, strict=True)], moduli)


def quota(hamiltonian: Hamiltonian, planned: Charge, states: int, forced: bool) -> dict[int, int]:
    """How many states a pair keeps at least, by sector."""
    charges = hamiltonian.sectors.charges
    least = {charges.index(planned): max(2, states // (2 if forced else 4))}
    if forced:
        nearest = np.argsort(abs(np.array(charges) - planned).sum(axis=1), kind="stable")
        least |= dict.fromkeys(nearest[1:3].tolist(), max(1, states // 4))
    return {s: min(count, hamiltonian.dims[s]) for s, count in least.items()}


def plan(
    choices: Sequence[Sequence[Charge]], moduli: tuple[int, ...], charge: Charge, lean: int = 0
) -> list[Charge] | None:
    """One of the `choices` for each block, adding up to `charge`; None if there is no such.

    U(1) charge is spread evenly, or heaped up at the left (`lean` = 1) or at the right (-1). The
    running sum need never stray far from such a guide, which keeps the search linear.
    """
    unbounded = [c for c, modulus in enumerate(moduli) if not modulus]
    low, high = (
        np.cumsum([[pick(q[c] for q in own) for c in unbounded] for own in choices], axis=0)
        for pick in (min, max)
    )
    total = np.array([charge[c] for c in unbounded])
    guide = low + (high - low) * (total - low[-1]) / np.maximum(high[-1] - low[-1], 1)
    if lean:
        first, last = (high, low) if lean > 0 else (low, high)
        guide = lean * np.minimum(lean * first, lean * (total - last[-1] + last))
    window = 2 * len(moduli) * np.diff(high - low, axis=0, prepend=0).max(initial=0)
    layers: list[dict[Charge, tuple[float, Charge, Charge]]] = [{(0,) * len(moduli): (0, (), ())}]
    for own, point in zip(choices, guide.tolist(), strict=True):
        layer: dict[Charge, tuple[float, Charge, Charge]] = {}
        for before, (cost, _, _) in layers[-1].items():
            for rank, q in enumerate(own):
                after = added(before, q, moduli)
                away = max(
                    (abs(after[c] - x) for c, x in zip(unbounded, point, strict=True)), default=0
                )
                new = cost + away**2 + 1e-3 * rank
                if away <= window and new < layer.get(after, (math.inf,))[0]:
                    layer[after] = new, before, q
        layers.append(layer)
    if charge not in layers[-1]:
        return None
    chosen = []
    for layer in layers[:0:-1]:
        _, charge, q = layer[charge]
        chosen.append(q)
    return chosen[::-1]


def aims(
    blocks: list[Block],
    charge: Charge,
    lowest: Callable[[np.ndarray], tuple[Charge, float, float]] | None,
    exactly: bool = False,
) -> list[Aim]:
    """The ways to `charge` that are worth trying.

    `lowest` renormalizes at a potential. It gives the ground state's charge and energy, and the
    largest energy scale of a pair. Only U(1) needs it. The potential brings the charge within one
    step of its target, or `exactly` there if it can.
    """
    moduli = blocks[0].leg.sectors.moduli
    charge, choices = reduced(charge, moduli), [_by_energy(block) for block in blocks]
    even = plan(choices, moduli, charge)
    if even is None:
        raise InputError(f"no state of this chain has the charge {charge}")
    potential, forced = np.zeros(len(moduli)), False
    unbounded = [c for c, modulus in enumerate(moduli) if not modulus]
    for c in unbounded * min(2, len(unbounded)):
        assert lowest is not None
        step = math.gcd(*(q[c] - own[0][c] for own in choices for q in own))
        forced |= _tune(potential, c, charge[c], 0 if exactly else step, lowest) > step
    heaps = [plan(choices, moduli, charge, lean) for lean in (1, -1) if forced]
    return [Aim(charge, potential, way, forced) for way in [even, *heaps] if way]


def _by_energy(block: Block) -> list[Charge]:
    labels = block.leg.labels()[np.argsort(block.levels, kind="stable")]
    return list(dict.fromkeys(map(tuple, labels.tolist())))


def _tune(
    potential: np.ndarray,
    c: int,
    target: int,
    step: int,
    lowest: Callable[[np.ndarray], tuple[Charge, float, float]],
) -> int:
    """Set potential[c] so that charge number c comes within `step` of `target`, if it can.

    Each trial is where the two states that bracket the target have the same energy. The result
    is how near any trial came.
    """
    ends: dict[bool, tuple[int, float]] = {}
    misses = []
    for _ in range(_PASSES):
        charge, energy, scale = lowest(potential)
        misses.append(abs(charge[c] - target))
        if misses[-1] <= step:
            break
        above = charge[c] > target
        if above in ends and abs(charge[c] - target) >= abs(ends[above][0] - target):
            break
        ends[above] = charge[c], energy + potential[c] * charge[c]
        if len(ends) == 1:
            trial = potential[c] + (-2 if above else 2) * scale
        else:
            trial = (ends[True][1] - ends[False][1]) / (ends[True][0] - ends[False][0])
        mantissa, exponent = math.frexp(trial)
        potential[c] = math.ldexp(round(mantissa * 2**30), exponent - 30)  # multiples stay exact
    return min(misses)
