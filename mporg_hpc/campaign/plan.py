"""A job laid out as a results file, and the way back from a file to one of its samples."""

import contextlib
import dataclasses
import math
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..job.code import column_of, is_own, load_code
from ..job.problem import Problem
from ..job.spec import Job, JobSource, load_job
from ..job.tables import read_table, table_digest
from ..method import Method
from ..models import Chain
from ..models.lookup import BUILT_IN
from ..models.sources import REACH
from ..store import Point, Results
from ..store.compare import changed_inputs
from ..store.layout import ATTEMPTS, BOOKKEEPING, FIRST_RELEASE, Header, Retry, Shapes, Shards
from ..store.legacy import precision_key
from ..text import describe_size
from .bench import SHAPES, Bench, Task
from .minder import Minder
from .nursery import Nursery
from .survey import TRIES, Question, survey

MAX_FILE_BYTES = 10**12
MAX_SAMPLE_BYTES = 10**9  # several copies pass through a rank's memory, and one through MPI


def job_header(job: Job, shards: Shards) -> Header:
    """As yet without shapes, inputs and versions."""
    header = Header(job.tables, job.points(), [], {}, shards, {})
    retries = (Retry(job.tables["retry"], []),) if "retry" in job.tables else ()
    if header.correction:
        return dataclasses.replace(header, correction_retries=retries)
    return dataclasses.replace(header, retries=retries)


class Plan:
    """A job made ready to run: each point checked, each coupling file read.

    The limits are checked first, before anything of the job's size is in memory. `problems` has
    one entry for each slot of the header. Only for the shapes of a user's observables is anything
    solved; a plan that is only `begun` leaves those as `questions`.
    """

    def __init__(self, job: Job, shards: Shards) -> None:
        self._begin(job, job_header(job, shards), None, ())
        if self.questions:
            with contextlib.closing(Nursery()) as nursery:
                nursery.open(fresh=False)
                nursery.house(Bench, self.header, job.tables, job.base, None)
                minder = Minder(nursery, job.time_limit)
                for question in list(self.questions):  # so that the first one too large ends it
                    self.complete(survey(minder, self.header, [question], bool))

    @classmethod
    def begun(
        cls, job: Job, header: Header, old: Header | None, redone: Collection[str] = ()
    ) -> "Plan":
        """It keeps the columns of `old`, and takes shapes from there, but for those `redone`."""
        plan = cls.__new__(cls)
        plan._begin(job, header, old, redone)
        return plan

    def _begin(self, job: Job, header: Header, old: Header | None, redone: Collection[str]) -> None:
        self.job, self.header = job, header
        self.problems: list[Problem] = []
        self.details: set[str] = set()  # the columns that tell how a sample was solved
        self._tables: dict[tuple[str, int], np.ndarray] = {}
        self._built_in: dict[Any, Shapes] = {}  # by kind and observables
        self._own: dict[Any, Shapes] = {}  # by kind
        self._stored: list[Shapes] = []  # by slot
        known = {
            layer.identity(point): shapes
            for layer in (old.layers if old else ())
            for point, shapes in enumerate(layer.shapes)
        }
        self._own_names = [column_of(n) for n in header.job["run"]["observables"] if is_own(n)]
        for layer in header.layers:
            for point in range(len(layer.points)):
                with _naming(layer, point):
                    self._lay_out(layer, point, known.get(layer.identity(point), {}), redone)
        self.complete({})
        if ATTEMPTS in (*job.scans, *self._own_names) and header.layers != header.levels:
            raise InputError(f"'{ATTEMPTS}' has another meaning in a job with [retry]: rename it")
        for key in job.scans.keys() & {"sample", *self.header.columns, *self._own_names}:
            raise InputError(f"the scanned key '{key}' has the name of a result: rename it")
        for slot, problem in enumerate(self.problems):
            with _naming(*header.locate(slot)):
                problem.check(self._first_rows(problem))
        self.header.inputs.update(self.digests(header.samples))

    def complete(self, answers: dict[int, Shapes]) -> None:
        """Take in the shapes that were found at some slots."""
        for slot, shapes in answers.items():
            self._own[self.problems[slot].kind] = shapes | self._own[self.problems[slot].kind]
        count, by_layer, open_kinds = (
            len(self.header.points),
            list[list[Shapes]](),
            dict[Any, int](),
        )
        for number, layer in enumerate(self.header.layers):
            by_layer.append([])
            for point, problem in enumerate(self.problems[number * count : (number + 1) * count]):
                # A retry may be too dear to try for its shapes, which must be the same anyway.
                slot = (number if number < len(self.header.levels) else 0) * count + point
                own = self._own[self.problems[slot].kind]
                if len(own) < len(self._own_names):
                    open_kinds.setdefault(self.problems[slot].kind, slot)
                shapes = self._built_in[problem.kind, problem.observables].copy()
                shapes |= {name: own[name] for name in self._own_names if name in own}
                stored = self._stored[number * count + point]
                shapes |= {name: shape for name, shape in stored.items() if name not in shapes}
                by_layer[-1].append(shapes | dict.fromkeys(BOOKKEEPING, ()))
                with _naming(layer, point):
                    _limit_size(layer, by_layer[-1][-1])
                    for name, shape in shapes.items():
                        if (other := by_layer[0][point].get(name, shape)) != shape:
                            raise InputError(
                                f"'{name}' has the shape {shape}, but {other} in [method]"
                            )
        self.header = self.header.with_shapes(by_layer)
        slots = sorted(open_kinds.values(), key=lambda slot: self.problems[slot].length)
        self.questions = list(map(self._question, slots))

    def columns(self, observables: Collection[str]) -> set[str]:
        """Those that these observables have at any point."""
        kinds = {(problem.kind, problem.observables): problem for problem in self.problems}
        found = {name for p in kinds.values() for name in p.columns_of(observables)}
        return found | {column_of(name) for name in observables if is_own(name)}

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

    def _lay_out(self, layer: Header, point: int, stored: Shapes, redone: Collection[str]) -> None:
        problem = Problem.at(layer.parameters(point), self.job.code, layer.job["run"])
        if (key := (problem.kind, problem.observables)) not in self._built_in:
            self._built_in[key] = problem.shapes()
            self.details |= self._built_in[key].keys() - problem.columns_of(problem.observables)
        dropped = {*BOOKKEEPING, *map(column_of, redone)}
        stored = {name: shape for name, shape in stored.items() if name not in dropped}
        own = self._own.setdefault(problem.kind, {})
        own |= {name: stored[name] for name in self._own_names if name in stored}
        self.problems.append(problem)
        self._stored.append(stored)

    def _question(self, slot: int) -> Question:
        files = self.problems[slot].files
        indices = range(min(TRIES, self.header.samples) if files else TRIES)
        self._first_rows(self.problems[slot])
        return [Task(0, slot, i, i, SHAPES, 0, self.rows(slot, i)) for i in indices]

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
    row = 8 * sum(map(math.prod, shapes.values()))
    if row > MAX_SAMPLE_BYTES:
        widest = max(shapes, key=lambda name: math.prod(shapes[name]))
        raise InputError(
            f"'{widest}' has the shape {shapes[widest]}, so one sample would take "
            f"{describe_size(row)}, and the limit is {describe_size(MAX_SAMPLE_BYTES)}: store less"
        )
    size = (row * len(header.points) + 8) * header.rows
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"the results file would take {describe_size(size)}, and the limit is "
            f"{describe_size(MAX_FILE_BYTES)}: ask for fewer samples, points or observables, "
            "or split the job with --shard"
        )


