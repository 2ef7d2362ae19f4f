"""What a results file holds. Its format is the earliest that can hold it.

    /                    attributes: format = "mporg_hpc", format_version = 1, 2 or 3, origin
      job                JSON: the job, with every default filled in and every scan a list
      points             JSON: for each point, the values of the scanned keys
      shapes             JSON: for each point, the shape of one sample's entry in each column
      inputs             JSON: the SHA-256 of each coupling file and of a user's model
      shards             JSON: which samples of the job belong in this file
      versions           JSON: the software that computed them
      sample             int64 (rows): the index of the sample in each row
      done               uint8 (points, rows): 1 once that sample is on disk; see marks.py
      release            uint8 (points, rows): which release solved it, if several had a part
      columns/
        flags            uint32 (points, rows)
        energy, ...      float64 (points, rows)
        entropy, ...     float64 (points, rows, width, ...); shorter chains are padded with NaN
      correction/        format 2: shapes, sample, done and columns/ for the job's [correction]
      retries            format 3, here or in correction/: JSON, the settings and shapes of each
      retry1/, ...       beside it: sample, done and columns/ of the samples that were retried
      lacking            format 3: JSON, the sets of columns that some samples do not have yet

Every dataset is contiguous and gets its full size when the file is created. A run then changes
no HDF5 metadata, so a kill at any moment leaves a valid file. A column spans all points, so a
checkpoint takes one collective write a column, however large the scan.
"""

import dataclasses
import json
import math
import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..flags import Flag
from ..job.keys import PREFIX, RETRIED, beside
from ..text import describe_point, identity
from .hdf5 import reading

FORMAT = "mporg_hpc"
FORMAT_VERSION = 3
FIRST_RELEASE = "0.1.0"
NO_RELEASE = 255
ATTEMPTS = "attempts"  # a column that readers count, at a level with retries
BOOKKEEPING = ("seconds", "flags")  # the last two columns of every point
CORRECTION = "correction/"
_DOCUMENTS = ("job", "points", "shapes", "inputs", "shards", "versions")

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


class Retry(NamedTuple):
    """A [retry] table, and the columns that it gives at each point."""

    settings: dict[str, Any]
    shapes: list[Shapes]

    @property
    def flags(self) -> int:
        """It is for the samples that have one of these. A name from a later release has no bit."""
        names = {name.upper() for name in self.settings.get("flags", RETRIED)}
        return sum(int(flag) for name, flag in Flag.__members__.items() if name in names)


class Origin(NamedTuple):
    """What `mporg run` was given. It is only ever shown."""

    job: Path
    overrides: list[str]


