"""Write a new results file, with the samples of older ones in it.

Creating, extending and merging are all this one operation. The file is written under another
name and then renamed, so a kill leaves the old file or the new one, never a mixture.
"""

import contextlib
import errno
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ..text import describe_size, identity
from .hdf5 import Writable, reading
from .layout import FORMAT, Header, read_header
from .legacy import is_legacy, is_swept, upgraded
from .marks import saved, saved_by_point

BLOCK_BYTES = 16 * 2**20  # of samples in memory at a time
_METADATA_BYTES = 2**16


class Donor:
    """An existing file whose samples go into a new one.

    `stored` is its header as it stands, and `header` as it is compared with the new file's.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.header = self.stored = read_header(path)
        self._inode = path.stat().st_ino

    def upgrade(self, today: Header) -> None:
        self.header = upgraded(self.stored, today)

    def census(self) -> tuple[int, int]:
        """How many samples are saved, and how many more are marked done without their values."""
        found = marked = 0
        with reading(self.path) as file:
            for level in self.stored.levels:
                done = file[f"{level.group}done"]
                for point, marks in enumerate(saved_by_point(file, level)):
                    found += np.count_nonzero(marks)
                    marked += np.count_nonzero(done[point])
        return found, marked - found

    def has_older_sweeps(self) -> bool:
        if not is_legacy(self.stored):
            return False
        with reading(self.path) as file:
            swept = (p for p, shapes in enumerate(self.stored.shapes) if is_swept(shapes))
            return any(file["done"][point].any() for point in swept)

    def check_unchanged(self) -> None:
        if self.path.stat().st_ino != self._inode:
            raise OSError(errno.EBUSY, f"{self.path} was replaced while it was being read")


def assemble(path: Path, header: Header, donors: Sequence[Donor] = ()) -> int:
    """Write the file, whose job must cover each donor's. Returns how many samples came twice."""
    draft = _draft(path)
    documents = header.documents()
    size = header.file_bytes + sum(map(len, documents.values())) + _METADATA_BYTES
    try:
        _try_space(draft, size)
        with contextlib.closing(Writable(draft, "w")) as new:
            file = new.file
            file.attrs["format"] = FORMAT
            # The earliest format that holds the job, for the sake of older releases.
            file.attrs["format_version"] = 2 if header.correction else 1
            for name, document in documents.items():
                file.create_dataset(name, data=np.bytes_(document), track_times=False)
            homes = [_homes(donor.header, header) for donor in donors]
            repeated = sum(_fill(new, level, donors, homes) for level in header.levels)
            new.sync()
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    except OSError as error:
        reason = error.strerror or error
        kept = "; the file is as it was" if path.exists() else ""
        raise OSError(f"cannot write {path} ({describe_size(size)}): {reason}{kept}") from error
    finally:
        discard_draft(path)
    with contextlib.suppress(OSError):  # not every file system can sync a directory
        _sync(path.parent)
    return repeated


def discard_draft(path: Path) -> None:
    """Remove what a kill during `assemble` left behind."""
    with contextlib.suppress(OSError):
        _draft(path).unlink()


def _draft(path: Path) -> Path:
    return path.with_name(path.name + ".mporg-draft")


def _homes(old: Header, new: Header) -> np.ndarray:
    """The number that each of the old points has among the new ones."""
    numbers = {identity(new.parameters(p)): p for p in range(len(new.points))}
    return np.array([numbers[identity(old.parameters(p))] for p in range(len(old.points))])


def _fill(
    new: Writable, header: Header, donors: Sequence[Donor], homes: Sequence[np.ndarray]
) -> int:
    """Create and write the datasets of one level."""
    file = new.file[header.group or "/"]
    leading = len(header.points), header.rows
    sample = file.create_dataset("sample", leading[1:], np.int64, track_times=False)
    datasets = {"done": file.create_dataset("done", leading, np.uint8, track_times=False)}
    for name, shape in header.columns.items():
        datasets[f"columns/{name}"] = file.create_dataset(
            f"columns/{name}", leading + shape, header.blank(name, 0).dtype, track_times=False
        )

    repeated = 0
    for points, rows in _blocks(header):
        shape = points.stop - points.start, rows.stop - rows.start
        block = {f"columns/{name}": header.blank(name, *shape) for name in header.columns}
        block["done"] = np.zeros(shape, np.uint8)
        for donor, home in zip(donors, homes, strict=True):
            repeated += _copy(donor, home, header, points, rows, block)
        # Blanks are written too: that claims their disk space before any work is done.
        for name, dataset in datasets.items():
            dataset[points, rows] = block[name]
        if points.start == 0:
            sample[rows] = header.shards.index(np.arange(rows.start, rows.stop))
        new.check()
    return repeated


def _blocks(header: Header) -> Iterator[tuple[slice, slice]]:
    """Ranges of points and rows that tile the file."""
    points, rows = header.block(BLOCK_BYTES)
    for p in range(0, len(header.points), points):
        for r in range(0, header.rows, rows):
            yield (
                slice(p, min(p + points, len(header.points))),
                slice(r, min(r + rows, header.rows)),
            )


def _copy(
    donor: Donor,
    home: np.ndarray,
    header: Header,
    points: slice,
    rows: slice,
    block: dict[str, np.ndarray],
) -> int:
    """Put a donor's finished samples into a block. `home` maps its points to the new file's."""
    old = donor.stored.correction if header.group else donor.stored
    if old is None:
        return 0
    inside = np.flatnonzero((home >= points.start) & (home < points.stop))
    bounds = old.shards.rows_before(header.shards.index(np.array([rows.start, rows.stop])))
    first, last = np.minimum(bounds, old.rows).tolist()
    if not len(inside) or first == last:
        return 0
    consecutive = inside[-1] - inside[0] == len(inside) - 1
    window = slice(inside[0], inside[-1] + 1) if consecutive else inside, slice(first, last)

    with reading(donor.path) as file:
        donor.check_unchanged()
        p, r = np.nonzero(saved(file, old, *window))
        new_p = home[inside[p]] - points.start
        new_r = header.shards.rows_before(old.shards.index(first + r)) - rows.start
        fresh = block["done"][new_p, new_r] == 0
        p, r, new_p, new_r = p[fresh], r[fresh], new_p[fresh], new_r[fresh]
        block["done"][new_p, new_r] = 1
        for name, shape in old.columns.items():
            values = file[f"{old.group}columns/{name}"][window][p, r]
            block[f"columns/{name}"][(new_p, new_r, *map(slice, shape))] = values
    return len(fresh) - len(p)


def _try_space(path: Path, size: int) -> None:
    """Meet a full disk or a quota now, not after writing most of a large file."""
    with open(path, "wb") as stream:
        if hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(stream.fileno(), 0, size)
            except OSError as error:
                if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
                    raise


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
