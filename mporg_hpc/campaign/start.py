"""What rank 0 does alone before a run: check the job, then create or extend its file."""

import contextlib
import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..job.spec import JobSource, load_job
from ..store.assemble import Donor, assemble, discard_draft
from ..store.compare import differences, joined_versions
from ..store.hdf5 import PARALLEL, reading
from ..store.layout import Header, Shards, read_header
from ..store.legacy import OLDER_SWEEPS
from ..store.lock import holds_data, locked
from ..store.marks import saved_by_point
from ..store.writer import CollectiveWriter
from .plan import Plan
from .progress import clock, counted, say
from .ranks import Outcome
from .schedule import Schedule
from .stopping import Stop, parse_duration
from .versions import versions
from .world import World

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


class Briefing(NamedTuple):
    """What the other ranks need to know."""

    header: Header
    base: Path  # of the job's files
    target: Path
    collective: bool


class Start:
    """No file is touched until the job has passed every check. The lock goes into `held`."""

    def __init__(
        self,
        job: JobSource,
        output: Path,
        options: Options,
        stop: Stop,
        world: World,
        held: contextlib.ExitStack,
    ) -> None:
        self.interval = None
        if options.checkpoint_every is not None:
            self.interval = parse_duration("--checkpoint-every", options.checkpoint_every)
        if options.walltime is not None:
            stop.limit_walltime(parse_duration("--walltime", options.walltime))
        self.plan = Plan(load_job(job, options.overrides), parse_shard(options.shard))
        stop.follow_slurm()

        self._output = output
        self._target = held.enter_context(locked(output))
        discard_draft(self._target)
        header = dataclasses.replace(self.plan.header, versions=versions(world.comm is not None))
        if holds_data(self._target):
            self._extend(header, Donor(output))
        else:
            assemble(self._target, header)
        with reading(self._target) as file:
            levels = read_header(self._target).levels
            marks = (row for level in levels for row in saved_by_point(file, level))
            self.schedule = Schedule(marks, [p.kind for p in self.plan.problems], world.size)
        wanted = world.comm is not None and PARALLEL and not options.serial_io
        self._collective = wanted and CollectiveWriter.suits(self._target)

    @property
    def briefing(self) -> Briefing | None:
        """None if there is nothing to compute."""
        if self.schedule.finished == self.schedule.total:
            return None
        return Briefing(self.plan.header, self.plan.job.base, self._target, self._collective)

    def opening(self, ranks: int) -> str:
        header, saved = self.plan.header, self.schedule.finished
        size = f"{counted(len(header.points), 'point')} x {counted(header.rows, 'sample')}"
        size += f" ({header.correction.rows:,} corrected)" if header.correction else ""
        shard = f" ({header.shards})" if header.shards.count > 1 else ""
        resumed = f", {saved:,} saved already," if saved else ""
        means = f"{counted(ranks, 'rank')} with {'parallel' if self._collective else 'serial'} HDF5"
        return f"{self._output}: {size}{shard}{resumed} on {means}"

    def closing(self, outcome: Outcome) -> str:
        if not outcome.checkpoints:
            return f"{self._output}: finished already; nothing to compute"
        work = f"{counted(outcome.solved, 'sample')} computed in {clock(outcome.seconds)}"
        work += f", {outcome.failed:,} of them failed" if outcome.failed else ""
        if outcome.stopped_by:
            left = self.schedule.total - self.schedule.finished
            return (
                f"{self._output}: stopped by {outcome.stopped_by}; {work}; {left:,} to go. "
                "All is saved, and the same command resumes."
            )
        return f"{self._output}: finished; {work}"

    def _extend(self, header: Header, donor: Donor) -> None:
        donor.upgrade(header)
        old = donor.header
        inputs = self.plan.digests(old.samples) if old.samples <= header.samples else {}
        if found := differences(old, header, inputs):
            raise InputError(
                f"{self._output} holds another job (in the file -> asked for now):\n  "
                + "\n  ".join(found)
                + "\nA job can only gain samples, scan values and a correction. "
                "Undo this, or use a new file."
            )
        grows = dataclasses.replace(header, versions=old.versions).documents() != old.documents()
        software = joined_versions(old.versions, header.versions)
        saved, hollow = donor.census()
        if hollow:
            say(
                f"mporg: {self._output}: a failed write left {counted(hollow, 'sample')} marked "
                "done without values, to be computed again"
            )
        if donor.has_older_sweeps():
            say(f"mporg: {self._output}: {OLDER_SWEEPS}")
        if grows or hollow or (software != old.versions and saved < old.total):
            assemble(self._target, dataclasses.replace(header, versions=software), [donor])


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
