"""What one pass of the renormalization does. `Recipe.of` alone reads the user's keys."""

import math
from typing import NamedTuple

import numpy as np

from ..linalg.sectors import Charge
from ..method import Method
from ..models.chain import Chain, Operators


class Recipe(NamedTuple):
    """The defaults are Algo 2 from single sites."""

    score: str = "binding"  # or one of Algo 1's gap rules                   selection.py
    cut: str = "lowest"  # or "widest", or Algo 4's "responses"              cuts.py
    states: int = 8
    mediates: bool = False  # Algo 3                                         effective.py
    max_channels: int | None = None
    digits: bool = True  # whether a pass may get more                       escalation.py
    gap: str = "none"  # "rough": as it comes; "high": at any cost
    solver: str = "auto"
    leaf_states: int = 1
    sectors: bool = True
    length: int = 1  # of the chain
    regular: bool = False  # see `is_regular`
    charge: Charge | None = None
    stop_at: int = 1
    root_levels: int = 2
    for_gap: bool = False  # the state is known, and only the gap is sought
    soft: float = 0.0  # Algo 4 keeps all levels under this energy, if they fit

    @classmethod
    def of(cls, method: Method, chain: Chain | None = None, gap: bool = False) -> "Recipe":
        """The pass that finds the state of `chain`, under a `method` that renormalizes."""
        return cls(
            score=method.gap_rule if method.algorithm == 1 else "binding",
            cut="responses" if method.algorithm == 4 else method.truncation,
            states=method.states,
            mediates=method.algorithm == 3,
            max_channels=method.max_channels,
            digits=method.precision != "double",
            gap="none" if not gap else "high" if method.precision == "high" else "rough",
            solver=method.solver,
            leaf_states=method.leaf_states,
            sectors=method.sectors,
            length=chain.length if chain else 1,
            regular=bool(chain and method.sectors and is_regular(chain.operators)),
            charge=method.charges,
            stop_at=method.stop_at,
        )

    @property
    def responds(self) -> bool:
        """Whether this is Algo 4."""
        return self.cut == "responses"

    def plain(self) -> "Recipe":
        """Algo 2 as the paper has it, on the same blocks."""
        return self._replace(score="binding", cut="lowest", mediates=False, root_levels=2)

    def responding(self) -> "Recipe":
        """Algo 4 on the same problem, at its default accuracy or one step above."""
        states = min(max(self.states, 8), 16)
        return self.plain()._replace(cut="responses", states=states, leaf_states=1, stop_at=1)


def is_regular(operators: Operators) -> bool:
    """Whether the sectors alone protect slow spins, as in Ising, Potts and Ashkin-Teller chains.

    A site then has each charge of a finite group once, and each channel carries another one. In
    other chains, rounding may break a further symmetry, such as the spin flip of the XX chain. That
    leaves fields of 1e-16 in every block, which act on the free spins of later ones.
    """
    charges, moduli = operators.charges, operators.moduli
    if not len(charges) == math.prod(moduli) == len(set(map(tuple, charges.tolist()))):
        return False
    where = (np.unravel_index(abs(matrix).argmax(), matrix.shape) for matrix in operators.first)
    carried = [(0,) * len(moduli), *(tuple((charges[i] - charges[j]) % moduli) for i, j in where)]
    return len(set(carried)) == len(carried)
