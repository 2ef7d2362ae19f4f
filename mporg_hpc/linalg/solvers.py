"""Picks the eigensolver for a pair. benchmarks/solvers.py measures the two crossovers."""

import math

from . import petsc, portable
from .chebyshev import IterativeSpectrum
from .lapack import FullSpectrum, PartialSpectrum
from .petsc import PetscSpectrum
from .spectrum import SectorSpectrum, Spectrum

ITERATIVE_FROM = 420  # states in the largest sector
PETSC_FROM = 4000  # the same, where the resolvent is needed too


def spectrum(hamiltonian: portable.Hamiltonian, solver: str, count: int) -> Spectrum:
    """A solver for about the lowest `count` levels."""
    if solver == "petsc":
        return PetscSpectrum(hamiltonian)
    dims = hamiltonian.dims
    if 8 * count > sum(dims) > 256:
        return FullSpectrum(hamiltonian)
    compiled = not isinstance(hamiltonian, portable.Hamiltonian)
    # The iteration costs in proportion to the levels wanted; the dense solver does not.
    if max(dims) >= (ITERATIVE_FROM if count > 4 else ITERATIVE_FROM // 2):
        return IterativeSpectrum(hamiltonian)
    return PartialSpectrum(hamiltonian) if compiled else FullSpectrum(hamiltonian)


def spectrum_with_resolvent(hamiltonian: portable.Hamiltonian, solver: str) -> SectorSpectrum:
    """A solver that also gives the resolvent on the discarded states."""
    if solver == "petsc" or (
        solver == "auto"
        and max(hamiltonian.dims) >= PETSC_FROM
        and hamiltonian.bonds[0][2].dtype.kind == "f"
        and petsc.available()
    ):
        return PetscSpectrum(hamiltonian)
    return FullSpectrum(hamiltonian)


def ground_energy(hamiltonian: portable.Hamiltonian) -> float:
    """The lowest level, without eigenvectors."""
    energy = hamiltonian.ground_energy()
    return spectrum(hamiltonian, "lapack", 1).lowest(1)[0][0] if math.isnan(energy) else energy
