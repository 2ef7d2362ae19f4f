"""OUT.h5.flight: a folder that tells which samples were being solved when a run ended.

    0, 1, ...    a rank's note of the sample that it is in, rewritten as it begins each
    unfinished   JSON: the samples that earlier runs began and did not finish

A run that ends in good order removes the notes, so any that are found are of a running job or of
one that died. Each rank has its own file, which keeps the writes in its node's cache. The results
never depend on this folder: where it cannot be written, a run goes on without it.
"""

import contextlib
import dataclasses
import hashlib
import json
import os
import time
from collections.abc import Iterable
from pathlib import Path

from .layout import Header

Sample = tuple[int, int]  # slot and row
_LIST = "unfinished"
_WIDTH = 63


@dataclasses.dataclass
class Unfinished:
    deaths: int = 0  # of runs, while it was being solved
    alone: bool = False  # at the last of them, no other sample had one against it
    seconds: float = 0.0  # the longest that it was solved for
    whole_run: bool = False  # which was nearly all the time of a run


def slot_name(header: Header, slot: int) -> str:
    """It stays the same when the job grows."""
    layer, point = header.locate(slot)
    text = json.dumps([layer.group, layer.parameters(point)], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class Note:
    def __init__(self, path: Path) -> None:
        self._descriptor = None
        with contextlib.suppress(OSError):
            self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)

    def begin(self, slot: str, index: int) -> None:
        self._write(f"{slot} {index} {time.time():.1f}")

    def clear(self) -> None:
        self._write("")

    def _write(self, text: str) -> None:
        if self._descriptor is not None:
            try:
                os.pwrite(self._descriptor, text.ljust(_WIDTH).encode(), 0)
            except OSError:
                self._descriptor = None


class Flight:
    def __init__(self, output: Path) -> None:
        target = Path(os.path.realpath(output))
        self._folder = target.with_name(target.name + ".flight")

    def note_path(self, rank: int) -> Path:
        return self._folder / str(rank)

    def read(self, header: Header, running: bool = False) -> dict[Sample, Unfinished]:
        """Unless the job is `running`, each note counts as a death. Some may be saved by now."""
        found: dict[tuple[str, int], Unfinished] = {}
        with contextlib.suppress(OSError, ValueError, TypeError):
            for name, index, entry in json.loads((self._folder / _LIST).read_bytes()):
                found[name, index] = Unfinished(**entry)
        noted = []
        for path in self._notes():
            with contextlib.suppress(OSError, ValueError):
                name, index, since = path.read_text().split()
                noted.append(entry := found.setdefault((name, int(index)), Unfinished()))
                if running:
                    entry.seconds = max(entry.seconds, time.time() - float(since))
        suspects = sum(entry.deaths > 0 for entry in noted)
        for entry in () if running else noted:
            entry.alone = suspects == 1 and entry.deaths > 0
            entry.deaths += 1

        count = len(header.layers) * len(header.points) if found else 0
        slots = {slot_name(header, slot): slot for slot in range(count)}
        samples = {}
        for (name, index), entry in found.items():
            row = int(header.shards.rows_before(index))
            held = name in slots and row < header.locate(slots[name])[0].rows
            if held and header.shards.index(row) == index:
                samples[slots[name], row] = entry
        return samples

    def write(self, header: Header, samples: dict[Sample, Unfinished], running: bool) -> None:
        """In place of all that the folder held. Unless a run is to use it, an empty one goes."""
        entries = [
            [slot_name(header, slot), int(header.shards.index(row)), dataclasses.asdict(entry)]
            for (slot, row), entry in samples.items()
        ]
        self.drop_notes()
        with contextlib.suppress(OSError):
            if entries or running:
                self._folder.mkdir(exist_ok=True)
            if entries:
                (self._folder / _LIST).write_text(json.dumps(entries))
            else:
                (self._folder / _LIST).unlink(missing_ok=True)
            if not entries and not running:
                self._folder.rmdir()

    def drop_notes(self) -> None:
        for path in self._notes():
            with contextlib.suppress(OSError):
                path.unlink()

    def _notes(self) -> Iterable[Path]:
        try:
            return [path for path in self._folder.iterdir() if path.name.isdecimal()]
        except OSError:
            return []
