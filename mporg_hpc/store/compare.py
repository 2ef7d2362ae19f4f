"""Whether the samples of one job are also samples of another."""

from collections.abc import Mapping
from typing import Any

from ..job.keys import PREFIX
from ..text import brief, describe_point, identity
from .layout import Header


def differences(old: Header, new: Header, inputs: Mapping[str, str]) -> list[str]:
    """What keeps `new` from holding every sample of `old`, one line a cause.

    `inputs` are the digests of the new job's files, over as many rows as the old job used.
    """
    found = []
    for table in ("model", "method", "run"):
        before, after = old.job[table], new.job[table]
        for key in before | after:
            was, now = before.get(key), after.get(key)
            if key == "samples":
                lost = old.samples > new.samples
            elif key == "observables":
                lost = _choices(was) != _choices(now)
            else:
                lost = not _choices(was) <= _choices(now)
            if lost:
                found.append(f"{table}.{key}: {_change(was, now)}")
    found += _lost_correction(old, new)
    for name, digest in old.inputs.items():
        if inputs.get(name, digest) != digest:
            found.append(f"{name}: other content (SHA-256 {digest[:12]} -> {inputs[name][:12]})")
    if not new.shards.covers(old.shards):
        found.append(f"samples held: {old.shards} -> {new.shards}")
    if not found:
        shapes = {identity(new.parameters(p)): shapes for p, shapes in enumerate(new.shapes)}
        for p, before_shapes in enumerate(old.shapes):
            if before_shapes != (after_shapes := shapes[identity(old.parameters(p))]):
                return [f"columns: {', '.join(before_shapes)} -> {', '.join(after_shapes)}"]
    return found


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
