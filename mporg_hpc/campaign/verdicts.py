"""Samples that no run could finish, and that none of them could record as failed itself."""

import contextlib
from pathlib import Path

from ..flags import Flag
from ..store.flight import Sample, Unfinished
from ..store.hdf5 import reading
from ..store.layout import Header
from ..store.marks import CAUSES, Cause, cause_of, lack_of, marked
from ..store.writer import Buffer, FunnelWriter
from .agenda import NEARLY
from .progress import say

DEATHS = 3  # Two may be chance, as when a slow sample is in flight at two kills from outside.


def verdict(entry: Unfinished, wall_time: float) -> Cause:
    """`wall_time` is what a run has now."""
    if entry.deaths >= DEATHS and entry.alone:
        return Cause.FATAL
    if entry.whole_run and entry.seconds >= NEARLY * wall_time > 0:
        return Cause.WALL_TIME
    return Cause.NONE


def record(path: Path, header: Header, failed: dict[Sample, tuple[Cause, float]]) -> None:
    """Given the cause and the seconds of each. No rank may have the file open."""
    for (slot, row), (cause, seconds) in failed.items():
        layer, point = header.locate(slot)
        with reading(path) as file:
            mark, flags = (
                a.item() for a in marked(file, layer, slice(point, point + 1), slice(row, row + 1))
            )
        lack = int(lack_of(mark))
        if mark and not lack and not cause_of(mark):
            continue
        buffer = Buffer(layer, lack)
        buffer.add(point, row, {"flags": flags if lack else Flag.FAILED, "seconds": seconds}, cause)
        with contextlib.closing(FunnelWriter(path)) as writer:
            writer.write(buffer.take())
        say(failure_notice(header, slot, int(header.shards.index(row)), CAUSES[cause]))


def failure_notice(header: Header, slot: int, index: int, message: str) -> str:
    layer, point = header.locate(slot)
    name = f"sample {index} {layer.place(point)}".strip()
    return f"mporg: {name} is recorded as failed: {message}"
