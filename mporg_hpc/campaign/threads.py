"""One BLAS thread a rank, unless the user says otherwise: small eigenproblems suffer from more."""

import contextlib
import os
from typing import Any

VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def before_numpy() -> None:
    """Keep BLAS from starting threads at all. It reads these variables as it loads."""
    if not _chosen():
        os.environ.update(dict.fromkeys(VARIABLES, "1"))


def one_thread() -> contextlib.AbstractContextManager[Any]:
    """The same for a while, in a process that has loaded BLAS already."""
    if _chosen():
        return contextlib.nullcontext()
    import scipy.linalg  # noqa: F401 (SciPy may bring a BLAS of its own)
    import threadpoolctl

    return threadpoolctl.threadpool_limits(1)


def _chosen() -> bool:
    return any(os.environ.get(name) for name in VARIABLES)
