"""A job laid out as a results file, and the way back from a file to one of its samples."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..job.code import is_own, load_code
from ..job.problem import Problem
from ..job.spec import Job, JobSource, load_job
from ..job.tables import read_table, table_digest
from ..method import Method
from ..models import Chain
from ..models.lookup import BUILT_IN
from ..store import Point, Results
from ..store.layout import BOOKKEEPING, Header, Shapes, Shards
from ..text import describe_size

MAX_FILE_BYTES = 10**12


class Plan:
    """A job made ready to run: each point checked, each coupling file read, nothing solved.

    The limits are checked first, before anything of the job's size is in memory. `problems` has
    one entry for each slot of the header.
    """

    def __init__(self, job: Job, shards: Shards) -> None:
        self.job = job
        header = Header(job.tables, job.points(), [], {}, shards, {})
        self.problems: list[Problem] = []
        self._tables: dict[tuple[str, int], np.ndarray] = {}
        shapes = [self._lay_out(level) for level in header.levels]
        self.header = dataclasses.replace(
            header, shapes=shapes[0], correction_shapes=shapes[1] if header.correction else []
        )
        for key in job.scans.keys() & {"sample", *self.header.columns}:
            raise InputError(f"the scanned key '{key}' has the name of a result: rename it")
        for slot, problem in enumerate(self.problems):
            level, point = self.header.locate(slot)
            with _naming(level, point):
                problem.check(self._first_rows(problem))
                for name, shape in level.shapes[point].items():
                    if (other := shapes[0][point].get(name, shape)) != shape:
                        raise InputError(f"'{name}' has the shape {shape}, but {other} in [method]")
        self.header.inputs.update(self.digests(header.samples))

    def rows(self, slot: int, indices: np.ndarray | int) -> dict[str, np.ndarray]:
        """For each coupling that comes from a file, its values in one sample or in several."""
        return self.rows_of(self.problems[slot], indices)

    def rows_of(self, problem: Problem, indices: np.ndarray | int) -> dict[str, np.ndarray]:
        return {
            key: np.array(self._tables[name, self._count(problem, key)][indices], float)
            for key, name in problem.files.items()
        }

    def digests(self, samples: int) -> dict[str, str]:
        """Of the user's code, and of the first `samples` rows of each coupling file."""
        found = {name: table_digest(table[:samples]) for (name, _), table in self._tables.items()}
        return found | self.job.code.digests

    def _lay_out(self, header: Header) -> list[Shapes]:
        by_kind: dict[Any, Shapes] = {}
        problems = []
        for point in range(len(header.points)):
            with _naming(header, point):
                problem = Problem.at(header.parameters(point), self.job.code, header.job["run"])
                if problem.kind not in by_kind:
                    shapes = problem.shapes(functools.partial(self._first_rows, problem))
                    by_kind[problem.kind] = shapes | dict.fromkeys(BOOKKEEPING, ())
                    _limit_size(header, by_kind[problem.kind])
            problems.append(problem)
        self.problems += problems
        return [by_kind[problem.kind] for problem in problems]

    def _first_rows(self, problem: Problem) -> dict[str, np.ndarray]:
        """Of sample 0. The problem's files are read, unless they have been."""
        for key, name in problem.files.items():
            count = self._count(problem, key)
            if not count:
                raise InputError(f"{key}: a chain of one site has no bond to read from {name}")
            if (name, count) not in self._tables:
                samples = self.job.tables["run"]["samples"]
                self._tables[name, count] = read_table(self.job.base / name, samples, count)
        return self.rows_of(problem, 0)

    @staticmethod
    def _count(problem: Problem, key: str) -> int:
        return problem.model.count(key, problem.length, problem.boundary)


@contextlib.contextmanager
def _naming(level: Header, point: int) -> Iterator[None]:
    """Add to an InputError where in the job it arose."""
    try:
        yield
    except InputError as error:
        place = level.place(point)
        raise InputError(f"{error} ({place})" if place else str(error)) from error


def _limit_size(header: Header, shapes: Shapes) -> None:
    size = dataclasses.replace(header, shapes=[shapes]).file_bytes
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"the results file would take {describe_size(size)}, and the limit is "
            f"{describe_size(MAX_FILE_BYTES)}: ask for fewer samples, points or observables, "
            "or split the job with --shard"
        )


def rebuild_sample(
    results: Results, point: Point, index: int, job: JobSource | None = None
) -> tuple[Chain, Method]:
    """The chain and the method of one sample of `results`.

    Results name a user's code and coupling files, but are not trusted to open them. For those,
    give the `job` that made the results; its files must be as they were.
    """
    name, run = results.job["model"]["name"], results.job["run"]
    if not 0 <= index < point.planned:
        raise InputError(f"there is no sample {index}: give one from 0 to {point.planned - 1}")
    inputs = results._header.inputs
    if job is None:
        code = [name] * (name not in BUILT_IN) + list(filter(is_own, run["observables"]))
        if "disorder" in results.job["model"]:
            code.append(str(results.job["model"]["disorder"]))
        if needed := ", ".join(inputs or code):
            raise InputError(f"rebuilding this sample needs {needed}: give the job file too")
        problem = Problem.at(point.parameters, load_code(results.job, Path()), run)
        return problem.chain(index, {}), problem.method

    given = load_job(job, [f"run.samples={point.planned}"])
    if given.factory.name != name:
        raise InputError(f"the results are of the model {name}, not of {given.factory.name}")
    plan = Plan(dataclasses.replace(given, tables=results.job), Shards())
    for changed, _ in inputs.items() - plan.header.inputs.items():
        raise InputError(f"{changed} has changed since these results were computed")
    problem = Problem.at(point.parameters, plan.job.code, run)
    return problem.chain(index, plan.rows_of(problem, index)), problem.method
