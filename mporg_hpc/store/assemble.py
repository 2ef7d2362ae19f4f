"""Write a new results file, with the samples of older ones in it.

Creating, extending and merging are all this one operation. The file is written under another
name and then renamed, so a kill leaves the old file or the new one, never a mixture.
"""

import contextlib
import dataclasses
import errno
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..text import describe_size
from .donor import Donor, Transfer
from .hdf5 import Writable
from .layout import FORMAT, NO_RELEASE, Header
from .marks import MOST_LACKS

BLOCK_BYTES = 16 * 2**20  # of samples in memory at a time
_METADATA_BYTES = 2**16
_ORIGIN_BYTES = 2**14  # an attribute must be small


def assemble(path: Path, header: Header, donors: Sequence[Donor] = ()) -> int:
    """Write the file, whose job must cover each donor's. Returns how many samples came twice."""
    lacking = {columns for donor in donors for columns in donor.lacks(header).values() if columns}
    if len(lacking) > MOST_LACKS:
        raise InputError(f"{path} has gained too many observables in turn: finish those first")
    header = dataclasses.replace(header, lacking=tuple(sorted(lacking)))
    draft = _draft(path)
    documents = header.documents()
    size = header.file_bytes + sum(map(len, documents.values())) + _METADATA_BYTES
    try:
        _try_space(draft, size)
        with contextlib.closing(Writable(draft, "w")) as new:
            file = new.file
            file.attrs["format"] = FORMAT
            file.attrs["format_version"] = header.format_version
            if header.origin:
                job = os.path.relpath(header.origin.job, path.parent)
                origin = json.dumps({"job": job, "overrides": header.origin.overrides})
                if len(origin) < _ORIGIN_BYTES:
                    file.attrs["origin"] = np.bytes_(origin)
            for name, document in documents.items():
                file.create_dataset(name, data=np.bytes_(document), track_times=False)
            repeated = 0
            for level in header.levels:
                for number, layer in enumerate(level.attempts):
                    transfers = [donor.transfer(header, level, number) for donor in donors]
                    twice = _fill(new, layer, list(filter(None, transfers)))
                    repeated += 0 if number else twice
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


def tidy(path: Path) -> None:
    """Once no sample lacks a column, make the file what one run would have made.

    It is whole either way, so a full disk does no harm here.
    """
    donor = Donor(path)
    if donor.stored.lacking and not any(donor.lacks(donor.stored).values()):
        with contextlib.suppress(OSError):
            assemble(path, donor.stored, [donor])


def discard_draft(path: Path) -> None:
    """Remove what a kill during `assemble` left behind."""
    with contextlib.suppress(OSError):
        _draft(path).unlink()


def _draft(path: Path) -> Path:
    return path.with_name(path.name + ".mporg-draft")


def _fill(new: Writable, header: Header, transfers: Sequence[Transfer]) -> int:
    """Create and write the datasets of one layer."""
    file = new.file.require_group(header.group or "/")
    leading = len(header.points), header.rows
    sample = file.create_dataset("sample", leading[1:], np.int64, track_times=False)
    blanks = {"done": 0} | ({"release": NO_RELEASE} if len(header.releases) > 1 else {})
    datasets = {n: file.create_dataset(n, leading, np.uint8, track_times=False) for n in blanks}
    for name, shape in header.columns.items():
        datasets[f"columns/{name}"] = file.create_dataset(
            f"columns/{name}", leading + shape, header.blank(name, 0).dtype, track_times=False
        )

    repeated = 0
    for points, rows in _blocks(header):
        shape = points.stop - points.start, rows.stop - rows.start
        block = {f"columns/{name}": header.blank(name, *shape) for name in header.columns}
        block |= {name: np.full(shape, blank, np.uint8) for name, blank in blanks.items()}
        for transfer in transfers:
            repeated += transfer.copy(points, rows, block)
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
