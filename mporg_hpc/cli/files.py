"""The commands `status`, `export` and `merge`."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .common import DONE, command

if TYPE_CHECKING:
    from ..store import Results

POINTS_LISTED = 40


def register(subparsers: Any) -> None:
    status = command(
        subparsers, "status", "show the progress of a job, running or not", show_status
    )
    export = command(subparsers, "export", "print every sample as a row of CSV", export_samples)
    for parser in (status, export):
        parser.add_argument("results", metavar="OUT.h5", type=Path, help="a results file")
    merge = command(subparsers, "merge", "join the shards of a job array", merge_shards)
    merge.add_argument("shards", metavar="SHARD.h5", type=Path, nargs="+", help="finished or not")
    merge.add_argument(
        "-o", "--output", metavar="OUT.h5", type=Path, required=True, help="keeps what it holds"
    )


def show_status(args: argparse.Namespace) -> int:
    from ..campaign.progress import core_time
    from ..store import load
    from ..store.lock import holder
    from ..text import describe_point

    results = load(args.results)
    header = results._header
    writer = holder(args.results)
    print(_state(results) + (f"; running ({writer})" if writer else ""))

    spent = [float(point["seconds"].sum()) for point in results.points]
    unfinished = [p for p, point in enumerate(results.points) if point.saved < header.rows]
    times = f"core time: {core_time(sum(spent))} spent"
    if unfinished and all(len(results.points[p]) for p in unfinished):
        points = results.points
        left = sum(spent[p] / len(points[p]) * (header.rows - points[p].saved) for p in unfinished)
        times += f", about {core_time(left)} to go"
    print(times)
    if failed := _failed(results):
        print(f"failed samples: {failed:,}")
    for p in unfinished[:POINTS_LISTED] if results.scanned else ():
        print(
            f"  {results.points[p].saved:,}/{header.rows:,} at {describe_point(header.points[p])}"
        )
    if len(unfinished) > POINTS_LISTED:
        print(f"  and {len(unfinished) - POINTS_LISTED:,} more unfinished points")
    return DONE


def export_samples(args: argparse.Namespace) -> int:
    from ..store import load
    from ..store.export import export

    results = load(args.results)
    export(results, sys.stdout)
    if not results.complete:
        offered = sum(map(len, results.points))
        planned = sum(point.planned for point in results.points)
        print(f"Note: partial job: {offered} of {planned} samples", file=sys.stderr)
    if failed := _failed(results):
        print(f"Note: {failed} samples failed; their values are nan", file=sys.stderr)
    return DONE


def merge_shards(args: argparse.Namespace) -> int:
    from ..store import load
    from ..store.merge import merge

    if repeated := merge(args.shards, args.output):
        print(f"Note: {repeated:,} samples came more than once, and count once", file=sys.stderr)
    print(_state(load(args.output)))
    return DONE


def _state(results: "Results") -> str:
    header = results._header
    saved, total = sum(point.saved for point in results.points), header.rows * len(header.points)
    counts = f"{saved:,} of {total:,} samples saved"
    if results.complete:
        return f"{results.path}: complete, {counts}"
    if header.shards.count > 1:
        counts = f"{header.shards} {'finished' if saved == total else 'unfinished'}, {counts}"
    return f"{results.path}: partial, {counts} ({100 * saved // total if total else 100}%)"


def _failed(results: "Results") -> int:
    from ..flags import Flag

    return sum(int((point["flags"] & int(Flag.FAILED) > 0).sum()) for point in results.points)
