"""The commands `summary`, `crossings`, `exponents` and `plot`."""

import argparse
import re
import sys
from typing import Any

from ..errors import InputError
from .common import DONE, command

KINDS = """kinds:
  binder         Binder cumulants along the scan, one curve a length
  phase-diagram  Binder crossings against a second scanned coupling
  collapse       Binder cumulants, or --observable, rescaled with fitted exponents
  convergence    the error against the number of states
  energy-flow    the shift of the ground energy, merge by merge
  correlations   mean and typical correlations by distance, and the string order
  entropy        the entanglement entropy at every cut
  thermodynamics entropy, specific heat and the like against the temperature
  gaps           the distribution of the gap's logarithm
  histogram      the distribution of --observable
  tree           the merges of one sample
  NAME           any observable of the summary, such as m2 or one of your own"""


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
    exponents = command(
        subparsers,
        "exponents",
        "fit the critical point, exponents and correlation lengths",
        print_exponents,
    )
    plot = command(subparsers, "plot", "draw a figure", save_plot)
    plot.epilog, plot.formatter_class = KINDS, argparse.RawDescriptionHelpFormatter
    for parser in (summary, crossings, exponents, plot):
        parser.add_argument(
            "results",
            metavar="OUT.h5",
            nargs="+",
            help="a results file, finished or not; or several runs of one job with other seeds",
        )
        parser.add_argument(
            "--where",
            metavar="KEY=VALUE",
            action="append",
            default=[],
            help="use only these points, or with flags=NAME these samples; it may be repeated",
        )
    for parser in (summary, crossings, exponents):
        parser.add_argument(
            "--format",
            type=str.lower,
            choices=("table", "csv", "json"),
            default="table",
            help="default: table",
        )
    for parser in (crossings, exponents, plot):
        parser.add_argument("--axis", metavar="KEY", help="the scan to follow; default: h")
    summary.add_argument(
        "--paired", action="store_true", help="compare the scanned methods, sample by sample"
    )
    crossings.add_argument(
        "--extrapolate",
        metavar="POWER",
        type=float,
        nargs="?",
        const=1.0,
        help="also give their limit, from a straight line in L^-POWER; default: 1",
    )
    for parser in (exponents, plot):
        parser.add_argument(
            "--critical", metavar="X", type=float, help="the critical point; default: fit it"
        )
    exponents.add_argument(
        "--omega", type=float, default=0.5, help="of the corrections to scaling; default: 0.5"
    )
    # With nargs="?", argparse would settle on the default as soon as it met an option.
    kind = plot.add_argument("kind", metavar="[KIND]", default="binder", help="default: binder")
    kind.required = False
    plot.add_argument("-o", "--output", metavar="FILE", help=".png, .pdf or .svg")
    plot.add_argument("--data", metavar="FILE.csv", help="write the plotted numbers")
    for name in "xy":
        plot.add_argument(f"--{name}scale", type=str.lower, choices=("linear", "log"))
        plot.add_argument(
            f"--{name}lim", metavar=("LOW", "HIGH"), nargs=2, type=limit, help='numbers, or "auto"'
        )
    # Older versions of argparse take a limit like -1e-3 for an option.
    plot._negative_number_matcher = re.compile(r"-\.?\d")
    plot.add_argument(
        "--observable",
        metavar="NAME",
        help="for histogram: a scalar, or NAME[3]; for collapse, in place of the cumulants",
    )
    plot.add_argument("--log", action="store_true", help="for histogram: of ln|NAME|")
    plot.add_argument(
        "--rescale", metavar="POWER", type=float, help="for histogram: of NAME times L^POWER"
    )
    plot.add_argument(
        "--psi", type=exponent, help='divide the logarithm by L^PSI; for gaps also "fit"'
    )
    plot.add_argument("--sample", metavar="N", type=int, default=0, help="for tree; default: 0")
    plot.add_argument("--job", metavar="JOB", help="for tree, if the job refers to other files")


def exponent(text: str) -> float | str:
    return "fit" if text.lower() == "fit" else float(text)


def limit(text: str) -> float | None:
    return None if text.lower() == "auto" else float(text)


def conditions(args: argparse.Namespace) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for condition in args.where:
        key, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"--where {condition}: give KEY=VALUE, as in --where epsilon=2")
        where.setdefault(key.strip(), []).append(value.strip())
    return where


def print_summary(args: argparse.Namespace) -> int:
    return emit(args, "summary", paired=args.paired)


def print_crossings(args: argparse.Namespace) -> int:
    return emit(args, "crossings", axis=args.axis, extrapolate=args.extrapolate)


def print_exponents(args: argparse.Namespace) -> int:
    return emit(args, "exponents", axis=args.axis, critical=args.critical, omega=args.omega)


def emit(args: argparse.Namespace, name: str, **options: Any) -> int:
    """Print what the analysis of that name finds."""
    from .. import analysis
    from ..analysis import report, scans, tables

    results, where = analysis.opened(args.results), conditions(args)
    found = getattr(analysis, name)(results, where=where, **options)
    keys = list(dict.fromkeys(["length", *results.scanned]))
    layout = report.LAYOUTS[name].get(args.format)
    print(layout(found, keys) if layout else report.to_json(found))

    points = scans.select(results, where)
    notes = [*found.get("notes", ()), *report.caveats(points, cumulants=name == "crossings")]
    notes += scans.pick_caveats(points)
    if args.format == "table":
        notes += report.method_caveats(points, flags=name != "summary")
    for note in notes:
        # A table carries its caveats with it; CSV and JSON must stay readable by programs.
        if args.format == "table":
            print(tables.wrapped(f"Note: {note}"))
        else:
            print(f"Note: {note}", file=sys.stderr)
    return DONE


def save_plot(args: argparse.Namespace) -> int:
    from ..analysis import opened, plot, report, scans

    if args.output is None and args.data is None:
        raise InputError("give -o FILE for the figure, --data FILE.csv for its numbers, or both")
    paths, kind = args.results, args.kind
    if kind.lower().endswith((".h5", ".hdf5")):
        paths, kind = [*paths, kind], "binder"
    results, where = opened(paths), conditions(args)
    names = "axis", "sample", "job", "observable", "critical", "psi", "log", "rescale", "data"
    options = {name: getattr(args, name) for name in (*names, "xscale", "yscale", "xlim", "ylim")}
    plot(results, kind, args.output, where=where, **options)
    points = scans.select(results, where)
    notes = [*report.caveats(points), *scans.pick_caveats(points)]
    for note in notes + report.method_caveats(points, flags=True):
        print(f"Note: {note}", file=sys.stderr)
    print(*filter(None, (args.output, args.data)), sep="\n")
    return DONE
