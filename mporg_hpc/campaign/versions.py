"""The software in use, for the results file and for `mporg doctor`."""

import importlib
import platform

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
        except ImportError:
            continue
    return found | ({"mpi": mpi_version()} if with_mpi else {})


def blas() -> str:
    """The tuned BLAS libraries behind NumPy and SciPy."""
    importlib.import_module("scipy.linalg")
    libraries = [pool for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]
    names = sorted({f"{pool['internal_api']} {pool['version']}" for pool in libraries})
    return ", ".join(names) or "unknown"
