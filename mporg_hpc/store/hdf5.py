"""The one place that imports h5py, and the ways in which files are opened."""

import contextlib
import errno
import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

# Without this, Debian's h5py loads its serial build under launchers that it does not know.
os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")

import h5py

__all__ = ["PARALLEL", "Writable", "confirm", "h5py", "read_at", "reading"]

PARALLEL = bool(h5py.get_config().mpi)


@contextlib.contextmanager
def reading(source: Path | int) -> Iterator[Any]:
    """Open a path or a file descriptor, unseen by HDF5's locks and by a run that is writing."""
    with _Reader(source, closefd=not isinstance(source, int)) as raw, h5py.File(raw, "r") as file:
        yield file


def read_at(descriptor: int, size: int, place: int) -> bytes:
    """`size` bytes, or as many as the file has."""
    data = b""
    while len(data) < size and (more := os.pread(descriptor, size - len(data), place + len(data))):
        data += more
    return data


def confirm(descriptor: int, data: memoryview, place: int) -> None:
    """Raise OSError unless the file holds what was written to it."""
    if read_at(descriptor, len(data), place) != data.tobytes():
        raise OSError(errno.EIO, "a write did not reach the file: is the disk or the quota full?")


class _Reader(io.FileIO):
    """Has a position of its own. The descriptor's is shared with threads and forked processes."""

    _place = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            offset += os.fstat(self.fileno()).st_size
        self._place = offset + (self._place if whence == os.SEEK_CUR else 0)
        return self._place

    def tell(self) -> int:
        return self._place

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        count = 0
        while count < len(view) and (more := os.preadv(self.fileno(), [view[count:]], self._place)):
            count += more
            self._place += more
        return count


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
        whole, place = memoryview(data).cast("B"), self.tell()
        with self._holding_back():
            if not self.error:
                count = 0
                while count < len(whole):
                    count += os.pwrite(self.fileno(), whole[count:], place + count)
                confirm(self.fileno(), whole, place)
        self.seek(place + len(whole))
        return len(whole)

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
