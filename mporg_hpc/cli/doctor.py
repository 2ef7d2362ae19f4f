"""The command `doctor`: each part of the stack, and what to do if it is missing.

It starts neither MPI nor PETSc unless it is one of several ranks: a login node may forbid that.
"""

import argparse
import importlib
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from .. import __version__
from ..campaign import threads, world
from .common import DONE, command


class Finding(NamedTuple):
    found: str
    advice: str = ""


def register(subparsers: Any) -> None:
    command(subparsers, "doctor", "show the MPI, HDF5, PETSc, SLEPc and BLAS in use", examine)


def examine(args: argparse.Namespace) -> int:
    comm = world.default_communicator()
    if comm is not None and comm.rank > 0:
        return DONE
    parts: dict[str, Callable[[], Finding]] = {
        "mporg": lambda: Finding(
            f"{__version__}, on Python {sys.version.split()[0]} ({sys.prefix})"
        ),
        "kernels": _kernels,
        "BLAS": _blas,
        "MPI": _mpi,
        "launcher": lambda: _launcher(comm),
        "HDF5": _hdf5,
        "PETSc": lambda: _solver_library("petsc4py", "PETSc"),
        "SLEPc": lambda: _solver_library("slepc4py", "SLEPc"),
    }
    for name, part in parts.items():
        finding = part()
        print(f"{name:9}{finding.found}")
        if finding.advice:
            print(f"{'':9}-> {finding.advice}")
    return DONE


def _kernels() -> Finding:
    from ..linalg.kernels import COMPILED

    if COMPILED:
        return Finding("compiled")
    return Finding("NumPy, which is slower", "install mporg_hpc again with a C compiler at hand")


def _blas() -> Finding:
    from ..campaign.progress import counted
    from ..campaign.versions import blas, blas_pools

    if pools := blas_pools():
        count = max(pool["num_threads"] for pool in pools)
        names = {
            threads.OPENMP,
            *(threads.OWN.get(p["internal_api"], threads.OPENMP) for p in pools),
        }
        chosen = ", ".join(f"{name}={os.environ[name]}" for name in sorted(names))
        return Finding(f"{blas()}, on {counted(count, 'thread')} ({chosen})")
    return Finding(
        "no OpenBLAS, MKL or BLIS found",
        "reference BLAS is several times slower: install libopenblas0-pthread, or load a module",
    )


def _mpi_library() -> str | None:
    try:
        import mpi4py

        mpi4py.rc.initialize = False
        return world.mpi_version()
    except (ImportError, RuntimeError, OSError):
        return None


def _mpi() -> Finding:
    if library := _mpi_library():
        return Finding(f"{library}, through mpi4py {sys.modules['mpi4py'].__version__}")
    return Finding(
        "missing: jobs run in one process",
        "load the site's MPI module and pip install mpi4py; on one machine, pip install mpich",
    )


def _launcher(comm: Any) -> Finding:
    if comm is not None:
        return Finding(f"works: it started a world of size {comm.size}")
    beside_python = os.pathsep.join([os.environ.get("PATH", ""), os.path.dirname(sys.executable)])
    path = shutil.which("mpiexec", path=beside_python)
    if path is None:
        return Finding("no mpiexec on the PATH", "load the MPI module, or use srun")
    try:
        banner = subprocess.run(
            [path, "--version"], capture_output=True, text=True, timeout=20
        ).stdout
    except (OSError, subprocess.TimeoutExpired) as error:
        return Finding(f"{path} does not start: {error}", "load the MPI module again")
    library = _mpi_library()
    open_mpi = any(name in banner for name in ("Open MPI", "OpenRTE"))
    if library and open_mpi != ("Open MPI" in library):
        return Finding(
            f"{path}, which seems to belong to another MPI",
            f"use the launcher of {library}, and test it: mpiexec -n 2 mporg doctor",
        )
    return Finding(path)


def _hdf5() -> Finding:
    from ..store.hdf5 import PARALLEL, h5py

    found = f"{h5py.version.hdf5_version}, through h5py {h5py.__version__}"
    if PARALLEL:
        return Finding(f"{found}, parallel")
    return Finding(
        f"{found}, serial: rank 0 writes for all",
        "for collective writes install python3-h5py-mpi, or build h5py with HDF5_MPI=ON",
    )


def _solver_library(package: str, library: str) -> Finding:
    try:
        module = importlib.import_module(package)
        # The extension module links the library; importing it this way does not initialize it.
        getattr(importlib.import_module(f"{package}.lib"), f"Import{library}")()
    except (ImportError, OSError, ValueError) as error:
        return Finding(
            f'missing ({error}): solver = "petsc" is unavailable',
            f"install python3-{package}-real, or load a {library} module and pip install {package}",
        )
    return Finding(f"{package} {module.__version__}")
