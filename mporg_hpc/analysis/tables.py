"""Reports for people: tables that fit the terminal, or 80 columns where there is none."""

import shlex
import shutil
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .advice import MEANINGS
from .averages import DETAILS
from .scans import text
from .statistics import with_error

Entry = Mapping[str, Any]

UNCOVERED = "gap_unresolved"  # the one flag of [method] that matters under a correction


def line_width() -> int:
    return max(shutil.get_terminal_size().columns, 80)


def wrapped(sentence: str) -> str:
    return textwrap.fill(sentence, line_width(), subsequent_indent="  ", break_on_hyphens=False)


def continued(command: str) -> str:
    """Over as many lines as it needs, for a shell. An option stays with its value."""
    lines, words = [" "], iter(shlex.split(command))
    for word in words:
        part = shlex.join([word, next(words)] if word.startswith("-") else [word])
        if len(lines[-1]) + len(part) + 3 > line_width():
            lines.append("   ")
        lines[-1] += f" {part}"
    return " \\\n".join(lines)


def header_of(rows: Iterable[Entry]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def to_table(rows: Sequence[Mapping[str, str]], labels: Iterable[str] = ()) -> str:
    """Aligned columns, without those that hold nothing. What does not fit goes into further
    blocks below, each of which repeats the columns that are `labels`, and has no empty row."""
    names = [n for n in header_of(rows) if any(row.get(n, "-") != "-" for row in rows)]
    widths = {n: max(len(n), *(len(row.get(n, "-")) for row in rows)) for n in names}
    repeated = [name for name in labels if name in names]
    blocks: list[list[str]] = [[]]
    for name in names:
        too_wide = sum(widths[n] + 2 for n in blocks[-1]) + widths[name] > line_width()
        if too_wide and set(blocks[-1]) - set(repeated):
            blocks.append([*repeated])
        if name not in blocks[-1]:
            blocks[-1].append(name)
    texts: list[str] = []
    for block in blocks:
        own = set(block) - set(repeated)
        lines = [row for row in rows if not texts or any(row.get(n, "-") != "-" for n in own)]
        lines.insert(0, {name: name for name in block})
        cells = ([line.get(name, "-").rjust(widths[name]) for name in block] for line in lines)
        texts.append("\n".join(map("  ".join, cells)))
    return "\n\n".join(texts)


def scanned(entry: Entry, keys: Sequence[str]) -> dict[str, Any]:
    return {key: entry["parameters"][key] for key in keys if key in entry["parameters"]}


def label(entry: Entry, keys: Sequence[str]) -> dict[str, str]:
    return {key: text(value) for key, value in scanned(entry, keys).items()}


def observables(point: Entry) -> Iterator[tuple[str, Entry]]:
    others = ("parameters", "flags", "correction", "reference")
    return ((k, v) for k, v in point.items() if isinstance(v, Mapping) and k not in others)


def summary_table(summary: Entry, keys: Sequence[str]) -> str:
    points = summary["points"]
    algorithms = {point["parameters"]["algorithm"] for point in points}

    def shown(point: Entry) -> Iterator[tuple[str, Entry]]:
        """The rest is left to CSV and JSON."""
        for name, statistics in observables(point):
            fourth_moment = name.endswith("4") and f"binder_{name[:-1]}" in point
            hidden = name in DETAILS or (name == "log_gap" and "sdrg" not in algorithms)
            if not (hidden or fourth_moment or np.ndim(statistics["mean"])):
                yield name, statistics

    def means(point: Entry) -> Iterator[tuple[str, str]]:
        for name, statistics in shown(point):
            yield name, with_error(statistics["mean"], statistics["error"])
            if 3 in algorithms and name in ("energy", "gap"):  # outliers can rule the mean
                yield f"{name}_median", f"{statistics['median']:.6g}".replace("nan", "-")

    def shifts(point: Entry, kind: str) -> dict[str, str]:
        return {n: with_error(s[kind], s[f"{kind}_error"]) for n, s in shown(point) if kind in s}

    rows = [label(p, keys) | {"samples": count(p)} | dict(means(p)) for p in points]
    parts = [to_table(with_flags(rows, points), keys)]
    notes = explain_flags(points, "method")
    if corrected := [point for point in points if "correction" in point]:
        levels = [point["correction"] for point in corrected]
        rows = [
            label(p, keys) | {"samples": count(p["correction"])} | shifts(p, "bias")
            for p in corrected
        ]
        title = "The bias of [method], which the correction has removed from the averages above:"
        parts.append(f"{title}\n{to_table(with_flags(rows, levels), keys)}")
        notes = explain_flags([p for p in points if "correction" not in p], "method")
        notes += explain_flags(levels, "correction")
        flags = header_of(point["flags"] for point in corrected)
        if UNCOVERED in flags:
            notes.append(
                f"{UNCOVERED} in [method]: those gaps count as 0, so log_gap has no mean, and psi "
                'and z rest more on the samples of the correction; method.precision = "high" '
                "resolves them, unless the level is degenerate"
            )
        if covered := [flag for flag in flags if flag != UNCOVERED]:
            which = "other flags" if len(covered) < len(flags) else "flags"
            notes.append(f"{which} of [method] need no action: the correction covers those samples")
    if retried := [point for point in points if retries(point)]:
        rows = [
            label(p, keys)
            | {"retried": str(retries(p))}
            | {n: shift(s["retry_shift"], s["error"]) for n, s in shown(p) if "retry_shift" in s}
            for p in retried
        ]
        title = "How far the retries moved the averages above, and that in units of their errors:"
        parts.append(f"{title}\n{to_table(rows, keys)}")
    if paired := [point for point in points if "reference" in point]:
        reference = ", ".join(f"{k} = {text(v)}" for k, v in paired[0]["reference"].items())
        rows = [label(point, keys) | shifts(point, "difference") for point in paired]
        title = wrapped(f"Differences from {reference}, on the same samples:")
        parts.append(f"{title}\n{to_table(rows, keys)}")

    arrays = {n: None for p in points for n, s in observables(p) if np.ndim(s["mean"])}
    if arrays:
        notes.append(f"{', '.join(arrays)}: see --format csv or json, or `mporg plot`")
    undefined = {
        n: None for p in points for n, s in shown(p) if p["samples"] and np.isnan(s["mean"])
    }
    if undefined:
        notes.append(f"{', '.join(undefined)}: no mean where a sample has no value")
    parts += ["\n".join(map(wrapped, notes))] if notes else []
    parts += [f"{a['purpose']}:\n{continued(a['command'])}" for a in summary.get("advice", ())]
    return "\n\n".join(parts)


def retries(point: Entry) -> int:
    """How many samples were retried, at both levels. A user's observable may have that name."""
    counts = (level.get("retried") for level in (point, point.get("correction", {})))
    return sum(count for count in counts if isinstance(count, int))


def shift(value: float, error: float) -> str:
    if np.isnan(value):
        return "-"
    return f"{value:+.1e}" + (f" ({abs(value) / error:.2f})" if error > 0 else "")


def count(level: Entry) -> str:
    whole = level["samples"] == level["planned"]
    return str(level["samples"]) + ("" if whole else f"/{level['planned']}")


def with_flags(rows: list[dict[str, str]], levels: Sequence[Entry]) -> list[dict[str, str]]:
    counts = [{"failed": level["failed"], **level["flags"]} for level in levels]
    return [
        row | {name: str(found.get(name) or "-") for name in header_of(counts)}
        for row, found in zip(rows, counts, strict=True)
    ]


def explain_flags(levels: Sequence[Entry], table: str) -> list[str]:
    names = header_of(level["flags"] for level in levels)
    return [f"{name}: {MEANINGS.get(name, 'see the manual').format(table=table)}" for name in names]


def crossings_table(report: Entry, keys: Sequence[str]) -> str:
    def start(entry: Entry) -> dict[str, str]:
        return label(entry, keys) | {"observable": entry["observable"]}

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
    limits = [
        start(entry)
        | {
            "lengths": span(entry["lengths"]),
            entry["axis"]: with_error(entry["value"], entry["error"]),
            "quality": share(entry["quality"]),
        }
        for entry in report.get("extrapolated", ())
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
    labels = [k for k in keys if all(k != e["axis"] for e in report["crossings"])]
    labels += ["observable", "lengths"]
    parts = [to_table(crossings, labels) if crossings else "No two lengths have samples yet."]
    if any(entry["status"] == "none" for entry in report["crossings"]):
        parts.append("none: no crossing beyond the errors; widen the scan, or add samples")
    if limits:
        power = report["extrapolated"][0]["power"]
        parts.append(f"Extrapolated in L^-{power:g}:\n{to_table(limits, labels)}")
        if any(np.isnan(entry["value"]) for entry in report["extrapolated"]):
            parts[-1] += "\nA limit needs two single crossings or more."
    if dips:
        parts.append("Negative dips (a first-order sign if they deepen with the length):")
        parts[-1] += "\n" + to_table(dips, labels)
    return "\n\n".join(parts)


def exponents_table(report: Entry, keys: Sequence[str]) -> str:
    entries = report["exponents"]
    warnings = list(dict.fromkeys(warning for entry in entries for warning in entry["warnings"]))
    several = len({(e["name"], e["observable"]) for e in entries}) > len(
        {e["name"] for e in entries}
    )
    keys = [k for k in keys if len({text(e["parameters"].get(k)) for e in entries}) > 1]
    rows = []
    for entry in entries:
        row = {"exponent": entry["name"], "of": entry["observable"] if several else "-"}
        row |= label(entry, keys)
        if entry["axis"]:
            row[entry["axis"]] = f"{entry['at']:.4g}".replace("nan", "-")
        marks = "".join(f"[{warnings.index(warning) + 1}]" for warning in entry["warnings"])
        row["value"] = with_error(entry["value"], entry["error"]) + marks
        row |= {"lengths": span(entry["lengths"]), "quality": share(entry["quality"])}
        row["no shortest"] = with_error(**entry["without_shortest"])
        rows.append(row | {"effective": with_error(**entry["effective"])})
    notes = [
        "value: with corrections to scaling; effective: without them",
        "no shortest: the value once the shortest length is left out",
        *(f"[{number}] {warning}" for number, warning in enumerate(warnings, start=1)),
    ]
    return "\n".join([to_table(rows, ["exponent", "of", *keys]), "", *map(wrapped, notes)])


def span(lengths: Sequence[int]) -> str:
    return "-".join(map(str, sorted({*lengths[:1], *lengths[-1:]}))) or "-"


def share(quality: float) -> str:
    return f"{quality:.2f}".replace("nan", "-")
