"""What one pass of the renormalization does. `Recipe.of` alone reads the user's keys."""

from typing import NamedTuple

from ..linalg.sectors import Charge
from ..method import Method


class Recipe(NamedTuple):
    """The defaults are Algo 2 from single sites."""

    score: str = "binding"  # or one of Algo 1's gap rules                   selection.py
    cut: str = "lowest"  # or "balanced", or "widest"                        cuts.py
    states: int = 8
    mediates: bool = False  # Algo 3                                         effective.py
    max_channels: int | None = None
    digits: str = "state"  # what gets more if it needs them: "none", "state" or "gap"
    solver: str = "auto"
    leaf_states: int = 1
    sectors: bool = True
    charge: Charge | None = None
    stop_at: int = 1
    root_levels: int = 2

    @classmethod
    def of(cls, method: Method) -> "Recipe":
        """The pass that finds the state, under a `method` that renormalizes."""
        return cls(
            score=method.gap_rule if method.algorithm == 1 else "binding",
            cut="balanced" if method.sweeps else "lowest",
            states=method.states,
            mediates=method.algorithm == 3,
            max_channels=method.max_channels,
            digits="none" if method.precision == "double" else "state",
            solver=method.solver,
            leaf_states=method.leaf_states,
            sectors=method.sectors,
            charge=method.charges,
            stop_at=method.stop_at,
            # Sweeps start their search for the gap from the root's excited states.
            root_levels=min(method.states, 16) if method.sweeps else 2,
        )

    def plain(self) -> "Recipe":
        """Algo 2 as the paper has it, on the same blocks."""
        return self._replace(score="binding", cut="lowest", mediates=False, root_levels=2)
