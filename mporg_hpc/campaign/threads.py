"""One BLAS thread a rank, unless the user says otherwise: small eigenproblems suffer from more."""

import contextlib
import os
from collections.abc import Iterator

# Each BLAS obeys its own variable, or else OpenMP's, but never another's.
OPENMP = "OMP_NUM_THREADS"
OWN = {
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
    "accelerate": "VECLIB_MAXIMUM_THREADS",
}
VARIABLES = (OPENMP, *OWN.values())


def before_numpy() -> None:
    """Keep BLAS from starting threads at all. It reads these variables as it loads."""
    for name in VARIABLES:
        if not _given(name):
            os.environ[name] = str(_wanted(name))


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """The same for a while, in a process that has loaded BLAS already."""
    import scipy.linalg  # noqa: F401 (SciPy may bring a BLAS of its own)
    import threadpoolctl

    pools = threadpoolctl.threadpool_info()
    limits = {pool["prefix"]: _wanted(OWN.get(pool["internal_api"], OPENMP)) for pool in pools}
    with threadpoolctl.threadpool_limits(limits):
        yield


def _wanted(name: str) -> int:
    return _given(name) or _given(OPENMP) or 1


def _given(name: str) -> int:
    """0 if the variable gives no number. OpenMP's may list one for each level of nesting."""
    first = os.environ.get(name, "").partition(",")[0].strip()
    return int(first) if first.isdecimal() else 0
