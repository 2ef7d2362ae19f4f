"""The PETSc back end: SLEPc shift-invert for the eigenpairs, and a KSP for the resolvent.

Each rank solves on its own communicator. PETSC_OPTIONS reaches the solvers under the prefixes
`mporg_` (the kept states) and `mporg_resolvent_`. Matrices are divided by the pair's scale.
"""

import contextlib
import functools
import importlib
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg

from .. import launcher
from ..errors import InputError, NumericalError
from .portable import Hamiltonian
from .spectrum import SectorSpectrum, eigh

_TOLERANCE = 1e-13  # asked of SLEPc and of the KSP
_ACCEPTED = 1e-9  # the largest residual that passes, whatever the options ask
_NEAREST = 2  # eigenpairs of z - H in the first estimate


@functools.cache
def available() -> bool:
    """Whether petsc4py and slepc4py load, with real double-precision scalars."""
    try:
        _libraries()
    except InputError:
        return False
    return True


def require() -> None:
    """Raise InputError, with the cause, unless this back end can run."""
    _libraries()


@functools.cache
def _libraries() -> tuple[Any, Any]:
    try:
        import petsc4py
        import slepc4py

        # Starting PETSc is collective, and ranks get here at different times, or never.
        mpi = sys.modules.get("mpi4py.MPI")
        alone = mpi.COMM_SELF if mpi and mpi.Is_initialized() else None
        # It must leave the signal handlers and the command line alone.
        with launcher.unseen():
            petsc4py.init(["mporg", "-no_signal_handler"], comm=alone)
        slepc4py.init(["mporg"])
        petsc, slepc = map(importlib.import_module, ("petsc4py.PETSc", "slepc4py.SLEPc"))
    except (ImportError, OSError, ValueError) as error:  # the last: built for another NumPy
        raise InputError(
            f'solver = "petsc" needs petsc4py and slepc4py ({error}): '
            'install them (see `mporg doctor`), or set solver = "auto"'
        ) from error
    if np.dtype(petsc.ScalarType) != np.float64:
        raise InputError(
            'solver = "petsc" needs PETSc built for real double precision: or set solver = "auto"'
        )
    return petsc, slepc


