"""The one place that imports h5py, and the ways in which files are opened."""

import contextlib
import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

# Without this, Debian's h5py loads its serial build under launchers that it does not know.
os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")

import h5py

__all__ = ["PARALLEL", "Writable", "h5py", "reading"]

PARALLEL = bool(h5py.get_config().mpi)


@contextlib.contextmanager
def reading(source: Path | int) -> Iterator[Any]:
    """Open a path or a file descriptor, unseen by HDF5's locks and by a run that is writing."""
    with (
        open(source, "rb", closefd=not isinstance(source, int)) as stream,
        h5py.File(stream, "r") as file,
    ):
        yield file


class Writable:
    """An HDF5 `file` for one writer, without HDF5's lock, which would shut readers out.

    After a failed write HDF5 can neither go on nor close the file, and crashes. So it is not told:
    the error is held back, all later writes are dropped, and `check` or `sync` raises it.
    """

    def __init__(self, path: Path, mode: str) -> None:
        self._disk = _Disk(path, "w+" if mode == "w" else mode)
        self.file = h5py.File(self._disk, mode)

    def check(self) -> None:
        if self._disk.error:
            raise self._disk.error

    def sync(self) -> None:
        """Return once all that was written is on the disk."""
        self.file.flush()
        self.check()
        os.fsync(self._disk.fileno())

    def close(self) -> None:
        """Only what was synced is certain to be kept."""
        self.file.close()
        self._disk.close()


class _Disk(io.FileIO):
    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest, place = memoryview(data).cast("B"), self.tell()
        size = len(rest)
        with self._holding_back():
            while rest and not self.error:
                rest = rest[os.pwrite(self.fileno(), rest, place + size - len(rest)) :]
        self.seek(place + size)
        return size

    def truncate(self, size: int | None = None) -> int:
        with self._holding_back():
            if not self.error:
                super().truncate(size)
        return size or 0

    @contextlib.contextmanager
    def _holding_back(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = error
