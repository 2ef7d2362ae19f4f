"""Settings for every test: one BLAS thread, and markers for the optional parts of the stack.

A test marked `mpi`, `parallel_hdf5`, `petsc` or `compiled` is skipped where that part is missing.
With CI=true the full stack is required, so any skip is a failure.
"""

import functools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

# BLAS reads these when it is loaded, so they come before any import of NumPy.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"
# Open MPI refuses to start as root, or with more ranks than cores (version 4, then version 5).
os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT", "1")
os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")
os.environ.setdefault("OMPI_MCA_rmaps_base_oversubscribe", "1")
os.environ.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
# The launcher of the mpich wheel lies beside the interpreter, as does the `mporg` command.
os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

# marker: (what it needs, code that succeeds where that is present)
PARTS = {
    "mpi": ("an MPI library and its launcher", "from mpi4py import MPI"),
    "parallel_hdf5": (
        "h5py built with MPI",
        "import os; os.environ['H5PY_ALWAYS_USE_MPI'] = '1'\n"
        "import h5py; assert h5py.get_config().mpi",
    ),
    "petsc": ("petsc4py and slepc4py", "from slepc4py import SLEPc"),
    "compiled": (
        "the compiled kernels",
        "from mporg_hpc.linalg.kernels import COMPILED; assert COMPILED",
    ),
}


@functools.cache
def present(part):
    """Probe in another process: one that has started MPI cannot launch MPI jobs any more."""
    if part in ("mpi", "parallel_hdf5") and not shutil.which("mpiexec"):
        return False
    probe = subprocess.run(
        [sys.executable, "-c", PARTS[part][1]], capture_output=True, cwd=Path(__file__).parents[1]
    )
    return probe.returncode == 0


def pytest_configure(config):
    for part, (what, _) in PARTS.items():
        config.addinivalue_line("markers", f"{part}: needs {what}")


def pytest_runtest_setup(item):
    for marker in item.iter_markers():
        if marker.name in PARTS and not present(marker.name):
            pytest.skip(f"needs {PARTS[marker.name][0]}; see docs/install.md")


def forbid_skip(report):
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"CI allows no skip. {report.longrepr[-1]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return forbid_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return forbid_skip((yield))
