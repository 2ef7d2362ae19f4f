"""What a results file holds, in format 1.

    /                    attributes: format = "mporg_hpc", format_version = 1
      job                JSON: the job, with every default filled in and every scan a list
      points             JSON: for each point, the values of the scanned keys
      shapes             JSON: for each point, the shape of one sample's entry in each column
      inputs             JSON: the SHA-256 of each coupling file and of a user's model
      shards             JSON: which samples of the job belong in this file
      versions           JSON: the software that computed them
      sample             int64 (rows): the index of the sample in each row
      done               uint8 (points, rows): 1 once that sample's values are on disk
      columns/
        flags            uint32 (points, rows)
        energy, ...      float64 (points, rows)
        entropy, ...     float64 (points, rows, width, ...); shorter chains are padded with NaN

Every dataset is contiguous and gets its full size when the file is created. A run then changes
no HDF5 metadata, so a kill at any moment leaves a valid file. A column spans all points, so a
checkpoint takes one collective write a column, however large the scan.
"""

import json
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..job.keys import beside
from .hdf5 import reading

FORMAT = "mporg_hpc"
FORMAT_VERSION = 1
BOOKKEEPING = ("seconds", "flags")  # the last two columns of every point

Shapes = dict[str, tuple[int, ...]]


@dataclass(frozen=True)
class Shards:
    """The samples whose index, modulo `count`, is one of `members`. They fill rows in order."""

    count: int = 1
    members: tuple[int, ...] = (0,)

    def __str__(self) -> str:
        if self.count == 1:
            return "the whole job"
        plural = "s" if len(self.members) > 1 else ""
        return f"shard{plural} {','.join(map(str, self.members))}/{self.count}"

    def index(self, rows: Any) -> Any:
        """The index of the sample in each of `rows`."""
        turn, place = np.divmod(rows, len(self.members))
        return turn * self.count + np.array(self.members)[place]

    def rows_before(self, index: Any) -> Any:
        """How many of the samples lie below `index`: its row, if it is one of them."""
        turn, place = np.divmod(index, self.count)
        return turn * len(self.members) + np.searchsorted(self.members, place)

    def covers(self, other: "Shards") -> bool:
        same_split = self.count == other.count
        return self.count == 1 or (same_split and set(other.members) <= set(self.members))


@dataclass(frozen=True)
class Header:
    """Everything in a results file but the samples."""

    job: dict[str, dict[str, Any]]
    points: list[dict[str, Any]]
    shapes: list[Shapes]
    inputs: dict[str, str]
    shards: Shards
    versions: dict[str, str]

    @property
    def samples(self) -> int:
        """How many samples the whole job has at each point."""
        return int(self.job["run"]["samples"])

    @cached_property
    def rows(self) -> int:
        """How many of them belong in this file."""
        return int(self.shards.rows_before(self.samples))

    @cached_property
    def columns(self) -> Shapes:
        """The columns of any point, each at its widest: scalars, arrays, then bookkeeping."""
        widest: Shapes = {}
        for shapes in self.shapes:
            for name, shape in shapes.items():
                if len(shape) != len(widest.setdefault(name, shape)):
                    raise InputError(f"the column {name} has more dimensions at some points")
                widest[name] = tuple(map(max, shape, widest[name]))
        order = sorted(widest, key=lambda name: (name in BOOKKEEPING, len(widest[name])))
        return {name: widest[name] for name in order}

    @cached_property
    def row_bytes(self) -> int:
        return 8 * sum(map(math.prod, self.columns.values()))

    @property
    def file_bytes(self) -> int:
        """The size of the samples in the file, or a little more."""
        return (self.row_bytes * len(self.points) + 8) * self.rows

    def block(self, size: int) -> tuple[int, int]:
        """How many points, and rows of each, take about `size` bytes."""
        capacity = max(size // self.row_bytes, 1)
        rows = max(min(capacity, self.rows), 1)
        return capacity // rows, rows

    def parameters(self, point: int) -> dict[str, Any]:
        """Every key of [model] and [method] but the name, with its value at one point."""
        parameters = {**self.job["model"], **self.job["method"], **self.points[point]}
        del parameters["name"]
        return parameters

    def blank(self, name: str, *leading: int) -> np.ndarray:
        """Entries of a column that hold nothing yet."""
        if name == "flags":
            return np.zeros(leading, np.uint32)
        return np.full((*leading, *self.columns[name]), np.nan)

    def documents(self) -> dict[str, bytes]:
        """The JSON datasets."""
        shards = {"count": self.shards.count, "members": self.shards.members}
        parts = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return {
            name: json.dumps(part).encode() for name, part in (parts | {"shards": shards}).items()
        }


def read_header(path: Path, descriptor: int | None = None) -> Header:
    """Raises InputError unless this is a results file that this version can read."""
    try:
        with reading(path if descriptor is None else descriptor) as file:
            if str(file.attrs.get("format")) != FORMAT:
                raise InputError(f"{path} is an HDF5 file, but not a results file of mporg")
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format {version}, and this mporg reads up to {FORMAT_VERSION}: "
                    "upgrade mporg_hpc"
                )
            parts = {name: json.loads(file[name][()]) for name in Header.__dataclass_fields__}
            parts["shapes"] = [{k: tuple(v) for k, v in s.items()} for s in parts["shapes"]]
            parts["shards"] = Shards(parts["shards"]["count"], tuple(parts["shards"]["members"]))
            # A key that is newer than the file has its default there.
            parts["job"]["method"] = beside(parts["job"]["model"], parts["job"]["method"])
            header = Header(**parts)
            leading = len(header.points), header.rows
            expected = {f"columns/{name}": leading + s for name, s in header.columns.items()}
            for name, shape in (expected | {"done": leading}).items():
                if file[name].shape != shape:
                    raise ValueError(f"{name} has shape {file[name].shape}, not {shape}")
            return header
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise unreadable(path, error) from error
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is not a results file, or is damaged: {error}") from error


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot read {path}: {error.strerror}")
