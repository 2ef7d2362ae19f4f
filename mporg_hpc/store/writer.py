"""Checkpoints: every rank's finished samples go into their places in the file.

The values are written, synced and read back first, and only then come the marks in `done`. A kill
or a failed write in between leaves values without a mark, which the next run computes again.
"""

import faulthandler
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import __version__
from .hdf5 import Writable, confirm, h5py, reading
from .layout import NO_RELEASE, Header
from .marks import Cause, mark_of

BUFFER_BYTES = 16 * 2**20  # of unsaved samples, beyond which a rank asks for a checkpoint
CLOSE_SECONDS = 60.0  # allowed for closing, and 20 times the slowest step so far on top


class Parcel(NamedTuple):
    """Samples in the order of the file."""

    runs: list[list[int]]  # point, first row and number of rows
    columns: dict[str, np.ndarray]
    group: str  # of their layer
    marks: np.ndarray

    @property
    def marking(self) -> "Parcel":
        return self._replace(columns={"/done": self.marks})


class Buffer:
    """One rank's samples of one layer, since the last checkpoint.

    With a `lack`, they are saved samples: only the columns that they lack are written, and flags.
    """

    def __init__(self, header: Header, lack: int = 0) -> None:
        self._header = header
        self._lack = lack
        wanted = {*header.lacking[lack - 1], "flags"} if lack else header.columns
        self._names = [name for name in header.columns if name in wanted]
        self._capacity = max(BUFFER_BYTES // (header.row_bytes + 16), 1)
        self._count: int
        self._places: np.ndarray  # point, row and mark
        self._columns: dict[str, np.ndarray]
        self._clear()

    def __len__(self) -> int:
        return self._count

    @property
    def full(self) -> bool:
        return self._count >= self._capacity

    def add(
        self, point: int, row: int, values: Mapping[str, Any], cause: Cause = Cause.NONE
    ) -> None:
        """Keep one sample. Columns that `values` lacks stay NaN."""
        if self._count == len(self._places):
            more = self._count
            self._places = np.concatenate([self._places, self._places])
            for name, column in self._columns.items():
                self._columns[name] = np.concatenate([column, self._header.blank(name, more)])
        for name, shape in self._header.shapes[point].items():
            if name in values and name in self._columns:
                place = (self._count, *map(slice, shape)) if shape else self._count
                self._columns[name][place] = values[name]
        self._places[self._count] = point, row, mark_of(cause, self._lack if cause else 0)
        self._count += 1

    def take(self) -> Parcel:
        """Empty the buffer."""
        points, rows, marks = self._places[: self._count].T
        order = np.lexsort((rows, points))
        points, rows = points[order], rows[order]
        starts = np.flatnonzero(
            (np.diff(points, prepend=-1) != 0) | (np.diff(rows, prepend=0) != 1)
        )
        runs = np.stack([points[starts], rows[starts], np.diff(starts, append=len(rows))], axis=1)
        columns = {name: column[order] for name, column in self._columns.items()}
        if len(releases := self._header.releases) > 1 and not self._lack:
            number = releases.index(__version__) if __version__ in releases else NO_RELEASE
            columns["/release"] = np.full(len(rows), number, np.uint8)
        parcel = Parcel(runs.tolist(), columns, self._header.group, marks[order].astype(np.uint8))
        self._clear()
        return parcel

    def _clear(self) -> None:
        self._count = 0
        self._places = np.zeros((1, 3), np.int64)
        self._columns = {name: self._header.blank(name, 1) for name in self._names}


class CollectiveWriter:
    """All ranks write at once, through MPI-IO. Every method is collective.

    Open MPI reports success after a write that failed or fell short. So each rank reads its own
    samples back, without MPI.
    """

    def __init__(self, path: Path, comm: Any) -> None:
        self._path = path
        start = time.monotonic()
        self._file = h5py.File(path, "r+", driver="mpio", comm=comm)
        self._slowest = time.monotonic() - start
        self._transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
        self._transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
        self._datasets = _datasets(self._file)
        self._comm = comm

    @staticmethod
    def suits(path: Path) -> bool:
        # ROMIO takes what precedes a colon for a file system, and Open MPI 4 crashes on a path
        # of about 250 bytes.
        if ":" in str(path) or len(bytes(path)) > 230:
            return False
        with reading(path) as file:  # h5repack may have compressed it
            return not any(
                dataset.chunks for level in _datasets(file).values() for dataset in level.values()
            )

    def write(self, parcel: Parcel) -> None:
        start = time.monotonic()
        for part in (parcel, parcel.marking):
            _write_values(self._datasets, part, self._transfer)
            self._file.flush()
            self._comm.Barrier()  # other ranks may have been writing our samples for us
            self._read_back(part)
        self._slowest = max(self._slowest, time.monotonic() - start)

    def _read_back(self, parcel: Parcel) -> None:
        if not parcel.runs:
            return
        # Opening the file anew gets past NFS's cache.
        with open(self._path, "rb", buffering=0) as stream:
            for name, values in parcel.columns.items():
                if not values.size:
                    continue
                dataset, size = self._datasets[parcel.group][name], values[0].nbytes
                start, rows = dataset.id.get_offset(), dataset.shape[1]
                rest = values.data.cast("B")
                for point, row, count in parcel.runs:
                    run, rest = rest[: count * size], rest[count * size :]
                    confirm(stream.fileno(), run, start + (point * rows + row) * size)

    def close(self) -> None:
        """HDF5 rewrites the superblock, and deadlocks if that fails. The samples are safe by now.

        No Python code can run during the call, so it is faulthandler that ends the process.
        """
        if self._comm.rank > 0:
            self._file.close()
            return
        faulthandler.dump_traceback_later(CLOSE_SECONDS + 20 * self._slowest, exit=True, file=2)
        try:
            self._file.close()
        finally:
            faulthandler.cancel_dump_traceback_later()


class FunnelWriter:
    """Rank 0 writes for all, one rank's samples at a time. Every method is collective."""

    def __init__(self, path: Path, comm: Any = None) -> None:
        self._comm = comm
        self._target = Writable(path, "r+") if comm is None or comm.rank == 0 else None

    def write(self, parcel: Parcel) -> None:
        if self._target is None:
            self._comm.recv(source=0, tag=0)
            self._comm.send(parcel, dest=0)
            return
        datasets = _datasets(self._target.file)
        markings = []
        for arrived in self._gather(parcel):
            if arrived.runs:
                _write_values(datasets, arrived)
                markings.append(arrived.marking)
        if markings:
            self._target.sync()
            for marking in markings:
                _write_values(datasets, marking)
            self._target.sync()

    def close(self) -> None:
        if self._target is not None:
            self._target.close()

    def _gather(self, own: Parcel) -> Iterator[Parcel]:
        yield own
        for rank in range(1, self._comm.size if self._comm else 1):
            self._comm.send(None, dest=rank)
            yield self._comm.recv(source=rank, tag=0)


def _datasets(file: h5py.File) -> dict[str, dict[str, Any]]:
    """By the group of their layer, and then by name."""
    found, groups = {}, [""]
    for group in groups:
        members = file[group or "/"]
        marks = {f"/{name}": members[name] for name in ("done", "release") if name in members}
        found[group] = {**marks, **members["columns"]}
        inner = (name for name in members if members.get(name, getclass=True) is h5py.Group)
        groups += [f"{group}{name}/" for name in inner if name != "columns"]
    return found


def _write_values(datasets: dict[str, Any], parcel: Parcel, transfer: Any = None) -> None:
    selections = {}
    for name, values in parcel.columns.items():
        dataset = datasets[parcel.group][name]
        if values.shape not in selections:
            selections[values.shape] = _select(dataset, parcel.runs)
        _write(dataset, selections[values.shape], values, transfer)


def _select(dataset: Any, runs: list[list[int]]) -> Any:
    space = dataset.id.get_space()
    space.select_none()
    width = dataset.shape[2:]
    if all(width):
        for point, row, count in runs:
            start = point, row, *(0 for _ in width)
            space.select_hyperslab(start, (1, count, *width), op=h5py.h5s.SELECT_OR)
    return space


def _write(dataset: Any, selection: Any, values: np.ndarray, transfer: Any) -> None:
    """The low-level call, because h5py's slicing would skip a rank with nothing, and hang."""
    if not dataset.size:  # as the entropy of one site; the same on every rank
        return
    memory = h5py.h5s.create_simple((max(values.size, 1),))
    if not values.size:
        memory.select_none()
        values = np.zeros(1, values.dtype)
    dataset.id.write(memory, selection, values.reshape(-1), dxpl=transfer)
