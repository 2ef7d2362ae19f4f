"""What a job will cost, from a few timed samples."""

import dataclasses
import math
import resource
import sys
import time
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, NumericalError
from ..job.problem import Problem
from ..solve.charges import scaled
from ..store.layout import Header
from ..store.writer import BUFFER_BYTES
from ..text import describe_size
from .plan import Plan
from .progress import core_time, counted
from .ticker import Abandon, Ticker

BUDGET = 20.0  # seconds for all the timing
KINDS_TIMED = 40
SAMPLES_TIMED = 5  # of each kind, if they are quick
SHORTEST = 32  # sites of the first chain tried in place of a long one
SUPERLINEAR = {"correlations", "dimer_correlations", "string_order", "entropy", "energy_flow"}
RANK_BYTES = 60 * 10**6  # what MPI, MPI-IO and a rank's two other processes add to its solver


class Cost(NamedTuple):
    """Of one sample."""

    seconds: float
    memory: float  # the peak of the process, in bytes
    extrapolated: bool = False  # from a shorter chain
    unfinished: bool = False  # so that both are lower bounds


class Estimate(NamedTuple):
    core_seconds: float
    slowest: float
    memory: float
    notes: list[str]

    def describe(self, header: Header) -> str:
        points = len(header.points)
        lines = {
            name: f"{points * level.rows:,} ({counted(points, 'point')} x {level.rows:,})"
            for name, level in zip(("samples", "corrected"), header.levels, strict=False)
        }
        lines |= {
            "core time": f"{self.core_seconds / 3600:.3g} core hours"
            + (f" ({core_time(self.core_seconds)})" if self.core_seconds < 3600 else ""),
            "slowest sample": core_time(self.slowest),
            "memory a rank": describe_size(self.memory),
            "results file": describe_size(header.file_bytes),
        }
        rows = [f"{name:16}{text}" for name, text in lines.items()]
        return "\n".join(rows + [f"Note: {note}" for note in self.notes])


def estimate(plan: Plan) -> Estimate:
    """Time each kind of point, or an even selection of them if there are very many."""
    by_level = [_chosen(plan, number) for number in range(len(plan.header.levels))]
    turns = sum(map(len, by_level))
    end = time.monotonic() + BUDGET
    costs: list[Cost] = []
    seconds = 0.0
    for level, groups in zip(plan.header.levels, by_level, strict=True):
        for group in groups:
            allowance = max(end - time.monotonic(), BUDGET / 4) / (turns - len(costs))
            costs.append(_cost(plan, group, allowance))
        times = [cost.seconds for cost in costs[-len(groups) :]]
        mean = float(np.average(times, weights=list(map(len, groups))))
        seconds += mean * len(level.points) * level.rows
    buffered = min(2 * max(BUFFER_BYTES, 2 * plan.header.row_bytes), 4 * plan.header.file_bytes)
    notes = ["retries are left out"] if "retry" in plan.header.job else []
    if any(cost.extrapolated for cost in costs):
        notes.append("long chains were extrapolated from shorter ones")
    if any(cost.unfinished for cost in costs):
        notes.append("a sample did not finish in the time allowed, so these are lower bounds")
    return Estimate(
        seconds,
        max(cost.seconds for cost in costs),
        max(cost.memory for cost in costs) + buffered + RANK_BYTES,
        notes,
    )


def _chosen(plan: Plan, level: int) -> list[list[int]]:
    """The slots of each kind that is timed."""
    count = len(plan.header.points)
    kinds: dict[Any, list[int]] = defaultdict(list)
    for slot in range(level * count, (level + 1) * count):
        kinds[plan.problems[slot].kind].append(slot)
    groups = list(kinds.values())
    chosen = np.linspace(0, len(groups) - 1, min(len(groups), KINDS_TIMED)).round().astype(int)
    return [groups[number] for number in chosen]


def _cost(plan: Plan, points: list[int], allowance: float) -> Cost:
    """Climb toward the full length in steps of four, for as long as the time allows."""
    deadline = time.monotonic() + allowance
    problem = plan.problems[points[0]]
    lengths = [problem.length]
    # An exact solution's cost is no simple power of the length, and a user's code may name sites.
    fixed = problem.method.algorithm == "exact" or problem.own or problem.disorder
    while lengths[0] >= 4 * SHORTEST and not fixed:
        lengths.insert(0, lengths[0] // 4)

    steps: list[Cost] = []
    for length in lengths:
        if steps and time.monotonic() + 4 * steps[-1].seconds > deadline:
            break
        cost = _time_samples(
            plan, points, length, deadline, 2 if length < problem.length else SAMPLES_TIMED
        )
        if cost.unfinished and steps:
            break
        steps.append(cost)
    last, ratio = steps[-1], problem.length / lengths[len(steps) - 1]
    if ratio == 1:
        return last
    power, growth = 1.0, 0.0
    if len(steps) > 1:
        # Renormalization is linear in the length. Only some observables cost more.
        kinds = "correlations_", "renyi_"
        if any(name in SUPERLINEAR or name.startswith(kinds) for name in problem.observables):
            power = min(max(math.log(last.seconds / steps[-2].seconds, 4), 1), 2)
        growth = (last.memory - steps[-2].memory) * (ratio - 1) * 4 / 3
    return Cost(last.seconds * ratio**power, last.memory + growth, True, last.unfinished)


def _time_samples(plan: Plan, points: list[int], length: int, deadline: float, count: int) -> Cost:
    def give_up() -> None:
        if time.monotonic() > deadline:
            raise Abandon

    times = []
    start = time.monotonic()
    # One more than is counted: the first sample also fills caches and imports modules.
    with Ticker(give_up, 0.05) as ticker:
        for turn in range(count + 1):
            point = points[turn * (len(points) - 1) // count]
            index = turn % plan.header.samples
            problem = _shortened(plan.problems[point], length, plan.rows(point, index))
            try:
                times.append(ticker.timed(lambda: _attempt(problem, index))[1])  # noqa: B023
            except Abandon:
                break
    if not times:
        return Cost(time.monotonic() - start, _peak_memory(), unfinished=True)
    return Cost(float(np.mean(times[1:] or times)), _peak_memory())


def _attempt(problem: Problem, index: int) -> None:
    try:
        problem.evaluate(index, {})
    except NumericalError:
        return  # a failure takes time too
    except MemoryError:
        raise InputError(
            f"a sample of {problem.length} sites needs more memory than there is here"
        ) from None


def _shortened(problem: Problem, length: int, rows: dict[str, np.ndarray]) -> Problem:
    couplings = problem.couplings | {key: {"values": row} for key, row in rows.items()}
    for key, spec in couplings.items():
        if isinstance(spec, dict) and "values" in spec:
            count = problem.model.count(key, length, problem.boundary)
            couplings[key] = {"values": spec["values"][:count]}
    short = dataclasses.replace(problem, length=length, couplings=couplings)
    if (charge := problem.method.charges) and length < problem.length:
        operators = short.chain(0, {}).operators
        like = scaled(operators.charges, operators.moduli, charge, problem.length, length)
        return dataclasses.replace(short, method=dataclasses.replace(short.method, charge=like))
    return short


def _peak_memory() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
