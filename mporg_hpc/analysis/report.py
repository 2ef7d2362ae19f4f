"""Summaries and crossings as text: a table to read, or CSV and JSON at full precision."""

import csv
import io
import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..store import Point, csv_cell
from .averages import succeeded
from .curves import omissions
from .scans import text
from .statistics import with_error

# Left to CSV and JSON, so that the table fits a terminal.
DETAILS = (
    "discarded_weight",
    "largest_bond",
    "energy_rg",
    "petsc_merges",
    "seconds",
    "sweep_change",
    "sweeps_made",
)
FLAG_MEANINGS = {
    "gap_unresolved": "the gap is below floating-point resolution, and counts as 0",
    "multiplet_cut": "a degenerate level was cut; more states may hold it",
    "near_pole": "Algo 3 came near a pole and may overshoot; trust the median over the mean",
    "unconverged": "the last sweep still changed the state; raise method.sweeps",
    "gap_unrefined": "sweeps could not resolve the gap, so it is the renormalization's",
    "entropy_truncated": "a cut had more Schmidt values than could be kept",
    "states_capped": "a bond needed more states than it may have; raise method.max_states",
    "state_unresolved": "the ground state is degenerate or undecided within its sector",
}


def caveats(points: Sequence[Point], cumulants: bool = False) -> list[str]:
    """What a reader must know before trusting averages, or Binder curves, over these points."""
    offered = sum(len(point.samples) for point in points)
    planned = sum(point.planned for point in points)
    failed = offered - sum(int(succeeded(point).sum()) for point in points)
    notes = []
    if offered < planned:
        notes.append(f"partial job: {offered} of {planned} samples")
    if failed:
        notes.append(
            f"{failed} of {offered} samples failed; leaving them out may bias the averages"
        )
    return notes + (omissions(points) if cumulants else [])


def to_json(report: Mapping[str, Any]) -> str:
    """JSON has no NaN or infinity: both become null."""

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            item = item.tolist()
        if isinstance(item, Mapping):
            return {key: plain(value) for key, value in item.items()}
        if isinstance(item, list | tuple):
            return [plain(value) for value in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(plain(report), indent=2, allow_nan=False)


def to_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    header = header_of(rows)
    writer.writerow(map(csv_cell, header))
    writer.writerows([csv_cell(row.get(name, "")) for name in header] for row in rows)
    return out.getvalue().removesuffix("\n")


def to_table(rows: Sequence[Mapping[str, str]]) -> str:
    """Aligned columns, without those that hold nothing."""
    header = [n for n in header_of(rows) if any(row.get(n, "-") != "-" for row in rows)]
    lines = [header] + [[row.get(name, "-") for name in header] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def header_of(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def observables(point: Mapping[str, Any]) -> Iterator[tuple[str, Mapping[str, Any]]]:
    return ((k, v) for k, v in point.items() if isinstance(v, Mapping) and "mean" in v)


def summary_csv(summary: Mapping[str, Any], keys: Sequence[str]) -> str:
    flags = header_of(point["flags"] for point in summary["points"])
    rows = []
    for point in summary["points"]:
        row = {key: point["parameters"][key] for key in keys}
        row |= {count: point[count] for count in ("samples", "planned", "failed")}
        row |= {flag: point["flags"].get(flag, 0) for flag in flags}
        for name, statistics in observables(point):
            for statistic, value in statistics.items():
                column = name if statistic == "mean" else f"{name}_{statistic}"
                if np.ndim(value):
                    row |= {f"{column}[{index}]": v for index, v in enumerate(value.tolist())}
                else:
                    row[column] = value
        rows.append(row)
    return to_csv(rows)


def summary_table(summary: Mapping[str, Any], keys: Sequence[str]) -> str:
    points = summary["points"]
    algorithms = {point["parameters"]["algorithm"] for point in points}
    flags: Counter[str] = Counter()
    arrays: dict[str, None] = {}
    rows = []
    for point in points:
        row = {key: text(point["parameters"][key]) for key in keys}
        whole = point["samples"] == point["planned"]
        row["samples"] = str(point["samples"]) + ("" if whole else f"/{point['planned']}")
        for name, statistics in observables(point):
            fourth_moment = name.endswith("4") and f"binder_{name[:-1]}" in point
            if np.ndim(statistics["mean"]):
                arrays[name] = None
            elif (
                name in DETAILS or fourth_moment or (name == "log_gap" and "sdrg" not in algorithms)
            ):
                continue
            else:
                row[name] = with_error(statistics["mean"], statistics["error"])
                if 3 in algorithms and name in ("energy", "gap"):  # outliers can rule the mean
                    row[f"{name}_median"] = f"{statistics['median']:.6g}".replace("nan", "-")
        rows.append(row)
        flags.update(point["flags"])
    counted = [{"failed": point["failed"], **point["flags"]} for point in points]
    for name in header_of(counted):
        for row, counts in zip(rows, counted, strict=True):
            row[name] = str(counts.get(name) or "-")
    notes = [f"{name}: {FLAG_MEANINGS.get(name, 'flagged samples')}" for name in flags]
    if arrays:
        notes.append(f"{', '.join(arrays)}: see --format csv or json, or `mporg plot`")
    return "\n".join([to_table(rows), *([""] if notes else []), *notes])


def crossings_csv(report: Mapping[str, Any], keys: Sequence[str]) -> str:
    """Dips follow the crossings, as rows of status "dip"."""
    rows = []
    for entry in report["crossings"] + report["dips"]:
        length, longer = entry.get("lengths") or (entry["length"], "")
        row = {"observable": entry["observable"], "length": length, "next_length": longer}
        row |= {key: entry["parameters"][key] for key in keys if key in entry["parameters"]}
        row |= {"axis": entry["axis"], "status": entry.get("status", "dip")}
        rows.append(
            row | {k: entry.get(k, "") for k in ("value", "error", "binder", "binder_error")}
        )
    return to_csv(rows)


def crossings_table(report: Mapping[str, Any], keys: Sequence[str]) -> str:
    def start(entry: Mapping[str, Any]) -> dict[str, str]:
        row = {key: text(entry["parameters"][key]) for key in keys if key in entry["parameters"]}
        return row | {"observable": entry["observable"]}

    crossings = [
        start(entry)
        | {
            "lengths": "{}, {}".format(*entry["lengths"]),
            "crossing": entry["status"],
            entry["axis"]: with_error(entry["value"], entry["error"]),
            "U": f"{entry['binder']:.3f}".replace("nan", "-"),
        }
        for entry in report["crossings"]
    ]
    dips = [
        start(entry)
        | {
            "length": str(entry["length"]),
            entry["axis"]: text(entry["value"]),
            "U": with_error(entry["binder"], entry["binder_error"]),
        }
        for entry in report["dips"]
    ]
    parts = [to_table(crossings) if crossings else "No two lengths have samples yet."]
    if any(entry["status"] == "none" for entry in report["crossings"]):
        parts.append("none: no crossing beyond the errors; widen the scan, or add samples")
    if dips:
        parts.append("Negative dips (a first-order sign if they deepen with the length):")
        parts[-1] += "\n" + to_table(dips)
    return "\n\n".join(parts)
