"""What each flag means, and the command that mends the samples that carry it."""

import json
import os
import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..flags import flag_names
from ..job.keys import RETRIED, method_keys
from ..method import MAX_BOND, MAX_STATES
from ..store import Point, Results
from .pool import stored_points

Settings = dict[str, Any]

MEANINGS = {
    "gap_unresolved": "the gap is below floating-point resolution, and counts as 0, which leaves "
    'log_gap no mean, and psi and z no value; {table}.precision = "high" resolves it, unless the '
    "level is degenerate",
    "multiplet_cut": "a degenerate level was cut; it needs more {table}.states",
    "near_pole": "Algo 3 came near a pole and may overshoot; trust the median over the mean, "
    "or use more {table}.states",
    "unconverged": "the last sweep still changed the state; it needs more {table}.sweeps",
    "gap_unrefined": "the gap is rough, or Algo 4's, which is as a rule within 25%; under 1e-11 it "
    'needs {table}.precision = "high", except in Ising, Potts and Ashkin-Teller chains',
    "entropy_truncated": "a cut had more Schmidt values than could be kept; it needs more "
    "{table}.states",
    "states_capped": "a bond needed more states than it may have: {table}.max_states with sweeps, "
    "and {table}.states without",
    "state_unresolved": "the ground state is degenerate or undecided within its sector; nothing "
    'helps, unless {table}.precision is "double", or Algo 4 has no sweeps and too few states',
    "thermodynamics_rough": "the tree is a poor guide to the thermodynamics; it needs Algo 4 and "
    'more {table}.states, or at the lowest temperatures {table}.precision = "auto"; at weak '
    "disorder nothing may help",
}
_MORE_STATES = ("multiplet_cut", "near_pole", "entropy_truncated", "thermodynamics_rough")
_MOST_SWEEPS = 1000


def remedy(flag: str, method: Mapping[str, Any]) -> Settings:
    """The keys of a method to change for a flag; none if that cannot help."""
    if not isinstance(method["algorithm"], int):
        return {}
    states = {"states": min(2 * method["states"], MAX_STATES)}
    changes: Settings = {}
    if flag in ("gap_unresolved", "gap_unrefined"):
        changes = {"precision": "high"}
    elif flag == "unconverged":
        changes = {"sweeps": min(max(3 * method["sweeps"], 10), _MOST_SWEEPS)}
    elif flag == "states_capped" and method["sweeps"]:
        changes = {"max_states": min(max(2 * method["max_states"], 64), MAX_BOND)}
    elif flag == "state_unresolved" and method["precision"] == "double":
        changes = {"precision": "auto"}
    elif flag == "state_unresolved":
        changes = states if method["algorithm"] == 4 and not method["sweeps"] else {}
    elif flag in (*_MORE_STATES, "states_capped"):
        changes = states
    return {key: value for key, value in changes.items() if value != method[key]}


def commands(results: Results, points: Sequence[Point]) -> list[dict[str, str]]:
    """Each has a `purpose`, and the `command` that serves it."""
    found = []
    for run in getattr(results, "runs", [results]):
        own = [p for p in stored_points(points) if p._source is run.points[0]._source]
        best = [point.correction or point for point in own]
        if retry := _retry(best):
            purpose = "To solve the flagged samples again, in the same file"
            found.append({"purpose": purpose, "command": _command(run, "retry", retry, run.path)})
        cheap = [point for point in own if point.correction and "gap_unresolved" in _flags(point)]
        if any(remedy("gap_unresolved", method_keys(point.parameters)) for point in cheap):
            purpose = "To resolve the gaps of [method], which takes a new file"
            output = run.path.with_name(f"{run.path.stem}-high{run.path.suffix}")
            command = _command(run, "method", {"precision": "high"}, output)
            found.append({"purpose": purpose, "command": command})
    return found


def _flags(point: Point) -> list[str]:
    return flag_names(int(np.bitwise_or.reduce(point["flags"])))


def _retry(points: Iterable[Point]) -> Settings:
    """One table for all points: the last retry, tightened."""
    last: Settings = {}
    changes: Settings = {}
    flags: set[str] = set()
    for point in points:
        if point._waiting:  # the last one has not had its chance
            return {}
        last = point.retries[-1] if point.retries else {}
        for flag in _flags(point):
            method = method_keys(point.parameters)
            mended = remedy(flag, method | last)
            if not mended and flag not in last.get("flags", RETRIED):
                mended = {key: last[key] for key in remedy(flag, method)}
            for key, value in mended.items():
                if key not in changes or value > changes[key]:  # "high" comes after "auto"
                    changes[key] = value
                flags.add(flag)
    if not changes:
        return {}
    flags.update(last.get("flags", RETRIED))
    if flags >= set(RETRIED):
        flags = {"default", *flags.difference(RETRIED)}
    return last | changes | ({"flags": "+".join(sorted(flags))} if flags != {"default"} else {})


def _command(results: Results, table: str, settings: Settings, output: os.PathLike[str]) -> str:
    origin, shards = results._header.origin, results._header.shards
    job = min(os.path.relpath(origin.job), str(origin.job), key=len) if origin else "JOB.toml"
    given = {
        f"{table}.{key}": value if isinstance(value, str) else json.dumps(value)
        for key, value in settings.items()
        if value is not None
    }
    kept = [
        o for o in (origin.overrides if origin else ()) if o.partition("=")[0].strip() not in given
    ]
    words = ["mporg", "run", job, "-o", str(output)]
    if shards.count > 1 and len(shards.members) == 1:
        words += ["--shard", f"{shards.members[0]}/{shards.count}"]
    for override in (*kept, *(f"{key}={value}" for key, value in given.items())):
        words += ["--set", override]
    return shlex.join(words)