def rebuild_sample(
    results: Results, point: Point, index: int, job: JobSource | None = None
) -> tuple[Chain, Method]:
    """The chain of one sample of `results`, and the method that gave its latest values.

    Results name a user's code and coupling files, but are not trusted to open them. For those,
    give the `job` that made the results; its files must be as they were.
    """
    name, run = results.job["model"]["name"], results.job["run"]
    if not 0 <= index < point.planned:
        raise InputError(f"there is no sample {index}: give one from 0 to {point.planned - 1}")
    inputs, parameters = results._header.inputs, _parameters(results, point, index)
    if job is None:
        code = [name] * (name not in BUILT_IN) + list(filter(is_own, run["observables"]))
        if "disorder" in results.job["model"]:
            code.append(str(results.job["model"]["disorder"]))
        if needed := ", ".join([name for name in inputs if not name.endswith(REACH)] or code):
            raise InputError(f"rebuilding this sample needs {needed}: give the job file too")
        problem = Problem.at(parameters, load_code(results.job, Path()), run)
        return problem.chain(index, {}), problem.method

    given = load_job(job, [f"run.samples={point.planned}"])
    if given.factory.name != name:
        raise InputError(f"the results are of the model {name}, not of {given.factory.name}")
    given = dataclasses.replace(given, tables=results.job)
    plan = Plan.begun(given, job_header(given, Shards()), None)
    observables = list(filter(is_own, run["observables"]))  # which no chain depends on
    for changed in changed_inputs(inputs, plan.header.inputs, observables):
        raise InputError(f"{changed} has changed since these results were computed")
    problem = Problem.at(parameters, plan.job.code, run)
    return problem.chain(index, plan.rows_of(problem, index)), problem.method


def _parameters(results: Results, point: Point, index: int) -> dict[str, Any]:
    if not hasattr(point, "_level"):  # some samples of a point, or those of several files
        return point.parameters
    parameters, releases = point._solved_by(index), point.releases[point.samples == index]
    if FIRST_RELEASE in releases:
        return parameters | {precision_key(results._header): "double"}
    return parameters
