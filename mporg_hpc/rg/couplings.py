"""What one merge at two states does to the couplings of the Ising chain, to compare with SDRG."""

from ..linalg import solvers
from ..models import ising
from .block import merged, pair_hamiltonian
from .leaves import leaves
from .truncation import truncate


def merged_couplings(h_left: float, J: float, h_right: float) -> tuple[float, float, float]:
    """The field of two merged spins, and the factors on the bonds to their left and right."""
    chain = ising().sample(4, J=[1.0, J, 1.0], h=[1.0, h_left, h_right, 1.0])
    _, a, b, _ = leaves(chain, 2)
    hamiltonian = pair_hamiltonian(a, b)
    spectrum = solvers.spectrum_for(hamiltonian, "lapack", 2)
    kept = truncate(hamiltonian, spectrum, 2)
    block = merged(a, b, hamiltonian, kept.sizes, kept.levels, spectrum.vectors(kept.sizes))
    low, high = block.levels.argsort(kind="stable")[:2]
    return (
        float(block.levels[high]) / 2,
        float(abs(block.left[0, low, high])),
        float(abs(block.right[0, low, high])),
    )
