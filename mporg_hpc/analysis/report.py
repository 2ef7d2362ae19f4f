"""Reports for programs, as CSV and JSON at full precision, and the caveats that go with them."""

import csv
import io
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..campaign import setbacks
from ..store import Point, csv_cell
from .averages import succeeded
from .curves import omissions
from .pool import stored_points
from .tables import crossings_table, exponents_table, header_of, observables, scanned, summary_table

FEW = 20  # samples of a correction, below which its error is itself too uncertain


def caveats(points: Sequence[Point], cumulants: bool = False) -> list[str]:
    """What a reader must know before trusting averages, or Binder curves, over these points."""
    levels = [point.correction for point in points if point.correction]
    notes = []
    for members, noun in ((points, "samples"), (levels, "samples of the correction")):
        offered = sum(len(point.samples) for point in members)
        planned = sum(point.planned for point in members)
        failed = offered - sum(int(succeeded(point).sum()) for point in members)
        if offered < planned:
            notes.append(f"partial job: {offered} of {planned} {noun}")
        if failed:
            notes.append(
                f"{failed} of {offered} {noun} failed; leaving them out may bias the averages"
            )
    stored = stored_points([*points, *levels])
    if waiting := sum(point._waiting for point in stored):
        notes.append(f"partial job: {waiting} samples wait for a retry, or for a new observable")
    notes += setbacks.failures(stored) + setbacks.delays(setbacks.laggards(stored))
    notes += setbacks.provenance(stored)
    counts = [(len(c.samples), len(p.samples)) for p in points if (c := p.correction)]
    if any(few < min(many, FEW) for few, many in counts):
        notes.append(f"a correction from under {FEW} samples has an unreliable error")
    return notes + (omissions(points) if cumulants else [])


def method_caveats(points: Sequence[Point], flags: bool) -> list[str]:
    """What keeps the method from being exact; with `flags`, its flagged samples too."""
    final = [point.correction or point for point in points]
    notes = bias_caveat(point.parameters for point in final)
    flagged = sum(np.count_nonzero(point["flags"][succeeded(point)]) for point in final)
    if flags and flagged:
        notes.append(f"flagged samples: {flagged:,}; `mporg summary` explains them")
    return notes


def bias_caveat(methods: Iterable[Mapping[str, Any]]) -> list[str]:
    """One line if any of the methods is neither exact nor swept."""
    for method in methods:
        if method["algorithm"] == "sdrg":
            return ["errors leave out the method's bias: SDRG is exact only for exponents"]
        if method["algorithm"] == 4 and not method["sweeps"]:
            return [
                "errors leave out the bias of Algo 4, as a rule under 1% in the moments and 25% in "
                "a gap; more states lower it"
            ]
        if method["algorithm"] != "exact" and not method["sweeps"]:
            return ["errors leave out the method's bias; add a [correction] with algorithm = 4"]
    return []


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


def summary_csv(summary: Mapping[str, Any], keys: Sequence[str]) -> str:
    def levels(point: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
        return {"": point} | ({"correction_": point["correction"]} if "correction" in point else {})

    points = summary["points"]
    flags = header_of(level["flags"] for point in points for level in levels(point).values())
    rows = []
    for point in points:
        row = {key: point["parameters"][key] for key in keys}
        for prefix, level in levels(point).items():
            row |= {prefix + count: level[count] for count in ("samples", "planned", "failed")}
            row |= {prefix + flag: level["flags"].get(flag, 0) for flag in flags}
            if isinstance(level.get("retried"), int):
                row[f"{prefix}retried"] = level["retried"]
        rows.append(row)
    # A user's observable may have the name of another's statistic, as energy_error does.
    titles: dict[str, dict[str, str]] = {}
    for point in points:
        for name, statistics in observables(point):
            titles.setdefault(name, {}).update(
                {s: f"{name}_{s}" for s in statistics} | {"mean": name}
            )
    taken = set(header_of(rows))
    for name in sorted(titles, key=len):
        if taken.intersection(titles[name].values()):
            titles[name] = {statistic: f"{name}.{statistic}" for statistic in titles[name]}
        taken.update(titles[name].values())
    for point, row in zip(points, rows, strict=True):
        for name, statistics in observables(point):
            for statistic, value in statistics.items():
                for index, entry in np.ndenumerate(value):
                    row[titles[name][statistic] + (str(list(index)) if index else "")] = (
                        entry.item()
                    )
    return to_csv(rows)


def crossings_csv(report: Mapping[str, Any], keys: Sequence[str]) -> str:
    """Dips and limits follow the crossings, as rows of status "dip" and "extrapolated"."""
    rows = []
    for part, status in (("crossings", ""), ("dips", "dip"), ("extrapolated", "extrapolated")):
        for entry in report.get(part, ()):
            lengths = entry.get("lengths") or [entry.get("length", ""), ""]
            row = {"observable": entry["observable"], "length": lengths[0]}
            row |= {"next_length": lengths[-1], **scanned(entry, keys)}
            row |= {"axis": entry["axis"], "status": status or entry["status"]}
            row |= {k: entry.get(k, "") for k in ("value", "error", "binder", "binder_error")}
            rows.append(row)
    return to_csv(rows)


def exponents_csv(report: Mapping[str, Any], keys: Sequence[str]) -> str:
    rows = []
    for entry in report["exponents"]:
        row = {"name": entry["name"], "observable": entry["observable"]}
        row |= dict.fromkeys((key for key in keys if key != "length"), "") | scanned(entry, keys)
        row |= {k: entry[k] for k in ("at", "value", "error", "lengths", "chi2", "dof", "quality")}
        for fit in ("without_shortest", "effective"):
            row |= {fit: entry[fit]["value"], f"{fit}_error": entry[fit]["error"]}
        rows.append(row | {"warnings": "; ".join(entry["warnings"])})
    return to_csv(rows)


LAYOUTS: dict[str, dict[str, Callable[..., str]]] = {
    "summary": {"table": summary_table, "csv": summary_csv},
    "crossings": {"table": crossings_table, "csv": crossings_csv},
    "exponents": {"table": exponents_table, "csv": exponents_csv},
}
