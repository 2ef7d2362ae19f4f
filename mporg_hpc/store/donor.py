"""An existing file whose samples go into a new one, and their way there."""

import errno
from collections.abc import Collection
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..flags import Flag
from ..text import identity
from .hdf5 import reading
from .layout import NO_RELEASE, Header, read_header
from .legacy import NEWER_COLUMNS, is_legacy, is_swept
from .marks import Marked, cause_of, lack_of, mark_of, marked, marked_by_point


class Donor:
    """`stored` is its header as it stands, and `header` as it is compared with the new file's.

    Its samples leave the columns `dropped` behind. They will lack those, and the columns of
    observables that the new job adds, but not the `details`, which only their own solve knew.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._inode = path.stat().st_ino if path.exists() else None
        self.header = self.stored = read_header(path)
        self.dropped: Collection[str] = ()
        self.details: Collection[str] = NEWER_COLUMNS

    def census(self) -> tuple[int, int]:
        """How many samples are saved, and how many more are marked done without their values."""
        found = claimed = 0
        with reading(self.path) as file:
            for level in self.stored.levels:
                done = file[f"{level.group}done"]
                for point, (marks, _) in enumerate(marked_by_point(file, level)):
                    found += np.count_nonzero(marks)
                    claimed += np.count_nonzero(done[point])
        return found, claimed - found

    def has_older_sweeps(self) -> bool:
        if not is_legacy(self.stored):
            return False
        with reading(self.path) as file:
            swept = (p for p, shapes in enumerate(self.stored.shapes) if is_swept(shapes))
            return any(file["done"][point].any() for point in swept)

    @cached_property
    def lacks_in_use(self) -> set[int]:
        found: set[int] = set()
        with reading(self.path) as file:
            for layer in self.stored.layers:
                for point in marked_by_point(file, layer):
                    found.update(np.unique(lack_of(point.marks[_has_values(point)])).tolist())
        return found

    def lacks(self, new: Header) -> dict[int, tuple[str, ...]]:
        """For each lack of its samples, 0 among them, the columns that they lack in `new`."""
        gained = set(self.dropped)
        if new.job["run"]["observables"] != self.stored.job["run"]["observables"]:
            gained |= new.columns.keys() - self.stored.columns.keys() - set(self.details)
        if not gained and not self.stored.lacking:
            return {}
        before = ((), *self.stored.lacking)
        return {lack: tuple(sorted({*before[lack], *gained})) for lack in self.lacks_in_use}

    def transfer(self, new: Header, level: Header, attempt: int) -> "Transfer | None":
        """Into one attempt at one level of `new`, if the donor has such."""
        old = self.stored.correction if level.group else self.stored
        if old is None:
            return None
        if attempt:
            retries = [retry.settings for retry in old.retries]
            if (settings := level.retries[attempt - 1].settings) not in retries:
                return None
            old = old.attempts[1 + retries.index(settings)]
        layer = level.attempts[attempt]
        numbers = {identity(new.parameters(p)): p for p in range(len(new.points))}
        home = [numbers[identity(self.header.parameters(p))] for p in range(len(old.points))]
        lacks = np.zeros(1 + len(self.stored.lacking), np.uint8)
        for lack, columns in self.lacks(new).items():
            if layer.columns.keys() & set(columns):
                lacks[lack] = 1 + new.lacking.index(columns)
        return Transfer(self, old, layer, np.array(home), lacks)

    def check_unchanged(self) -> None:
        if self.path.stat().st_ino != self._inode:
            raise OSError(errno.EBUSY, f"{self.path} was replaced while it was being read")


class Transfer(NamedTuple):
    """From a layer of a donor to one of the new file. `home` and `lacks` give the new numbers of
    its points and its lacks."""

    donor: Donor
    old: Header
    new: Header
    home: np.ndarray
    lacks: np.ndarray

    def copy(self, points: slice, rows: slice, block: dict[str, np.ndarray]) -> int:
        """Put the saved samples into a block, unless it has them in as good a state. Returns how
        many it had."""
        old, new = self.old, self.new
        inside = np.flatnonzero((self.home >= points.start) & (self.home < points.stop))
        bounds = old.shards.rows_before(new.shards.index(np.array([rows.start, rows.stop])))
        first, last = np.minimum(bounds, old.rows).tolist()
        if not len(inside) or first == last:
            return 0
        consecutive = inside[-1] - inside[0] == len(inside) - 1
        window = slice(inside[0], inside[-1] + 1) if consecutive else inside, slice(first, last)

        with reading(self.donor.path) as file:
            self.donor.check_unchanged()
            found = marked(file, old, *window)
            p, r = np.nonzero(found.marks)
            new_p = self.home[inside[p]] - points.start
            new_r = new.shards.rows_before(old.shards.index(first + r)) - rows.start
            lacks = np.where(_has_values(found)[p, r], self.lacks[lack_of(found.marks[p, r])], 0)
            marks, held = mark_of(cause_of(found.marks[p, r]), lacks), block["done"][new_p, new_r]
            better = _worth(marks) > _worth(held)
            p, r, place = p[better], r[better], (new_p[better], new_r[better])
            block["done"][place] = marks[better]
            for name in new.columns:
                block[f"columns/{name}"][place] = new.blank(name, 1)
                if name in old.columns and name not in self.donor.dropped:
                    values = file[f"{old.group}columns/{name}"][window][p, r]
                    block[f"columns/{name}"][(*place, *map(slice, old.columns[name]))] = values
            if "release" in block:
                numbers = np.full(NO_RELEASE + 1, NO_RELEASE)
                numbers[: len(old.releases)] = list(map(new.releases.index, old.releases))
                if f"{old.group}release" in file:
                    block["release"][place] = numbers[file[f"{old.group}release"][window][p, r]]
                else:
                    block["release"][place] = numbers[0] if len(old.releases) == 1 else NO_RELEASE
        return int(np.count_nonzero(held))


def _has_values(samples: Marked) -> np.ndarray:
    solved = (samples.marks == 1) & (samples.flags & int(Flag.FAILED) == 0)
    return solved | (lack_of(samples.marks) > 0)  # type: ignore[no-any-return]


def _worth(marks: np.ndarray) -> np.ndarray:
    """Nothing, a failure, some columns, all columns."""
    return np.select([marks == 1, lack_of(marks) > 0, marks > 0], [3, 2, 1])
