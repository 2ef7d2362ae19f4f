"""A run from start to end: check the job, prepare the file, solve what it lacks."""

import contextlib
import functools
import json
import os
import re
import signal
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..job.code import Code, load_code
from ..job.problem import Problem
from ..job.ranges import plain
from ..job.spec import JobSource
from ..store import Results, load
from ..store.writer import CollectiveWriter, FunnelWriter
from ..text import brief
from .progress import say
from .ranks import Context, Master, Outcome, Worker
from .start import Briefing, Options, Start
from .stopping import Stop
from .threads import one_thread
from .world import World, default_communicator


def run(
    job: JobSource,
    output: str | os.PathLike[str],
    *,
    overrides: Sequence[str] = (),
    shard: str | None = None,
    walltime: str | float | None = None,
    checkpoint_every: str | float | None = None,
    serial_io: bool = False,
    quiet: bool = False,
    comm: Any = None,
) -> Results:
    """Run, resume or extend a job, as `mporg run` does, and return its results.

    `job` is the path of a job file, or its tables as a dict. `overrides` are like
    "run.samples=50", `shard` is like "0/4", and times are seconds or like "1:30:00".

    Under an MPI launcher every rank of `comm` (by default, of the world) must make the call,
    with the same job and output. MPORG_NO_MPI=1 in the environment makes each work alone.
    The wall time and SIGUSR1 return results that are not `complete`. Ctrl-C and SIGTERM take their
    usual course, once what is finished has been saved.
    """
    if isinstance(overrides, Mapping):
        right = [f"{key}={_toml(value)}" for key, value in plain(overrides).items()]
        raise InputError(f"overrides is a list of strings, not a dict: give overrides={right}")
    overrides = [overrides] if isinstance(overrides, str) else overrides
    options = Options(overrides, shard, walltime, checkpoint_every, serial_io, quiet)
    stop = Stop()
    with stop.listening(), one_thread():
        execute(job, Path(output), options, stop, default_communicator() if comm is None else comm)
    if stop.signal in (signal.SIGINT, signal.SIGTERM):
        signal.raise_signal(stop.signal)
    return load(output)


def execute(job: JobSource, output: Path, options: Options, stop: Stop, comm: Any) -> Outcome:
    """Collective. An error on any rank is raised on all."""
    with contextlib.closing(World(comm)) as world, contextlib.ExitStack() as held:
        _agree(world, job, output, options)
        start = world.together(
            lambda: Start(job, output, options, stop, world, held) if world.rank == 0 else None
        )
        briefing = world.share(start.briefing if start else None)
        speaker = None if options.quiet else start
        outcome = Outcome()
        if briefing:
            if speaker:
                say(speaker.opening(world.size))
            outcome = world.share(_solve(world, briefing, start, stop, options.quiet))
        if outcome.error:
            raise outcome.error
        if speaker:
            say(speaker.closing(outcome))
        return outcome


def _toml(value: Any) -> str:
    return re.sub(r'"(\w+)": ', r"\1 = ", json.dumps(value, default=str))


def _agree(world: World, job: JobSource, output: Path, options: Options) -> None:
    """Only rank 0's arguments are used, so any others would be dropped in silence."""
    if world.size == 1:
        return

    def describe() -> dict[str, str]:
        return {
            "job": json.dumps(plain(job), sort_keys=True, default=str)
            if isinstance(job, Mapping)
            else os.path.realpath(job),
            "output": os.path.realpath(output),
            "shard": str(options.shard),
            "overrides": str(list(options.overrides)),
        }

    def compare() -> None:
        found = [
            f"{name}: {brief(first[name], 200)} -> {brief(own[name], 200)}"
            for name in own
            if own[name] != first[name]
        ]
        if found:
            raise InputError(
                f"the ranks were given different arguments (rank 0 -> rank {world.rank}):\n  "
                + "\n  ".join(found)
                + "\nAll ranks share one run. For a task farm, in which each has its own, pass "
                "--no-mpi; in Python, comm=MPI.COMM_SELF."
            )

    own = world.together(describe)
    first = world.share(own)
    world.together(compare)


def _solve(
    world: World, briefing: Briefing, start: Start | None, stop: Stop, quiet: bool
) -> Outcome:
    header = briefing.header

    def same_code() -> Code:
        code = start.plan.job.code if start else load_code(header.job, briefing.base)
        for name, _ in code.digests.items() - header.inputs.items():
            raise InputError(f"rank {world.rank} reads another {name} than rank 0 did: run again")
        return code

    code = world.together(same_code)

    @functools.cache
    def problem(slot: int) -> Problem:
        level, point = header.locate(slot)
        return Problem.at(level.parameters(point), code, level.job["run"])

    kind = CollectiveWriter if briefing.collective else FunnelWriter
    # Closing is collective, so after an error the job must be aborted first.
    with world.aborting(), contextlib.closing(kind(briefing.target, world.comm)) as writer:
        context = Context(world, header, problem, writer, stop)
        rank = (
            Master(context, start.plan, start.schedule, start.interval, quiet)
            if start
            else Worker(context)
        )
        with world.aborting():
            rank.run()
        world.finish_sending()
    return rank.outcome if isinstance(rank, Master) else Outcome()
