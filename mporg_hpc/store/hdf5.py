"""The one place that imports h5py, and the ways in which files are opened."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

# Without this, Debian's h5py loads its serial build under launchers that it does not know.
os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")

import h5py

__all__ = ["PARALLEL", "h5py", "reading", "writing"]

PARALLEL = bool(h5py.get_config().mpi)


@contextlib.contextmanager
def reading(source: Path | int) -> Iterator[Any]:
    """Open a path or a file descriptor, unseen by HDF5's locks and by a run that is writing."""
    with (
        open(source, "rb", closefd=not isinstance(source, int)) as stream,
        h5py.File(stream, "r") as file,
    ):
        yield file


def writing(path: Path, mode: str) -> Any:
    """Open for one writer. HDF5's own lock would shut readers out, and fails on some mounts."""
    try:
        return h5py.File(path, mode, locking=False)
    except ValueError:  # an HDF5 before 1.10.7, or 1.12.0
        return h5py.File(path, mode)
