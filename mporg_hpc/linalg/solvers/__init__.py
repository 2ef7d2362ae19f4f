"""Picks the solvers for a pair. benchmarks/solvers.py measures the crossovers."""

import math
from collections.abc import Mapping
from typing import Any

from .. import kernels
from ..kernels import portable
from . import lapack, petsc
from .chebyshev import IterativeSpectrum
from .lapack import FullSpectrum, PartialSpectrum
from .petsc import PetscSpectrum
from .resolvent import Backend
from .responses import Responder
from .spectrum import Spectrum
from .window import Top, WindowSpectrum

ITERATIVE_FROM = 420  # states in the largest sector
WINDOW_FROM = 130  # the same, for the few levels of Algo 4
PETSC_FROM = 900  # the same, for the resolvent
_PER_CHANNEL = 250  # an iterated sector has this many states, times channels over sectors


def spectrum_for(hamiltonian: portable.Hamiltonian, solver: str, count: int) -> Spectrum:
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


def window_for(
    hamiltonian: portable.Hamiltonian, solver: str, top: Top, least: Mapping[int, int]
) -> Spectrum:
    """A solver for all levels up to `top`, and for the first least[s] of each sector s."""
    if solver == "petsc" and max(least.values(), default=0) <= 2:
        return PetscSpectrum(hamiltonian)
    if isinstance(hamiltonian, portable.Hamiltonian):
        return FullSpectrum(hamiltonian)
    if max(hamiltonian.dims) >= WINDOW_FROM:
        return WindowSpectrum(hamiltonian, top, least)
    return PartialSpectrum(hamiltonian)


def responder_for(hamiltonian: portable.Hamiltonian, solver: str) -> Any:
    """The back end for the responses of Algo 4."""
    if solver == "petsc":
        return petsc.KspResponder
    if isinstance(hamiltonian, portable.Hamiltonian) or not kernels.compiled:
        return Responder
    return kernels.compiled.Responder


def resolvent_for(hamiltonian: portable.Hamiltonian, solver: str) -> Backend:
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
    return spectrum_for(hamiltonian, "lapack", 1).lowest(1)[0][0] if math.isnan(energy) else energy
