"""A job as it was asked for, set against the file that is to hold it."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from ..job.code import column_of, is_own
from ..job.spec import Job
from ..store.compare import changed_inputs, differences, widened
from ..store.layout import Header, Retry, Shards
from ..store.legacy import keeps_double, precision_key, upgraded
from ..text import identity
from .agenda import Scope
from .plan import job_header

FAILED = "failed"  # for --redo
MOST_RETRIES = 100


class Request:
    """`header` is of all that the file is to hold, as yet without shapes; `asked` of the job alone.

    `old` is the file's header, if there is a file, as it is compared with those.
    """

    def __init__(
        self, job: Job, shards: Shards, output: Path, old: Header | None, redo: Sequence[str]
    ) -> None:
        self._output = output
        self.keeps_double = bool(old and keeps_double(old) and "precision" not in job.given)
        if old and self.keeps_double:
            job = _in_double(job, precision_key(old))
        self.asked = self.header = job_header(job, shards)
        self.job = job
        self.old = old = old and upgraded(old, job.tables["method"])
        self.redo_failed = FAILED in redo
        self.redone = [self._observable(name) for name in redo if name != FAILED]
        if old:
            job = dataclasses.replace(job, tables=widened(job.tables, old))
            self.header = self._with_retries(
                job_header(job, old.shards if old.shards.covers(shards) else shards), old
            )
            self.refuse(differences(old, self.header))
            self.job = dataclasses.replace(job, tables=self.header.job)

    @property
    def unnamed(self) -> list[str]:
        """The user's observables that only the file names. Results are not trusted to run code."""
        listed = self.asked.job["run"]["observables"]
        return [
            name
            for name in self.header.job["run"]["observables"]
            if is_own(name) and name not in listed
        ]

    def require_all_code(self) -> None:
        if self.unnamed:
            raise InputError(
                f"{self._output} also holds {', '.join(self.unnamed)}, which any further solve "
                "must measure too: list it in run.observables"
            )

    def check_inputs(self, inputs: dict[str, str]) -> None:
        """Given the digests over as many rows of each coupling file as the file has used."""
        assert self.old
        before = self.old.inputs
        changed = changed_inputs(before, inputs, self.redone)
        functions = [name for name in changed if ":" in name]
        advice = None
        if functions and set(functions) <= set(self.old.job["run"]["observables"]):
            options = " ".join(f"--redo {column_of(name)}" for name in functions)
            advice = f"To measure a mended observable again in every sample, add {options}"
        self.refuse([f"{name}: other content" for name in changed], advice)

    def refuse(self, found: list[str], advice: str | None = None) -> None:
        if found:
            usual = (
                "A job can gain samples, scan values, observables and a correction, and [retry] "
                "solves its flagged samples by another method. Undo this, or use a new file."
            )
            raise InputError(
                f"{self._output} holds another job (in the file -> asked for now):\n  "
                + "\n  ".join(found)
                + f"\n{advice or usual}"
            )

    def scope(self, columns: set[str]) -> Scope:
        header, asked, rows = self.header, self.asked, dict[str, np.ndarray]()
        wanted = {identity(asked.parameters(point)) for point in range(len(asked.points))}
        points = {p for p in range(len(header.points)) if identity(header.parameters(p)) in wanted}
        retry, best = asked.job.get("retry"), header.levels[-1]
        for number, level in enumerate(header.levels):
            settings = [each.settings for each in level.retries]
            # A correction is only right if all the samples of the level below are treated alike.
            retries = len(settings) if level is not best else 0
            retries = max(retries, settings.index(retry) + 1 if retry in settings else 0)
            if number < len(asked.levels) or retries:
                samples = asked.levels[min(number, len(asked.levels) - 1)].samples
                mask = _rows_among(level, asked.shards, samples)
                rows |= {layer.group: mask for layer in level.attempts[: retries + 1]}
        return Scope(points, rows, columns)

    def _observable(self, name: str) -> str:
        listed = list(filter(is_own, self.job.tables["run"]["observables"]))
        names = {column_of(each): each for each in listed} | {each: each for each in listed}
        if name not in names:
            choices = [*map(column_of, listed), FAILED]
            raise InputError(
                f"--redo {name}: the job has no such function; {suggest(name, choices)}"
            )
        return str(names[name])

    def _with_retries(self, header: Header, old: Header) -> Header:
        """Those of the file, and then the job's, unless it is one of them."""
        ladders = [list(old.retries), list(old.correction_retries)][: len(header.levels)]
        retry = self.asked.job.get("retry")
        own = ladders[len(self.asked.levels) - 1] + ladders[-1]
        if retry and retry not in [each.settings for each in own]:
            if len(ladders[-1]) >= MOST_RETRIES:
                raise InputError(f"{self._output} has had {MOST_RETRIES} retries: use a new file")
            ladders[-1].append(Retry(retry, []))
        job: dict[str, Any] = {name: table for name, table in header.job.items() if name != "retry"}
        job |= {"retry": ladders[-1][-1].settings} if ladders[-1] else {}
        first, second = (*map(tuple, ladders), ())[:2]
        return dataclasses.replace(header, job=job, retries=first, correction_retries=second)


def _rows_among(level: Header, shards: Shards, samples: int) -> np.ndarray:
    """Whether each row is one of the first `samples`, and in these shards of the level."""
    mask, held = np.zeros(level.rows, bool), level.shards
    step = shards.count * len(held.members) // held.count
    for member in shards.members:
        mask[held.rows_before(member) : held.rows_before(samples) : step] = True
    return mask


def _in_double(job: Job, key: str) -> Job:
    """Its other methods are new, and keep the precision that they would have had."""
    tables = job.tables | {"method": job.tables["method"] | {key: "double"}}
    for name in ("correction", "retry"):
        if name in tables:
            tables[name] = {"precision": job.tables["method"][key]} | tables[name]
    return dataclasses.replace(job, tables=tables)
