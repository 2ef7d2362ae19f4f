"""Runs of one job with different seeds, read as one run with all their samples."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..job.spec import MAX_SAMPLES
from ..store import Point, Results, load
from ..store.compare import changed_inputs
from ..store.picks import PickedPoint
from ..text import brief, identity

Run = Results | str | os.PathLike[str]
Source = Run | Sequence[Run]


def opened(source: Source) -> Results:
    if isinstance(source, str | os.PathLike):
        return load(source)
    if not isinstance(source, Sequence):
        return source
    if not source:
        raise InputError("the list of results is empty: give one file or more")
    runs = [opened(run) for run in source]
    return runs[0] if len(runs) == 1 else PooledResults(runs)


class PooledPoint(Point):
    """One point in several runs, by their numbers. No two runs share a sample's index."""

    def __init__(self, parts: dict[int, Point]) -> None:
        self._parts = parts
        first = next(iter(parts.values()))
        self.parameters = first.parameters
        self.columns = {
            name: shape
            for name, shape in first.columns.items()
            if all(name in part.columns for part in parts.values())
        }
        self.planned = sum(part.planned for part in parts.values())
        self._waiting = sum(part._waiting for part in parts.values())
        levels = {run: part.correction for run, part in parts.items() if part.correction}
        self.correction = PooledPoint(levels) if levels else None

    def __len__(self) -> int:
        return sum(map(len, self._parts.values()))

    def __getitem__(self, name: str) -> np.ndarray:
        return np.concatenate([part[name] for part in self._parts.values()])

    @property
    def samples(self) -> np.ndarray:
        return np.concatenate([p.samples + run * MAX_SAMPLES for run, p in self._parts.items()])


def stored_points(points: Sequence[Point]) -> list[Point]:
    """The points of files that these are pooled or picked from."""
    found = []
    for point in points:
        if isinstance(point, PooledPoint):
            found += stored_points(list(point._parts.values()))
        elif isinstance(point, PickedPoint):
            found += stored_points([point._whole])
        elif isinstance(point, Point):
            found.append(point)
    return found


def before_retries(point: Point) -> Point:
    if isinstance(point, PooledPoint):
        return PooledPoint({run: before_retries(part) for run, part in point._parts.items()})
    if isinstance(point, PickedPoint):
        return PickedPoint(before_retries(point._whole), point.samples)
    return point.before(1)


class PooledResults(Results):
    def __init__(self, runs: Sequence[Results]) -> None:
        self.runs = runs
        corrected = [run for run in runs if "correction" in run.job]
        for run in runs[1:]:
            _check_alike(runs[0], run, ["model", "method", "run"])
        for run in corrected[1:]:
            _check_alike(corrected[0], run, ["correction"])
        _check_seeds(runs)
        self.path, self.job, self.scanned = runs[0].path, runs[0].job, runs[0].scanned
        parts: dict[Any, dict[int, Point]] = {}
        for number, run in enumerate(runs):
            for point in run.points:
                parts.setdefault(identity(point.parameters), {})[number] = point
        self.points = [PooledPoint(by_run) for by_run in parts.values()]


def _check_seeds(runs: Sequence[Results]) -> None:
    seeds: dict[int, Results] = {}
    for run in runs:
        seed = run.job["run"]["seed"]
        if seed in seeds:
            raise InputError(
                f"{seeds[seed].path} and {run.path} both have seed = {seed}, so their samples "
                "would count twice: join the parts of one run with `mporg merge`"
            )
        seeds[seed] = run
        for key, value in run.points[0].parameters.items():
            if isinstance(value, dict) and "file" in value:
                raise InputError(
                    f"{run.path} reads {key} from a file, which no seed changes: "
                    "its samples cannot be pooled with those of another run"
                )


def _check_alike(first: Results, second: Results, tables: Sequence[str]) -> None:
    """Two runs may differ in their seeds, their counts of samples and the values of a scan."""
    found = []
    for table in tables:
        ours, theirs = first.job[table], second.job[table]
        for key in ours | theirs:
            a, b = ours.get(key), theirs.get(key)
            scanned = key in first.scanned and key in second.scanned and table != "correction"
            if a != b and not scanned and key not in ("seed", "samples"):
                found.append(f"{table}.{key}: {brief(a)} and {brief(b)}")
    changed = changed_inputs(first._header.inputs, second._header.inputs)
    found += [f"{name}: other content" for name in changed]
    if found:
        raise InputError(
            f"{first.path} and {second.path} are not runs of one job:\n  " + "\n  ".join(found)
        )
