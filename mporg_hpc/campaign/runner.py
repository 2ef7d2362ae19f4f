"""A run from start to end: check the job, prepare the file, solve what it lacks."""

import contextlib
import dataclasses
import functools
import os
import re
import signal
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..models import find_model
from ..store import Results, load
from ..store.assemble import Donor, assemble
from ..store.compare import differences, joined_versions
from ..store.hdf5 import PARALLEL, reading
from ..store.layout import Header, Shards
from ..store.lock import holds_data, locked
from ..store.writer import CollectiveWriter, FunnelWriter
from .job import JobSource, load_job
from .progress import clock, say
from .ranks import Context, Master, Outcome, Worker
from .samples import Plan, Problem
from .schedule import Schedule
from .stopping import Stop, parse_duration
from .threads import one_thread
from .versions import versions
from .world import World, default_communicator

MAX_SHARDS = 100_000


@dataclasses.dataclass(frozen=True)
class Options:
    """How a job is run. Only `overrides` can change what its samples are."""

    overrides: Sequence[str] = ()
    shard: str | None = None
    walltime: str | float | None = None
    checkpoint_every: str | float | None = None
    serial_io: bool = False
    quiet: bool = False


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

    Under an MPI launcher every rank of `comm` (by default, of the world) must make the call.
    The wall time and SIGUSR1 return results that are not `complete`. Ctrl-C and SIGTERM take their
    usual course, once what is finished has been saved.
    """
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
        start = world.together(
            lambda: _Start(job, output, options, stop, world, held) if world.rank == 0 else None
        )
        header, base, target, pending = world.share(
            start and (start.plan.header, start.plan.job.base, start.target, start.pending)
        )
        outcome = Outcome()
        if pending:
            factory = world.together(
                lambda: (
                    start.plan.job.factory
                    if start
                    else find_model(header.job["model"]["name"], base)
                )
            )

            @functools.cache
            def problem(point: int) -> Problem:
                return Problem.at(header.parameters(point), factory, header.job["run"])

            collective = world.share(comm is not None and PARALLEL and not options.serial_io)
            if start and not options.quiet:
                say(start.opening(world.size, collective))
            try:
                writer = (CollectiveWriter if collective else FunnelWriter)(target, world.comm)
                outcome = _solve(Context(world, header, problem, writer, stop), start, options)
            except Exception as error:
                world.abort(error)
            outcome = world.share(outcome)
        if outcome.error:
            raise outcome.error
        if start and not options.quiet:
            say(start.closing(outcome))
        return outcome


def parse_shard(text: str | None) -> Shards:
    if text is None:
        return Shards()
    found = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", str(text))
    if not found or not int(found[1]) < int(found[2]) <= MAX_SHARDS:
        raise InputError(
            f"--shard {text}: give K/N, with K from 0 to N - 1 and N at most {MAX_SHARDS:,}; "
            "three shards are 0/3, 1/3 and 2/3"
        )
    return Shards(int(found[2]), (int(found[1]),))


def _solve(context: Context, start: "_Start | None", options: Options) -> Outcome:
    if start is None:
        Worker(context).run()
        outcome = Outcome()
    else:
        master = Master(context, start.plan, start.schedule, start.interval, options.quiet)
        try:
            master.run()
        except OSError:
            with contextlib.suppress(OSError, RuntimeError):  # the first error says more
                context.writer.close()
            raise
        outcome = master.outcome
    context.world.finish_sending()
    context.writer.close()
    return outcome


class _Start:
    """What rank 0 does alone before a run. No file is touched until the job has passed."""

    def __init__(
        self,
        job: JobSource,
        output: Path,
        options: Options,
        stop: Stop,
        world: World,
        held: contextlib.ExitStack,
    ) -> None:
        self.output = output
        self.interval = None
        if options.checkpoint_every is not None:
            self.interval = parse_duration("--checkpoint-every", options.checkpoint_every)
        if options.walltime is not None:
            stop.limit_walltime(parse_duration("--walltime", options.walltime))
        self.plan = Plan(load_job(job, options.overrides), parse_shard(options.shard))
        stop.follow_slurm()

        self.target = held.enter_context(locked(output))
        header = dataclasses.replace(self.plan.header, versions=versions(world.comm is not None))
        if holds_data(self.target):
            self._extend(header, Donor(self.target))
        else:
            assemble(self.target, header)
        with reading(self.target) as file:
            marks = (file["done"][point] for point in range(len(header.points)))
            self.schedule = Schedule(marks, [p.kind for p in self.plan.problems], world.size)

    @property
    def pending(self) -> int:
        return self.schedule.total - self.schedule.finished

    def opening(self, ranks: int, collective: bool) -> str:
        header, saved = self.plan.header, self.schedule.finished
        return (
            f"{self.output}: {_count(len(header.points), 'point')} x {_count(header.rows, 'sample')}"
            + (f" ({header.shards})" if header.shards.count > 1 else "")
            + (f", {saved:,} saved already," if saved else "")
            + f" on {_count(ranks, 'rank')} with {'parallel' if collective else 'serial'} HDF5"
        )

    def closing(self, outcome: Outcome) -> str:
        if not outcome.checkpoints:
            return f"{self.output}: finished already; nothing to compute"
        work = f"{_count(outcome.solved, 'sample')} computed in {clock(outcome.seconds)}"
        if outcome.stopped_by:
            return (
                f"{self.output}: stopped by {outcome.stopped_by}; {work} and saved, "
                f"{self.pending:,} to go. The same command resumes."
            )
        return f"{self.output}: finished; {work}"

    def _extend(self, header: Header, donor: Donor) -> None:
        old = donor.header
        inputs = self.plan.digests(old.samples) if old.samples <= header.samples else {}
        if found := differences(old, header, inputs):
            raise InputError(
                f"{self.output} holds another job. In the file -> asked for now:\n  "
                + "\n  ".join(found)
                + "\nA job may only gain samples and scan values. Undo this, or write to a new file."
            )
        header = dataclasses.replace(
            header, versions=joined_versions(old.versions, header.versions)
        )
        if header.documents() != old.documents():
            assemble(self.target, header, [donor])


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