class PetscSpectrum(SectorSpectrum):
    """`found` holds, for each sector, all levels below the highest one found in it."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        super().__init__(hamiltonian)
        self._unit = hamiltonian.scale or 1.0
        ground = hamiltonian.ground_energy()
        # Just below the spectrum, where the nearest levels are the lowest.
        self._shift = (ground / self._unit if np.isfinite(ground) else -1.0) - 0.02

    def extend(self, count: int) -> None:
        dims = self.hamiltonian.dims
        for sector, dim in enumerate(dims):
            if dim and sector not in self.found:
                self.found[sector] = np.empty(0), np.empty((dim, 0))
                self._find_more(sector, min(count, int(1.15 * count * dim / sum(dims)) + 2))
        while short := [
            sector
            for sector, (levels, _) in self.found.items()
            if len(levels) < dims[sector] and levels[-1] < self.level_number(count)
        ]:
            for sector in short:
                self._find_more(sector, len(self.found[sector][0]) // 2 + 2)

    def resolvent_form(self, sector: int, kept: int, z: float, x: np.ndarray) -> np.ndarray:
        levels, vectors = self.found[sector]
        levels, vectors = levels[:kept], vectors[:, :kept]
        # z - H on the discarded states, and -1 on the kept ones, whatever z is.
        matrix = self.hamiltonian.dense(sector)
        matrix += (vectors * (z - levels + self._unit)) @ vectors.T
        matrix.flat[:: len(matrix) + 1] -= z
        matrix /= -self._unit
        sources = x - vectors @ (vectors.T @ x)
        channel, column = np.nonzero(sources.any(axis=1))
        solved = np.zeros_like(sources)
        # Late channels can be so weak that they would pass the KSP's absolute tolerance unsolved.
        sizes = abs(sources[channel, :, column]).max(axis=1, keepdims=True)
        solved[channel, :, column] = sizes * _solve(matrix, sources[channel, :, column] / sizes)
        form = sources.transpose(0, 2, 1) @ solved / self._unit
        return (form + form.transpose(0, 2, 1)) / 2

    def _find_more(self, sector: int, more: int) -> None:
        """Add at least `more` eigenpairs, and any lower ones that the Krylov space missed."""
        matrix = self.hamiltonian.dense(sector)
        matrix /= self._unit
        basis = self.found[sector][1]
        while True:
            left = len(matrix) - basis.shape[1]
            if left <= 2:  # too few for a Krylov method; they are the orthogonal complement
                basis = np.eye(len(matrix))
            else:
                with _session() as keep:
                    eps = _shift_invert(
                        keep, matrix, "mporg_", self._shift, min(more, left - 2), basis
                    )
                    fresh = _eigenpairs(keep, eps)[1]
                basis = np.linalg.qr(np.hstack([basis, fresh]))[0]
            image = matrix @ basis
            levels, rotation = eigh(basis.T @ image)
            basis = basis @ rotation
            residual = np.linalg.norm(image @ rotation - basis * levels, axis=0).max()
            if not residual < _ACCEPTED:
                raise NumericalError(f"SLEPc's eigenvectors have a residual of {residual:.1e}")
            if len(levels) == len(matrix) or _none_missed(matrix, levels, basis):
                self.found[sector] = levels * self._unit, basis
                return


def _none_missed(matrix: np.ndarray, levels: np.ndarray, basis: np.ndarray) -> bool:
    """By inertia: with the levels found lifted away, nothing may be left below the last of them."""
    rest = (4 * basis) @ basis.T
    rest += matrix
    rest.flat[:: len(rest) + 1] -= levels[-1] - 10 * _TOLERANCE
    return bool(scipy.linalg.lapack.dpotrf(rest.T, overwrite_a=True, clean=False)[1] == 0)


def _solve(matrix: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """The solution for each row of `sources`. The matrix is symmetric, but may be indefinite."""
    petsc, _ = _libraries()
    size = len(matrix)
    with _session() as keep:
        nothing = np.empty((size, 0))
        eps = _shift_invert(keep, matrix, "mporg_resolvent_", 0.0, min(_NEAREST, size), nothing)
        levels, vectors = _eigenpairs(keep, eps)
        solutions = (sources @ vectors / levels) @ vectors.T

        operator = keep(eps.getOperators()[0])
        ksp = keep(petsc.KSP().create(petsc.COMM_SELF))
        ksp.setOptionsPrefix("mporg_resolvent_")
        ksp.setType("gmres")
        if any(option.startswith("mporg_resolvent_pc") for option in petsc.Options().getAll()):
            ksp.setOperators(operator)
        else:  # the factors of shift-invert precondition it for free
            ksp.setPC(keep(keep(keep(eps.getST()).getKSP()).getPC()))
        ksp.setTolerances(rtol=_TOLERANCE, max_it=10 * size + 100)
        ksp.setInitialGuessNonzero(True)
        ksp.setFromOptions()
        x, b = map(keep, operator.createVecs())
        for source, solution in zip(sources, solutions, strict=True):
            b.setArray(source)
            x.setArray(solution)
            ksp.solve(b, x)
            if ksp.getConvergedReason() <= 0:
                raise NumericalError(
                    f"PETSc's KSP did not converge (KSPConvergedReason {ksp.getConvergedReason()})"
                )
            solution[:] = x.array_r
    errors = np.linalg.norm(solutions @ matrix - sources, axis=1)
    if not (errors <= _ACCEPTED * np.linalg.norm(solutions, axis=1)).all():
        raise NumericalError("PETSc's KSP stopped at too large a residual")
    return solutions


def _shift_invert(
    keep: Any, matrix: np.ndarray, prefix: str, shift: float, count: int, known: np.ndarray
) -> Any:
    """An EPS solved for the `count` levels nearest `shift`, orthogonal to the columns `known`."""
    petsc, slepc = _libraries()
    size, left = len(matrix), len(matrix) - known.shape[1]

    def vector(values: np.ndarray) -> Any:
        return keep(petsc.Vec().createWithArray(values.copy(), comm=petsc.COMM_SELF))

    operator = keep(petsc.Mat().createDense(size, array=matrix.T, comm=petsc.COMM_SELF))
    operator.assemble()
    eps = keep(slepc.EPS().create(petsc.COMM_SELF))
    eps.setOptionsPrefix(prefix)
    eps.setOperators(operator)
    eps.setProblemType(slepc.EPS.ProblemType.HEP)
    eps.setDimensions(count, min(left, max(2 * count, count + 15)))
    eps.setTarget(shift)
    eps.setWhichEigenpairs(slepc.EPS.Which.TARGET_MAGNITUDE)
    eps.setTolerances(_TOLERANCE, 1000)
    keep(eps.getST()).setType("sinvert")
    if known.size:
        eps.setDeflationSpace([vector(column) for column in known.T])
    eps.setInitialSpace(vector(np.random.default_rng(left).standard_normal(size)))
    eps.setFromOptions()
    eps.solve()
    if eps.getConverged() < count:
        raise NumericalError(
            f"SLEPc converged {eps.getConverged()} of {count} eigenpairs "
            f"(EPSConvergedReason {eps.getConvergedReason()})"
        )
    return eps


def _eigenpairs(keep: Any, eps: Any) -> tuple[np.ndarray, np.ndarray]:
    vector = keep(keep(eps.getOperators()[0]).createVecRight())
    count = eps.getDimensions()[0]
    levels, vectors = np.empty(count), np.empty((count, vector.getSize()))
    for i in range(count):
        levels[i] = eps.getEigenpair(i, vector).real
        vectors[i] = vector.array_r
    return levels, vectors.T


@contextlib.contextmanager
def _session() -> Iterator[Any]:
    """Yields `keep`, which marks a PETSc object to be destroyed on leaving: they leak otherwise."""
    objects = []

    def keep(item: Any) -> Any:
        objects.append(item)
        return item

    try:
        yield keep
    except _libraries()[0].Error as error:
        raise NumericalError(f"PETSc failed: {error}") from error
    finally:
        for item in reversed(objects):
            item.destroy()
