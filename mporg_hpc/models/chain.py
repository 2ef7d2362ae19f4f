"""One disorder sample of a model: its matrices, and their coefficients along the chain."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from .model import Model


class OrderParameter(NamedTuple):
    """The average of a site operator over the chain, with alternating signs if staggered."""

    matrix: np.ndarray
    staggered: bool


@dataclass(frozen=True, eq=False)
class Operators:
    """The matrices of a sample, shared by all samples in which the same terms are present."""

    site: np.ndarray  # (site terms, d, d)
    first: np.ndarray  # (channels, d, d), on the left site of a bond
    second: np.ndarray  # (channels, d, d), on the right site
    orders: dict[str, OrderParameter]
    string: tuple[np.ndarray, np.ndarray] | None
    charges: np.ndarray  # (d, len(moduli))
    moduli: tuple[int, ...]  # empty without symmetry


@dataclass(frozen=True, eq=False, repr=False)
class Chain:
    """One disorder sample. `couplings` maps each name to its values."""

    model: "Model"
    length: int
    periodic: bool
    couplings: dict[str, np.ndarray]
    operators: Operators
    site_coefficients: np.ndarray  # (length, site terms)
    bond_coefficients: np.ndarray  # (bonds, channels)

    def __repr__(self) -> str:
        shape = "ring" if self.periodic else "open chain"
        return f"<{shape} of {self.length} sites with couplings {', '.join(self.couplings)}>"
