"""What rank 0 does alone before and after a run: check the job, create or extend its file, and
settle what earlier runs left unfinished."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .. import __version__
from ..errors import InputError
from ..job.code import column_of
from ..job.durations import parse_duration
from ..job.spec import JobSource, load_job
from ..store.assemble import assemble, discard_draft, tidy
from ..store.compare import changed_inputs, changed_shapes, joined_versions
from ..store.donor import Donor
from ..store.flight import Flight, Sample, Unfinished
from ..store.hdf5 import PARALLEL, reading
from ..store.layout import Header, Origin, Shapes, Shards, read_header
from ..store.legacy import OLDER_PRECISION, OLDER_SWEEPS, is_legacy, keeps_double
from ..store.lock import holds_data, locked
from ..store.marks import Cause
from ..store.writer import CollectiveWriter
from .agenda import NEARLY, Agenda, Allowance
from .plan import Plan
from .progress import clock, counted, say
from .ranks import Outcome
from .request import Request
from .stopping import Stop
from .survey import Question
from .verdicts import record, verdict
from .versions import versions
from .world import RunError, World

MAX_SHARDS = 100_000
_SLOW = 0.5  # seconds, from which a sample that a stop has cut short is remembered


@dataclasses.dataclass(frozen=True)
class Options:
    """How a job is run. Only `overrides` can change what its samples are."""

    overrides: Sequence[str] = ()
    shard: str | None = None
    walltime: str | float | None = None
    checkpoint_every: str | float | None = None
    serial_io: bool = False
    quiet: bool = False
    redo: Sequence[str] = ()


class Briefing(NamedTuple):
    """What the other ranks need to know."""

    header: Header
    tables: dict[str, Any]  # of the job as it was asked for, which names the code to load
    base: Path  # of the job's files
    time_limit: float
    target: Path
    collective: bool = False
    questions: Sequence[Question] = ()


class Start:
    """The results file is not touched until the job has passed every check, in `settle`. The lock
    goes into `held`."""

    def __init__(
        self,
        source: JobSource,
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
        job, shards = load_job(source, options.overrides), parse_shard(options.shard)
        stop.follow_slurm()

        self._output, self._options, self._stop, self._world = output, options, stop, world
        self._origin = None
        if not isinstance(source, Mapping):
            self._origin = Origin(Path(os.path.realpath(source)), list(options.overrides))
        self._target = held.enter_context(locked(output))
        discard_draft(self._target)
        self._donor = Donor(output) if holds_data(self._target) else None
        self._flight = Flight(output)
        old = self._donor.stored if self._donor else None
        self._request = request = Request(job, shards, output, old, options.redo)
        self._redone = self._to_redo()
        self.plan = Plan.begun(request.job, request.header, request.old, self._redone)
        if old:
            request.check_inputs(self.plan.digests(old.samples))
        if self.plan.questions:
            request.require_all_code()
        self._ready = False
        self._pardoned: set[Sample] = set()

    def briefing(self) -> Briefing:
        job, tables = self.plan.job, self._request.asked.job
        briefing = Briefing(self.plan.header, tables, job.base, job.time_limit, self._target)
        if not self._ready:
            return briefing._replace(questions=self.plan.questions)
        wanted = self._world.comm is not None and PARALLEL and not self._options.serial_io
        collective = wanted and CollectiveWriter.suits(self._target)
        return briefing._replace(header=self._header, collective=collective)

    def settle(self, answers: dict[int, Shapes]) -> bool:
        """Prepare the file and the agenda. Returns whether there is anything to compute."""
        self.plan.complete(answers)
        software = versions(self._world.comm is not None)
        header = dataclasses.replace(self.plan.header, versions=software, origin=self._origin)
        if not self._donor:
            self._flight.write(header, {}, running=False)
            assemble(self._target, header)
        if self.plan.questions:  # the run was stopped before all shapes were known
            return False
        rewrite = self._extend(header, self._donor) if self._donor else None
        self._draw_up()
        if self.work_left:
            self._request.require_all_code()
        if rewrite and self.work_left:
            self._assemble(rewrite)
            self._draw_up()
        self._ready = True
        if not self.work_left:
            self.finish(Outcome())
            return False
        self._flight.write(self._header, self._unfinished, running=True)
        return True

    @property
    def work_left(self) -> int:
        return self.agenda.schedule.total - self.agenda.schedule.finished

    def finish(self, outcome: Outcome) -> None:
        """Once all ranks have closed the file."""
        unfinished = {}
        if outcome.stopped_by:
            unfinished = {key: entry for key, entry in self._unfinished.items() if entry.deaths}
        overdue = {}
        for sample, lane, seconds in outcome.cut:
            whole = seconds >= NEARLY * self._wall_time > 0
            failed_before = self.agenda.lanes[lane].late
            if whole and (failed_before or sample in self._unfinished):
                overdue[sample] = Cause.WALL_TIME, seconds
            elif not failed_before and (whole or seconds >= _SLOW or sample in self._unfinished):
                entry = unfinished[sample] = self._unfinished.get(sample, Unfinished())
                entry.seconds, entry.whole_run = max(entry.seconds, seconds), whole
        record(self._target, self._header, overdue)
        self._flight.write(self._header, unfinished, running=False)
        if self._header.lacking and not outcome.stopped_by:
            tidy(self._target)
        starved = sum(outcome.failed.get(cause, 0) for cause in (Cause.MEMORY, Cause.KILLED))
        if 0 < outcome.solved == starved and not self.agenda.solved_before:
            outcome.error = outcome.error or RunError(
                f"{self._output}: every sample ran out of memory. `mporg check` estimates what a "
                "rank needs; with that, the same command solves them"
            )

    def opening(self, briefing: Briefing) -> str:
        header, saved = self._request.asked, self.agenda.schedule.finished
        size = f"{counted(len(header.points), 'point')} x {counted(header.rows, 'sample')}"
        size += f" ({header.correction.rows:,} corrected)" if header.correction else ""
        shard = f" ({header.shards})" if header.shards.count > 1 else ""
        resumed = f", {saved:,} saved already," if saved else ""
        if again := self.agenda.second_chances:
            resumed += f" {again:,} failed ones to try again,"
        kind = "parallel" if briefing.collective else "serial"
        means = f"{counted(self._world.size, 'rank')} with {kind} HDF5"
        return f"{self._output}: {size}{shard}{resumed} on {means}"

    def closing(self, outcome: Outcome) -> str:
        if not self._ready:
            return (
                f"{self._output}: stopped by {outcome.stopped_by} while the shapes of your "
                "observables were being found. The same command resumes."
            )
        if not outcome.checkpoints:
            return f"{self._output}: finished already; nothing to compute"
        work = f"{counted(outcome.solved, 'sample')} computed in {clock(outcome.seconds)}"
        if outcome.failed:
            work += f", {sum(outcome.failed.values()):,} of them failed (see `mporg status`)"
        if outcome.stopped_by:
            return (
                f"{self._output}: stopped by {outcome.stopped_by}; {work}; {self.work_left:,} to "
                "go. All is saved, and the same command resumes."
            )
        return f"{self._output}: finished; {work}"

    def _to_redo(self) -> list[str]:
        """Not an observable that is being redone already: the same command must resume that."""
        request, old = self._request, self._request.old
        if not old or not self._donor:
            return []
        mended = changed_inputs(old.inputs, request.job.code.digests)
        lacks = self._donor.lacks(self._donor.stored).values() if request.redone else ()
        under_way = {column for columns in lacks for column in columns}
        return [
            name
            for name in request.redone
            if name in old.job["run"]["observables"]
            and (name in mended or column_of(name) not in under_way)
        ]

    def _extend(self, header: Header, donor: Donor) -> Header | None:
        """Rewrite the file if the job has grown. Returns the header to rewrite it with before any
        sample is added, if it needs that for its columns or its record of the software."""
        old, stored = self._request.old, donor.stored
        assert old
        donor.header, donor.details = old, {*donor.details, *self.plan.details}
        donor.dropped = self.plan.columns(self._redone)
        self._request.refuse(changed_shapes(old, header, donor.dropped))
        whole = self._request.asked.job == header.job
        header = dataclasses.replace(
            header,
            inputs=old.inputs | header.inputs,
            versions=joined_versions(old.versions, header.versions),
            lacking=old.lacking,
            origin=(header.origin if whole else None) or old.origin or header.origin,
        )
        hollow = donor.census()[1]
        if hollow:
            self._note(
                f"a failed write left {counted(hollow, 'sample')} marked done without values, to "
                "be computed again"
            )
        if donor.has_older_sweeps():
            self._note(OLDER_SWEEPS)
        if is_legacy(stored) and keeps_double(stored):
            if self._request.keeps_double:
                self._note(f"{OLDER_PRECISION}. So will this run; a new file gets today's default.")
            elif not keeps_double(old):
                self._note(f"{OLDER_PRECISION}; further samples follow the job.")

        def extent(of: Header) -> tuple[Any, ...]:
            retries = [[retry.settings for retry in level.retries] for level in of.levels]
            return of.job, of.points, of.shards, retries, of.inputs.keys()

        if extent(header) != extent(old) or hollow or donor.dropped:
            if extent(header)[:-1] != extent(old)[:-1]:
                self._request.require_all_code()
            self._assemble(header)
            return None
        with reading(self._target) as file:
            untracked = len(header.releases) > 1 and "release" not in file
        return header if untracked or header.documents() != stored.documents() else None

    def _assemble(self, header: Header) -> None:
        assert self._donor
        if __version__ not in (before := self._donor.stored.releases):
            self._note(
                f"its samples were solved by mporg {' and '.join(before)}, and this is "
                f"{__version__}, whose values may differ. `mporg status` counts each."
            )
        assemble(self._target, header, [self._donor])

    def _draw_up(self) -> None:
        self._header = header = read_header(self._target)
        self._wall_time = self._stop.seconds_left
        unfinished = self._flight.read(header)
        failed = {
            sample: (cause, entry.seconds)
            for sample, entry in unfinished.items()
            if (cause := verdict(entry, self._wall_time))
        }
        if failed:
            record(self._target, header, failed)
            # It blocks nothing now, and gets one more try: a node may merely have hung.
            self._pardoned.update(failed)
            unfinished = {key: entry for key, entry in unfinished.items() if key not in failed}
            self._flight.write(header, unfinished, running=False)
        columns = self.plan.columns(self._request.asked.job["run"]["observables"])
        scope = self._request.scope(columns)
        allowance = Allowance(
            self.plan.job.time_limit, self._wall_time, self._pardoned, self._request.redo_failed
        )
        kinds = [problem.kind for problem in self.plan.problems]
        with reading(self._target) as file:
            self.agenda = Agenda(
                file, header, kinds, scope, allowance, unfinished, self._world.size
            )
        self._unfinished = {sample: unfinished[sample] for sample in self.agenda.open}

    def _note(self, text: str) -> None:
        say(f"mporg: {self._output}: {text}")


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
