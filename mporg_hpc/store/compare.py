"""Whether the samples of one job are also samples of another."""

from collections.abc import Collection, Mapping
from typing import Any

from ..job.keys import PREFIX
from ..measure.observables import in_order
from ..models.sources import REACH
from ..text import brief, describe_point, identity
from .layout import Header

Tables = dict[str, dict[str, Any]]


def widened(asked: Tables, old: Header) -> Tables:
    """The job that is asked for, with all that `old` holds beyond it and that a job can gain."""
    tables = {name: dict(table) for name, table in asked.items()}
    for name in ("model", "method"):
        for key, now in asked[name].items():
            if key in old.job[name] and _choices(now) < _choices(old.job[name][key]):
                tables[name][key] = old.job[name][key]
    run, before = tables["run"], old.job["run"]
    run |= {key: value for key, value in before.items() if run.get(key) is None}
    run["samples"] = max(run["samples"], old.samples)
    run["observables"] = in_order([*run["observables"], *before["observables"]])
    if old.correction:
        table = tables.setdefault("correction", dict(old.job["correction"]))
        if table["samples"] < old.correction.samples:
            table["samples"] = old.job["correction"]["samples"]
    return tables


def differences(old: Header, new: Header) -> list[str]:
    """What keeps the job of `new` from holding every sample of `old`, one line a cause."""
    found = []
    for table in ("model", "method", "run"):
        before, after = old.job[table], new.job[table]
        for key in before | after:
            was, now = before.get(key), after.get(key)
            if key == "samples":
                lost = old.samples > new.samples
            elif table == "run" and was is None:  # a key that came with an observable
                lost = False
            elif table == "run" and key != "observables":
                lost = was != now
            else:
                lost = not _choices(was) <= _choices(now)
            if lost:
                found.append(f"{table}.{key}: {_change(was, now)}")
    found += _lost_correction(old, new)
    if not new.shards.covers(old.shards):
        found.append(f"samples held: {old.shards} -> {new.shards}")
    return found


def changed_inputs(
    old: Mapping[str, str], new: Mapping[str, str], redone: Collection[str] = ()
) -> list[str]:
    """The coupling files and functions whose content differs, apart from the functions `redone`.

    Where both sides know what each function reaches, the rest of its files does not count.
    """
    changed = [name for name, digest in old.items() if new.get(name, digest) != digest]
    functions = [name for name in old if name in new and f"{name}{REACH}" in (*old, *new)]
    sources = [name for name in changed if name.endswith((".py", ".so"))]

    def differs(name: str) -> bool:
        if (reach := f"{name}{REACH}") in old and reach in new:
            return reach in changed
        return name in changed or bool(sources)

    code = [name for name in functions if name not in redone and differs(name)]
    data = [n for n in changed if n.removesuffix(REACH) not in functions and n not in sources]
    return data + code + (sources if code or not functions else [])


def changed_shapes(old: Header, new: Header, dropped: Collection[str] = ()) -> list[str]:
    shapes = {identity(new.parameters(p)): shapes for p, shapes in enumerate(new.shapes)}
    for point, before in enumerate(old.shapes):
        after = shapes[identity(old.parameters(point))]
        for name, shape in before.items():
            if after.get(name, shape) != shape and name not in dropped:
                return [f"the shape of {name}: {shape} -> {after[name]}"]
    return []


def _lost_correction(old: Header, new: Header) -> list[str]:
    if old.correction is None:
        return []
    if new.correction is None:
        return [f"correction: {describe_point(old.job['correction'])} -> none"]
    found = []
    if min(old.correction.samples, new.samples) > new.correction.samples:
        found.append(f"correction.samples: {old.correction.samples} -> {new.correction.samples}")
    given = old.job["correction"] | new.job["correction"]
    for key, was in old.correction.job["method"].items():
        now = new.correction.job["method"][key]
        if key.removeprefix(PREFIX) in given and was != now:
            found.append(f"correction.{key.removeprefix(PREFIX)}: {_change(was, now)}")
    return found


def joined_versions(*records: Mapping[str, str]) -> dict[str, str]:
    """Each package's version, or its versions with " | " between them."""
    joined: dict[str, dict[str, None]] = {}
    for record in records:
        for name, versions in record.items():
            joined.setdefault(name, {}).update(dict.fromkeys(versions.split(" | ")))
    return {name: " | ".join(versions) for name, versions in joined.items()}


def _choices(value: Any) -> set[Any]:
    return set(map(identity, value if isinstance(value, list) else [value]))


def _change(was: Any, now: Any) -> str:
    change = f"{brief(was)} -> {brief(now)}"
    if "..." not in change:
        return change
    # The change may lie in the part that was cut off.
    if isinstance(was, list):
        kept = _choices(now)
        dropped = [value for value in was if identity(value) not in kept]
        return f"{change}, without {brief(dropped)}" if dropped else change
    if isinstance(was, dict) and isinstance(now, dict):
        pairs = zip(was.get("values", ()), now.get("values", ()), strict=False)
        for i, (a, b) in enumerate(pairs):
            if a != b:
                return f"values[{i}] = {a} -> {b}"
    return change
