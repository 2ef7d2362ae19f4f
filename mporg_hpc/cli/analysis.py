"""The commands `summary`, `crossings` and `plot`."""

import argparse
import sys
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from .common import DONE, command

if TYPE_CHECKING:
    from ..store import Results

KINDS = """kinds:
  binder         Binder cumulants along the scan, one curve a length
  phase-diagram  Binder crossings against a second scanned coupling
  collapse       Binder cumulants rescaled with the fitted critical point and nu
  convergence    the error against the number of states
  energy-flow    the shift of the ground energy, merge by merge
  correlations   mean and typical correlations by distance, and the string order
  entropy        the entanglement entropy at every cut
  gaps           the distribution of the gap's logarithm
  tree           the merges of one sample"""


def register(subparsers: Any) -> None:
    summary = command(
        subparsers, "summary", "print disorder averages with their errors", print_summary
    )
    crossings = command(
        subparsers,
        "crossings",
        "find where Binder cumulants of successive lengths cross",
        print_crossings,
    )
    plot = command(subparsers, "plot", "draw a figure", save_plot)
    plot.epilog, plot.formatter_class = KINDS, argparse.RawDescriptionHelpFormatter
    for parser in (summary, crossings, plot):
        parser.add_argument("results", metavar="OUT.h5", help="a results file, finished or not")
    # With nargs="?", argparse would settle on the default as soon as it met an option.
    kind = plot.add_argument("kind", metavar="[KIND]", default="binder", help="default: binder")
    kind.required = False
    plot.add_argument("-o", "--output", metavar="FILE", required=True, help=".png, .pdf or .svg")
    plot.add_argument("--sample", metavar="N", type=int, default=0, help="for tree; default: 0")
    plot.add_argument("--job", metavar="JOB", help="for tree, if the job refers to other files")
    for parser in (summary, crossings):
        parser.add_argument(
            "--format",
            type=str.lower,
            choices=("table", "csv", "json"),
            default="table",
            help="default: table",
        )
    for parser in (crossings, plot):
        parser.add_argument("--axis", metavar="KEY", help="the scan to follow; default: h")
        parser.add_argument(
            "--where",
            metavar="KEY=VALUE",
            action="append",
            default=[],
            help="use only these points; repeat it for more keys, or more values of one",
        )


def conditions(args: argparse.Namespace) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for condition in args.where:
        key, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"--where {condition}: give KEY=VALUE, as in --where epsilon=2")
        where.setdefault(key.strip(), []).append(value.strip())
    return where


def print_summary(args: argparse.Namespace) -> int:
    from ..analysis import report, summary
    from ..store import load

    results = load(args.results)
    keys = list(dict.fromkeys(["length", *results.scanned]))
    layouts = {"table": report.summary_table, "csv": report.summary_csv}
    return emit(results, summary(results), keys, layouts.get(args.format), args.format)


def print_crossings(args: argparse.Namespace) -> int:
    from ..analysis import crossings, report
    from ..store import load

    results = load(args.results)
    found = crossings(results, axis=args.axis, where=conditions(args))
    layouts = {"table": report.crossings_table, "csv": report.crossings_csv}
    return emit(results, found, list(results.scanned), layouts.get(args.format), args.format)


def emit(results: "Results", found: dict[str, Any], keys: list[str], layout: Any, form: str) -> int:
    from ..analysis import report

    print(layout(found, keys) if layout else report.to_json(found))
    for caveat in report.caveats(results.points, cumulants="crossings" in found):
        # A table carries its caveats with it; CSV and JSON must stay readable by programs.
        print(f"Note: {caveat}", file=sys.stdout if form == "table" else sys.stderr)
    return DONE


def save_plot(args: argparse.Namespace) -> int:
    from ..analysis import plot, report
    from ..store import load

    results = load(args.results)
    options = {name: getattr(args, name) for name in ("axis", "sample", "job")}
    plot(results, args.kind, args.output, where=conditions(args), **options)
    for caveat in report.caveats(results.points):
        print(f"Note: {caveat}", file=sys.stderr)
    print(args.output)
    return DONE
