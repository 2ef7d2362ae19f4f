"""The PETSc back end: SLEPc shift-invert for the eigenpairs, and a KSP for the resolvent.

Each rank solves on its own communicator. PETSC_OPTIONS reaches the solvers under the prefixes
`mporg_` (the kept states) and `mporg_resolvent_`. Matrices are divided by the pair's scale.
"""

import contextlib
import functools
import importlib
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ... import launcher
from ...errors import InputError, NumericalError
from ..kernels.dense import eigh
from ..kernels.portable import Hamiltonian
from .resolvent import Discarded, overlaps, side_by_side, stacked
from .responses import SOLVED, Responder
from .spectrum import SectorSpectrum

_TOLERANCE = 1e-13  # asked of SLEPc, and of a KSP that has a factorization
_ACCEPTED = 1e-9  # the largest relative error that passes, whatever the options ask
_NEAREST = 2  # eigenpairs of H - z in the first estimate
_RESOLVENT = "mporg_resolvent_"
_SOLVED = 1e-6  # asked of conjugate gradients; the error of the resolvent's form is its square
_NEAR_POLE = 0.02  # from z to the first discarded level, over that level's height in its sector
_STIFF = 1e-4  # the same distance, over the pair's scale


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


def resolvent(part: Discarded, z: float, sources: np.ndarray) -> np.ndarray:
    """All right-hand sides form one vector, so that each step of the KSP is a block product."""
    distance, height = part.edge - z, part.edge - part.levels.min(initial=z)
    far = distance > max(_NEAR_POLE * height, _STIFF * part.hamiltonian.scale)
    with _session() as keep:
        if far and not _own_preconditioner():
            system = _matrix_free(part, z)
        else:
            system = _factorized(keep, part, z, sources)
        solutions = _solve(keep, system, sources)
        residuals = sources - system.product(solutions)
        error = np.vdot(residuals, system.inverse(residuals))
    if not abs(error) <= _ACCEPTED * abs(sources * solutions).sum():
        raise NumericalError("PETSc's KSP stopped at too large a residual")
    # This form is stationary at the solution.
    return overlaps(sources + residuals, solutions)


class KspResponder(Responder):
    """The responses of Algo 4 by the KSP. They need no accuracy, so its steps may run out."""

    @staticmethod
    def iterate(product: Any, inverse: Any, dot: Any, source: Any, steps: int) -> Any:
        if not dot(source, inverse(source)) > 0:
            return 0 * source
        with _session() as keep:
            return _solve(keep, _System(product, inverse, "cg", SOLVED, steps=steps), source)


class _System(NamedTuple):
    """(H - z) / scale and an approximate inverse, which act on stacks of columns."""

    product: Callable[[np.ndarray], np.ndarray]
    inverse: Callable[[np.ndarray], np.ndarray]
    method: str
    tolerance: float
    guess: np.ndarray | None = None
    steps: int = 0  # after which a rough solution will do


def _own_preconditioner() -> bool:
    """Whether the options choose one. Those of PETSc need the matrix."""
    return any(name.startswith(_RESOLVENT + "pc") for name in _libraries()[0].Options().getAll())


def _matrix_free(part: Discarded, z: float) -> _System:
    """For z under the discarded levels. The diagonal preconditions the products."""
    hamiltonian, sector = part.hamiltonian, part.sector
    unit = hamiltonian.scale or 1.0
    # The kept levels are lifted to the edge, which makes the matrix positive.
    vectors, lifted = part.vectors, part.vectors * (part.edge - part.levels) / unit
    diagonal = (hamiltonian.diagonal(sector) - z) / unit + (lifted * vectors).sum(axis=1)

    def product(x: np.ndarray) -> np.ndarray:
        image = np.empty_like(x)
        for c, block in enumerate(x):  # one channel fits in the cache
            image[c] = hamiltonian.apply(sector, block, z, 1 / unit, lifted @ -(vectors.T @ block))
        return image

    return _System(product, lambda x: x / diagonal[:, None], "cg", _SOLVED)


def _factorized(keep: Any, part: Discarded, z: float, sources: np.ndarray) -> _System:
    """For any z. Shift-invert finds the nearest poles, and its factors precondition for free."""
    petsc, _ = _libraries()
    matrix = part.dense(z)
    size = len(matrix)
    eps = _shift_invert(keep, matrix, _RESOLVENT, 0.0, min(_NEAREST, size), np.empty((size, 0)))
    levels, vectors = _eigenpairs(keep, eps)
    if _own_preconditioner():
        factors = keep(petsc.PC().create(petsc.COMM_SELF))
        factors.setOptionsPrefix(_RESOLVENT)
        factors.setOperators(keep(eps.getOperators()[0]))
        factors.setFromOptions()
    else:
        factors = keep(keep(keep(eps.getST()).getKSP()).getPC())
    given, solved = (np.empty((size, sources.size // size), order="F") for _ in range(2))
    blocks = [
        keep(petsc.Mat().createDense(block.shape, array=block, comm=petsc.COMM_SELF))
        for block in (given, solved)
    ]

    def product(x: np.ndarray) -> np.ndarray:
        return stacked(matrix @ side_by_side(x), len(x))

    def inverse(x: np.ndarray) -> np.ndarray:
        given[:] = side_by_side(x)
        factors.matApply(*blocks)
        return stacked(solved, len(x))

    guess = vectors / levels @ (vectors.T @ sources)
    return _System(product, inverse, "gmres", _TOLERANCE, guess)


@dataclass
class _Shell:
    """A function of stacks, as PETSc calls a matrix or a preconditioner."""

    function: Callable[[np.ndarray], np.ndarray]
    shape: tuple[int, ...]

    def mult(self, _: Any, x: Any, y: Any) -> None:
        y.array_w[:] = self.function(x.array_r.reshape(self.shape)).ravel()

    apply = mult


def _solve(keep: Any, system: _System, sources: np.ndarray) -> np.ndarray:
    petsc, _ = _libraries()
    shape, alone = sources.shape, petsc.COMM_SELF
    operator = keep(petsc.Mat().createPython(sources.size, _Shell(system.product, shape), alone))
    operator.setUp()
    ksp = keep(petsc.KSP().create(alone))
    ksp.setOptionsPrefix(_RESOLVENT)
    ksp.setOperators(operator)
    ksp.setType(system.method)
    ksp.setTolerances(rtol=system.tolerance, max_it=system.steps or 10 * shape[1] + 100)
    ksp.setInitialGuessNonzero(system.guess is not None)
    ksp.setFromOptions()
    if ksp.getType() == "cg":
        ksp.setNormType(petsc.KSP.NormType.NATURAL)
    preconditioner = keep(ksp.getPC())
    preconditioner.setType("python")
    preconditioner.setPythonContext(_Shell(system.inverse, shape))
    solutions = np.zeros(sources.shape) if system.guess is None else system.guess
    ksp.solve(*(keep(petsc.Vec().createWithArray(v, comm=alone)) for v in (sources, solutions)))
    if ksp.getConvergedReason() <= 0 and not system.steps:
        raise NumericalError(
            f"PETSc's KSP did not converge (KSPConvergedReason {ksp.getConvergedReason()})"
        )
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
