"""Picks the solvers for a pair. benchmarks/solvers.py measures the crossovers."""

import math

from ..kernels import portable
from . import lapack, petsc
from .chebyshev import IterativeSpectrum
from .lapack import FullSpectrum, PartialSpectrum
from .petsc import PetscSpectrum
from .resolvent import Backend
from .spectrum import Spectrum

ITERATIVE_FROM = 420  # states in the largest sector
PETSC_FROM = 900  # the same, for the resolvent
_PER_CHANNEL = 250  # an iterated sector has this many states, times channels over sectors


def spectrum(hamiltonian: portable.Hamiltonian, solver: str, count: int) -> Spectrum:
    """A solver for about the lowest `count` levels."""
    if solver == "petsc":
        return PetscSpectrum(hamiltonian)
    dims = hamiltonian.dims
    if 8 * count > sum(dims) > 256:
        return FullSpectrum(hamiltonian)
    compiled = not isinstance(hamiltonian, portable.Hamiltonian)
    # The iteration costs in proportion to the levels wanted and to the channels; dense does not.
    if max(dims) >= (ITERATIVE_FROM if count > 4 else ITERATIVE_FROM // 2):
        channels = sum(int(first.any(axis=(1, 2)).sum()) for _, _, first, _ in hamiltonian.bonds)
        if count <= 4 or max(dims) >= _PER_CHANNEL * min(channels / len(dims), 6):
            return IterativeSpectrum(hamiltonian)
    return PartialSpectrum(hamiltonian) if compiled else FullSpectrum(hamiltonian)


def resolvent(hamiltonian: portable.Hamiltonian, solver: str) -> Backend:
    """The back end for the resolvent on the discarded states."""
    if solver == "petsc" or (
        solver == "auto"
        and max(hamiltonian.dims) >= PETSC_FROM
        and hamiltonian.bonds[0][2].dtype.kind == "f"
        and petsc.available()
    ):
        return petsc.resolvent
    return lapack.resolvent


def ground_energy(hamiltonian: portable.Hamiltonian) -> float:
    """The lowest level, without eigenvectors."""
    energy = hamiltonian.ground_energy()
    return spectrum(hamiltonian, "lapack", 1).lowest(1)[0][0] if math.isnan(energy) else energy
