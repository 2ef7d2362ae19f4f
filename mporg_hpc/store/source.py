"""The open file behind loaded results."""

import os
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .hdf5 import read_at, reading
from .history import History, histories
from .layout import NO_RELEASE, Header, read_header, unreadable
from .marks import marked


class _Opened(NamedTuple):
    descriptor: int
    places: dict[str, tuple[int | None, np.dtype]]  # of each column, by its path


class Source:
    """It stays the same file when an extended one takes its name.

    A copy from a pickle opens the path again at its first read, and checks what it finds there.
    Not earlier: a pool of processes hangs if unpickling a task raises.
    """

    def __init__(self, path: Path) -> None:
        self._path = Path(os.path.realpath(path))
        self._copied = False
        self._opened: _Opened | None
        self.header, self._opened = self._open(path)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_opened": None, "_copied": True}

    @property
    def path(self) -> Path:
        return self._path

    def histories(self, level: Header) -> Iterator[History]:
        with reading(self._file().descriptor) as file:
            yield from histories(file, level)

    def releases(self, layer: Header, point: int) -> np.ndarray:
        """For each row, the place of its release among the header's."""
        if len(layer.releases) > 1:
            with reading(self._file().descriptor) as file:
                if (name := f"{layer.group}release") in file:
                    return np.array(file[name][point])
        return np.full(layer.rows, NO_RELEASE)

    def read(
        self, level: Header, name: str, point: int, rows: range, whole: bool = True
    ) -> np.ndarray:
        """`whole` says that all of the rows were saved when the file was loaded."""
        descriptor, places = self._file()
        path, shape = f"{level.group}columns/{name}", level.shapes[point][name]
        window = slice(rows.start, rows.start + len(rows))
        if self._copied and rows and whole:
            with reading(descriptor) as file:
                if not marked(file, level, slice(point, point + 1), window).marks.all():
                    raise self._replaced()
        offset, dtype = places[path]
        if shape or offset is None:  # an array, or a file that h5repack has compressed
            with reading(descriptor) as file:
                return file[path][(point, window, *map(slice, shape))]
        # Opening the file with HDF5 for each column of each point would dominate a large scan.
        offset += (point * level.rows + rows.start) * dtype.itemsize
        data = read_at(descriptor, len(rows) * dtype.itemsize, offset)
        return np.frombuffer(data, dtype, len(rows)).copy()

    def _file(self) -> _Opened:
        if self._opened is None:
            header, opened = self._open(self._path)
            if header != self.header:
                raise self._replaced()
            self._opened = opened
        return self._opened

    def _open(self, path: Path) -> tuple[Header, _Opened]:
        try:
            descriptor = os.open(path, os.O_RDONLY)
        except OSError as error:
            raise unreadable(path, error) from error
        weakref.finalize(self, os.close, descriptor)
        header = read_header(path, descriptor)
        with reading(descriptor) as file:
            paths = [f"{at.group}columns/{name}" for at in header.layers for name in at.columns]
            places = {path: (file[path].id.get_offset(), file[path].dtype) for path in paths}
        return header, _Opened(descriptor, places)

    def _replaced(self) -> InputError:
        return InputError(
            f"{self._path} was extended or replaced after these results were loaded: load it again"
        )
