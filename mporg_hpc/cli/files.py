"""The commands `status`, `export` and `merge`."""

import argparse
import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from ..errors import InputError
from .analysis import conditions
from .common import DONE, command

if TYPE_CHECKING:
    from ..store import Point, Results

POINTS_LISTED = 40


def register(subparsers: Any) -> None:
    status = command(
        subparsers, "status", "show the progress of a job, running or not", show_status
    )
    export = command(subparsers, "export", "print every sample as a row of CSV", export_samples)
    for parser in (status, export):
        parser.add_argument("results", metavar="OUT.h5", type=Path, help="a results file")
    status.add_argument(
        "--saved", action="store_true", help="print only the number of saved samples, for scripts"
    )
    export.add_argument("-o", "--output", metavar="OUT.csv", type=Path, help="default: print it")
    export.add_argument(
        "--where",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="only these points, or samples as by flags=any; repeat it for more keys or values",
    )
    merge = command(subparsers, "merge", "join the shards of a job array", merge_shards)
    merge.add_argument("shards", metavar="SHARD.h5", type=Path, nargs="+", help="finished or not")
    merge.add_argument(
        "-o", "--output", metavar="OUT.h5", type=Path, required=True, help="keeps what it holds"
    )


def show_status(args: argparse.Namespace) -> int:
    from ..campaign import setbacks
    from ..campaign.progress import core_time
    from ..store import load
    from ..store.lock import holder
    from ..store.points import with_corrections

    results = load(args.results)
    points = with_corrections(results.points)
    if args.saved:
        print(sum(point.saved for point in points))
        return DONE
    writer = holder(args.results)
    print(_state(results) + (f"; running ({writer})" if writer else ""))

    spent = {point: float(point["seconds"].sum()) for point in points}
    lacking = {p: p._level.rows - p.saved for p in points if p.saved < p._level.rows}
    times = f"core time: {core_time(sum(spent.values()))} spent"
    laggards = setbacks.laggards(points)
    if laggards or any(point._waiting for point in lacking):
        # The samples so far say nothing of a slow one, or of a retry.
        slow = sum(laggard.state.seconds for laggard in laggards)
        times += f", more than {core_time(slow)} to go" if slow else ""
    elif lacking and all(map(len, lacking)):
        left = sum(spent[point] / len(point) * count for point, count in lacking.items())
        times += f", about {core_time(left)} to go"
    print(times)
    if waiting := sum(point._waiting for point in points):
        print(f"waiting for a retry, or for a new observable: {waiting:,}")
    if failed := _failed(points):
        print(f"failed samples: {failed:,}; leaving them out may bias the averages")
    for line in setbacks.failures(points) + setbacks.delays(laggards) + setbacks.provenance(points):
        print(f"  {line}")
    for point in list(lacking)[:POINTS_LISTED] if len(points) > 1 else ():
        level = point._level
        print(f"  {point.saved:,}/{level.rows:,} {level.place(point._number)}".rstrip())
    if len(lacking) > POINTS_LISTED:
        print(f"  and {len(lacking) - POINTS_LISTED:,} more unfinished points")
    return DONE


def export_samples(args: argparse.Namespace) -> int:
    from ..store import load
    from ..store.export import export
    from ..store.points import with_corrections

    results = load(args.results)
    points = results.points
    if args.where:
        from ..analysis.scans import select

        points = select(results, conditions(args))
    with _writing(args.output) if args.output else contextlib.nullcontext(sys.stdout) as stream:
        export(results, stream, points)
    points = with_corrections(points)
    offered, planned = sum(map(len, points)), sum(point.planned for point in points)
    if offered < planned:
        _note(f"partial job: {offered} of {planned} samples")
    if failed := _failed(points):
        _note(f"{failed} samples failed; their values are nan")
    if args.output and args.output.is_file():
        print(args.output)
    return DONE


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[TextIO]:
    """A text file that takes its name only once it is whole. A pipe or a device is written to."""
    from ..store.hdf5 import h5py

    if path.is_file() and h5py.is_hdf5(path):
        raise InputError(f"{path} is an HDF5 file, and would be lost: give a name such as out.csv")
    special = path.exists() and not path.is_file()
    target = Path(os.path.realpath(path))
    draft = path if special else target.with_name(f"{target.name}.{os.getpid()}.mporg-draft")
    try:
        with open(draft, "w", encoding="utf-8") as stream:
            yield stream
        if not special:
            os.replace(draft, target)
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    finally:
        if not special and draft.exists():
            draft.unlink()


def merge_shards(args: argparse.Namespace) -> int:
    from ..store import load
    from ..store.merge import merge

    if repeated := merge(args.shards, args.output, _note):
        _note(f"{repeated:,} samples came more than once, and count once")
    print(_state(load(args.output)))
    return DONE


def _note(text: str) -> None:
    print(f"Note: {text}", file=sys.stderr)


def _state(results: "Results") -> str:
    from ..store.points import with_corrections

    header = results._header
    saved, total = sum(point.saved for point in with_corrections(results.points)), header.total
    counts = f"{saved:,} of {total:,} samples saved"
    if results.complete:
        return f"{results.path}: complete, {counts}"
    if header.shards.count > 1:
        counts = f"{header.shards} {'finished' if saved == total else 'unfinished'}, {counts}"
    return f"{results.path}: partial, {counts} ({100 * saved // total if total else 100}%)"


def _failed(points: Sequence["Point"]) -> int:
    from ..flags import Flag

    return sum(int((point["flags"] & int(Flag.FAILED) > 0).sum()) for point in points)