@dataclass(frozen=True)
class Header:
    """Everything in a results file but the samples.

    A job with a correction has two levels, which differ in their method and their samples. Each
    level, and each of its retries, is a layer: a `Header` whose datasets lie in a `group`. A slot
    is one point of one layer.
    """

    job: dict[str, dict[str, Any]]
    points: list[dict[str, Any]]
    shapes: list[Shapes]
    inputs: dict[str, str]
    shards: Shards
    versions: dict[str, str]
    correction_shapes: list[Shapes] = field(default_factory=list)
    group: str = ""
    retries: tuple[Retry, ...] = ()
    correction_retries: tuple[Retry, ...] = ()
    lacking: tuple[tuple[str, ...], ...] = ()
    origin: Origin | None = field(default=None, compare=False)

    @cached_property
    def correction(self) -> "Header | None":
        """The second level: the same points and the first samples, by another method."""
        if "correction" not in self.job:
            return None
        given = dict(self.job["correction"])
        samples = min(given.pop("samples"), self.samples)
        layer = self._layer(CORRECTION, given, samples, self.correction_shapes)
        return dataclasses.replace(layer, retries=self.correction_retries)

    @cached_property
    def attempts(self) -> list["Header"]:
        """This level, and then its retries."""
        layers = [self]
        for number, (settings, shapes) in enumerate(self.retries, start=1):
            given = {key: value for key, value in settings.items() if key != "flags"}
            layers.append(self._layer(f"{self.group}retry{number}/", given, self.samples, shapes))
        return layers

    def _layer(
        self, group: str, given: dict[str, Any], samples: int, shapes: list[Shapes]
    ) -> "Header":
        model, run = self.job["model"], self.job["run"]
        # It follows the merges of one method, and so has no counterpart in another.
        observables = [name for name in run["observables"] if name != "energy_flow"]
        given = {PREFIX + key if key in model else key: value for key, value in given.items()}
        job = {
            "model": model,
            "method": self.job["method"] | given,
            "run": run | {"samples": samples, "observables": observables},
        }
        points = [{key: given.get(key, v) for key, v in point.items()} for point in self.points]
        shared = self.inputs, self.shards, self.versions
        return Header(job, points, shapes, *shared, group=group, lacking=self.lacking)

    @property
    def levels(self) -> list["Header"]:
        return [self, self.correction] if self.correction else [self]

    @cached_property
    def layers(self) -> list["Header"]:
        """The levels, and then their retries."""
        return self.levels + [layer for level in self.levels for layer in level.attempts[1:]]

    def locate(self, slot: int) -> tuple["Header", int]:
        """The layer and the point of a slot."""
        layer, point = divmod(slot, len(self.points))
        return self.layers[layer], point

    def first_slot(self, layer: "Header") -> int:
        return [each.group for each in self.layers].index(layer.group) * len(self.points)

    def with_shapes(self, shapes: list[list[Shapes]]) -> "Header":
        """Given those of each layer."""
        rest = iter(shapes[len(self.levels) :])
        return dataclasses.replace(
            self,
            shapes=shapes[0],
            correction_shapes=shapes[1] if self.correction else [],
            retries=tuple(Retry(retry.settings, next(rest)) for retry in self.retries),
            correction_retries=tuple(
                Retry(r.settings, next(rest)) for r in self.correction_retries
            ),
        )

    def as_read(self) -> "Header":
        """With the columns that readers see."""
        return self.with_shapes(
            [
                [point | {ATTEMPTS: ()} for point in layer.shapes]
                if layer.retries
                else layer.shapes
                for layer in self.layers
            ]
        )

    @property
    def format_version(self) -> int:
        return 3 if self.lacking or len(self.layers) > len(self.levels) else len(self.levels)

    @property
    def releases(self) -> list[str]:
        """The versions of mporg that have added to the file."""
        return self.versions.get("mporg_hpc", "").split(" | ")

    @property
    def total(self) -> int:
        """How many samples belong in this file, at all points and levels."""
        return sum(level.rows for level in self.levels) * len(self.points)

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
        return sum((level.row_bytes * len(self.points) + 8) * level.rows for level in self.layers)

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

    def identity(self, point: int) -> Any:
        """Equal for slots that hold the same, in any two files of a job."""
        return (
            self.group.startswith(CORRECTION),
            "retry" in self.group,
            identity(self.parameters(point)),
        )

    def place(self, point: int) -> str:
        """For a message: "at length = 8", "in [correction]", both or nothing."""
        at = f"at {describe_point(self.points[point])}" if self.points[point] else ""
        tables = [f"in [{part.rstrip('0123456789')}]" for part in self.group.split("/")[:-1]]
        return " ".join([*tables[-1:], at]).strip()

    def blank(self, name: str, *leading: int) -> np.ndarray:
        """Entries of a column that hold nothing yet."""
        if name == "flags":
            return np.zeros(leading, np.uint32)
        return np.full((*leading, *self.columns[name]), np.nan)

    def documents(self) -> dict[str, bytes]:
        """The JSON datasets."""
        shards = {"count": self.shards.count, "members": self.shards.members}
        parts = {name: getattr(self, name) for name in _DOCUMENTS} | {"shards": shards}
        if self.correction:
            parts[f"{CORRECTION}shapes"] = self.correction_shapes
        for level in self.levels:
            if level.retries:
                parts[f"{level.group}retries"] = [retry._asdict() for retry in level.retries]
        if self.lacking:
            parts["lacking"] = self.lacking
        return {name: json.dumps(part).encode() for name, part in parts.items()}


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
            parts = {name: json.loads(file[name][()]) for name in _DOCUMENTS}
            parts["shapes"] = _shapes(parts["shapes"])
            if "correction" in parts["job"]:
                parts["correction_shapes"] = _shapes(json.loads(file[f"{CORRECTION}shapes"][()]))
            parts["shards"] = Shards(parts["shards"]["count"], tuple(parts["shards"]["members"]))
            for name, group in (("retries", ""), ("correction_retries", CORRECTION)):
                parts[name] = tuple(
                    Retry(retry["settings"], _shapes(retry["shapes"]))
                    for retry in _optional(file, f"{group}retries")
                )
            parts["lacking"] = tuple(map(tuple, _optional(file, "lacking")))
            if "origin" in file.attrs:
                origin = json.loads(file.attrs["origin"])
                job = Path(os.path.realpath(path)).parent / origin["job"]
                parts["origin"] = Origin(Path(os.path.normpath(job)), origin["overrides"])
            # A key that is newer than the file has its default there, or what stood in its place.
            method = parts["job"]["method"]
            if not {"precision", f"{PREFIX}precision"} & method.keys():
                method["precision"] = "double"
            parts["job"]["method"] = beside(parts["job"]["model"], method)
            header = Header(**parts)
            for level in header.layers:
                leading = len(level.points), level.rows
                expected = {f"columns/{name}": leading + s for name, s in level.columns.items()}
                for name, shape in (expected | {"done": leading}).items():
                    if (found := file[level.group + name].shape) != shape:
                        raise ValueError(f"{level.group}{name} has shape {found}, not {shape}")
            return header
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise unreadable(path, error) from error
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is not a results file, or is damaged: {error}") from error


def _optional(file: Any, name: str) -> Any:
    return json.loads(file[name][()]) if name in file else []


def _shapes(document: list[dict[str, list[int]]]) -> list[Shapes]:
    return [{name: tuple(shape) for name, shape in shapes.items()} for shapes in document]


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot read {path}: {error.strerror}")
