"""The software in use, for the results file and for `mporg doctor`."""

import importlib
import platform
from typing import Any

import numpy as np
import scipy
import threadpoolctl

from .. import __version__
from ..store.hdf5 import h5py
from .world import mpi_version


def versions(with_mpi: bool) -> dict[str, str]:
    """Versions by name. Nothing is started to find them."""
    from ..linalg.kernels import COMPILED

    found = {
        "mporg_hpc": __version__,
        "kernels": "compiled" if COMPILED else "numpy",
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "blas": blas(),
        "h5py": h5py.__version__,
        "hdf5": h5py.version.hdf5_version,
    }
    for name in ("mpi4py", "petsc4py", "slepc4py"):
        try:
            found[name] = importlib.import_module(name).__version__
        except (ImportError, OSError, ValueError):  # the last: built for another NumPy
            continue
    return found | ({"mpi": mpi_version()} if with_mpi else {})


def blas_pools() -> list[dict[str, Any]]:
    """The tuned BLAS libraries behind NumPy and SciPy."""
    importlib.import_module("scipy.linalg")
    return [pool for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]


def blas() -> str:
    names = sorted({f"{pool['internal_api']} {pool['version']}" for pool in blas_pools()})
    return ", ".join(names) or "unknown"
