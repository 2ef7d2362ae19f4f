"""For `status` and `summary`: samples that failed, hold others up, or are of another release."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import __version__
from ..store import Point
from ..store.flight import Flight, Unfinished
from ..store.layout import FIRST_RELEASE
from ..store.legacy import OLDER_PRECISION, is_swept
from ..store.lock import holder
from ..store.marks import CAUSES, Cause
from .progress import core_time, counted

LINES = 10
INDICES = 8  # on a line
SLOW = 10  # times the mean, from which a sample that is not finished is worth a word
_SAME_COMMAND = "the same command tries again those that crashed or ran out of memory"
_REMEDIES = {
    Cause.MEMORY: _SAME_COMMAND,
    Cause.KILLED: _SAME_COMMAND,
    Cause.CRASHED: _SAME_COMMAND,
    Cause.TIME_LIMIT: "a run with a longer run.time_limit tries again those that outlasted it",
    Cause.WALL_TIME: "a run with more wall time tries again those that outlasted it",
    Cause.FATAL: "--redo failed tries again those that took a run with them",
}


class Laggard(NamedTuple):
    """A sample that was begun and is not saved."""

    point: Point
    sample: int
    state: Unfinished


def failures(points: Sequence[Point]) -> list[str]:
    """A line for each cause at each point, and one for what can be done."""
    lines, causes = [], set[str]()
    for point in points:
        for found, what in (
            (point.failures, "failed"),
            (point._failed_retries(), "failed in [retry], and the earlier values stand"),
        ):
            for cause in dict.fromkeys(found.values()):
                indices = [index for index, why in found.items() if why == cause]
                lines.append(f"{_named(point, indices)} {what}: {cause}")
                causes.add(cause)
    remedies = dict.fromkeys(text for why, text in _REMEDIES.items() if CAUSES[why] in causes)
    return _few(lines) + ["; ".join(remedies)] * bool(remedies)


def laggards(points: Sequence[Point]) -> list[Laggard]:
    """The first unfinished sample of each point, if it is slow or a run has died in it."""
    found, flights = [], {}
    for point in points:
        source, row = point._source, len(point)
        if row == point._level.rows:
            continue
        if id(source) not in flights:
            running = holder(source.path) is not None
            flights[id(source)] = Flight(source.path).read(source.header, running)
        slot = source.header.first_slot(point._level) + point._number
        if state := flights[id(source)].get((slot, row)):
            usual = point["seconds"].mean() if row else 0.0
            if state.deaths or state.whole_run or state.seconds > max(SLOW * usual, 0.5):
                found.append(Laggard(point, int(point._level.shards.index(row)), state))
    return found


def delays(found: Sequence[Laggard]) -> list[str]:
    lines = []
    for point, index, state in found:
        line = _named(point, [index])
        if state.deaths:
            line += f" was being solved when {counted(state.deaths, 'run')} died"
        else:
            line += f" is unfinished after {core_time(state.seconds)}"
        if held := point.saved + point._waiting - len(point):
            line += f", and keeps {counted(held, 'later sample')} out of the averages"
        lines.append(line)
    remedy = (
        "a sample that outlasts a whole run is recorded as failed by the next; run.time_limit "
        "does so sooner. Leaving slow samples out can bias a mean"
    )
    return _few(lines) + [remedy] * any(not each.state.deaths for each in found)


def provenance(points: Sequence[Point]) -> list[str]:
    """Which releases made the samples, unless this one made them all."""
    if all(point._level.releases == [__version__] for point in points):
        return []
    counts: Counter[str] = Counter()
    methods: dict[str, None] = {}
    for point in points:
        names, numbers = np.unique(point.releases, return_counts=True)
        counts.update(dict(zip(names.tolist(), numbers.tolist(), strict=True)))
        if any(FIRST_RELEASE in name for name in names) and point.parameters["algorithm"] in (
            1,
            2,
            3,
        ):
            older = f"the sweeps of mporg {FIRST_RELEASE} were an older method"
            methods[older if is_swept(point.columns) else OLDER_PRECISION] = None
    made = ", ".join(f"{n:,} by mporg {name.replace('|', 'or')}" for name, n in counts.items())
    return [f"samples solved: {made}", *methods] if counts else []


def _named(point: Point, indices: Sequence[int]) -> str:
    listed = ", ".join(map(str, indices[:INDICES]))
    more = f" and {len(indices) - INDICES:,} more" if len(indices) > INDICES else ""
    place = point._level.place(point._number)
    return f"sample{'s' * (len(indices) > 1)} {listed}{more} {place}".strip()


def _few(lines: list[str]) -> list[str]:
    more = [f"and {len(lines) - LINES:,} more such lines"] if len(lines) > LINES else []
    return lines[:LINES] + more
