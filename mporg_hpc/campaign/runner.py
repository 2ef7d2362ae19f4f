"""A run from start to end: check the job, prepare the file, solve what it lacks."""

import contextlib
import json
import os
import re
import signal
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..job.ranges import plain
from ..job.spec import JobSource
from ..store import Results, load
from ..store.flight import Flight
from ..store.layout import Shapes
from ..store.writer import CollectiveWriter, FunnelWriter
from ..text import brief
from .bench import Bench
from .minder import Minder
from .nursery import Nursery
from .progress import say
from .ranks import Context, Master, Outcome, Worker
from .schedule import hand_out_seconds
from .start import Briefing, Options, Start
from .stopping import Stop
from .survey import survey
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
    redo: Sequence[str] = (),
) -> Results:
    """Run, resume or extend a job, as `mporg run` does, and return its results.

    `job` is the path of a job file, or its tables as a dict. `overrides` are like
    "run.samples=50", `shard` is like "0/4", and times are seconds or like "1:30:00". `redo` names
    your own observables to measure again in every sample, or "failed".

    Under an MPI launcher every rank of `comm` (by default, of the world) must make the call,
    with the same job and output. MPORG_NO_MPI=1 in the environment makes each work alone.
    The wall time and SIGUSR1 return results that are not `complete`. Ctrl-C and SIGTERM take their
    usual course, once what is finished has been saved.
    """
    if isinstance(overrides, Mapping):
        right = [f"{key}={_toml(value)}" for key, value in plain(overrides).items()]
        raise InputError(f"overrides is a list of strings, not a dict: give overrides={right}")
    overrides = [overrides] if isinstance(overrides, str) else overrides
    redo = [redo] if isinstance(redo, str) else redo
    options = Options(overrides, shard, walltime, checkpoint_every, serial_io, quiet, redo)
    stop = Stop()
    with stop.listening(), one_thread(), contextlib.closing(Nursery()) as nursery:
        comm = default_communicator() if comm is None else comm
        execute(job, Path(output), options, stop, comm, nursery)
    if stop.signal in (signal.SIGINT, signal.SIGTERM):
        signal.raise_signal(stop.signal)
    return load(output)


def execute(
    job: JobSource, output: Path, options: Options, stop: Stop, comm: Any, nursery: Nursery
) -> Outcome:
    """Collective. An error on any rank is raised on all."""
    with contextlib.closing(World(comm)) as world, contextlib.ExitStack() as held:
        _agree(world, job, output, options)
        start = world.together(
            lambda: Start(job, output, options, stop, world, held) if world.rank == 0 else None
        )
        briefing = world.share(start and start.briefing())
        assert briefing
        answers, stopped_by = _survey(world, briefing, nursery, stop)
        speaker = None if options.quiet else start
        outcome = Outcome(stopped_by)
        if world.share(world.together(lambda: start and start.settle(answers))):
            briefing = world.share(world.together(lambda: start and start.briefing()))
            assert briefing
            if speaker:
                say(speaker.opening(briefing))
            outcome = _solve(world, briefing, start, nursery, stop, options.quiet)
            world.together(lambda: start.finish(outcome) if start else None)
            outcome = world.share(outcome)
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
            "redo": str(list(options.redo)),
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


def _house(nursery: Nursery, briefing: Briefing, note: Path | None) -> None:
    """A nursery that could not be forked before MPI started is a new interpreter, unless the job
    names a module: the caller may have made or changed that. PETSc rules out a late fork."""
    tables = briefing.tables
    names = [
        tables["model"]["name"],
        tables["model"].get("disorder"),
        *tables["run"]["observables"],
    ]
    modules = [n for n in names if isinstance(n, str) and ":" in n and ".py:" not in n]
    methods = (
        layer.parameters(point)
        for layer in briefing.header.layers
        for point in range(len(layer.points))
    )
    nursery.open(not modules or any(m["algorithm"] == 3 or m["solver"] == "petsc" for m in methods))
    nursery.house(Bench, briefing.header, tables, briefing.base, note)


def _survey(
    world: World, briefing: Briefing, nursery: Nursery, stop: Stop
) -> tuple[dict[int, Shapes], str | None]:
    """The ranks share the questions. Returns the answers, and why any are missing."""
    if not briefing.questions:
        return {}, None

    def answer() -> dict[int, Shapes]:
        _house(nursery, briefing, None)
        own = briefing.questions[world.rank :: world.size]
        return survey(Minder(nursery, briefing.time_limit), briefing.header, own, reason)

    # Only rank 0 keeps the time, and it cannot call the others from here.
    end = time.monotonic() + world.share(stop.seconds_left)

    def reason() -> str:
        return stop.reason or ("the wall time" if time.monotonic() > end else "")

    found = world.together(answer)
    pairs = world.union({(slot, tuple(shapes.items())) for slot, shapes in found.items()})
    reasons = world.union({reason()})
    stopped_by = max(reasons) if len(pairs) < len(briefing.questions) else None
    return {slot: dict(shapes) for slot, shapes in pairs}, stopped_by


def _solve(
    world: World, briefing: Briefing, start: Start | None, nursery: Nursery, stop: Stop, quiet: bool
) -> Outcome:
    flight = Flight(briefing.target)
    world.together(lambda: _house(nursery, briefing, flight.note_path(world.rank)))
    minder = Minder(nursery, briefing.time_limit, hand_out_seconds(world.size))
    kind = CollectiveWriter if briefing.collective else FunnelWriter
    # Closing is collective, so after an error the job must be aborted first.
    with world.aborting(), contextlib.closing(kind(briefing.target, world.comm)) as writer:
        context = Context(world, briefing.header, minder, writer, stop, flight)
        rank = (
            Master(context, start.plan, start.agenda, start.interval, quiet)
            if start
            else Worker(context)
        )
        with world.aborting():
            rank.run()
        world.finish_sending()
    world.meet()
    return rank.outcome if isinstance(rank, Master) else Outcome()
