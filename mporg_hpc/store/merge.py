"""Join the shards of a job array."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path

from ..errors import InputError
from ..text import identity
from .assemble import assemble, tidy
from .compare import changed_inputs, changed_shapes, differences, joined_versions
from .donor import Donor
from .layout import Header, Retry, Shapes, Shards
from .legacy import OLDER_PRECISION, OLDER_SWEEPS, is_legacy, keeps_double, upgraded
from .lock import holds_data, locked


def merge(paths: Sequence[Path], output: Path, note: Callable[[str], None] | None = None) -> int:
    """Put every sample of `paths` into `output`, which keeps those that it has already.

    Returns how many samples were met a second time, and left out. `note` is told if
    samples of an older method join today's.
    """
    donors = [Donor(path) for path in paths]
    with locked(output) as target:
        if holds_data(target) and not any(target.samefile(path) for path in paths):
            donors.append(Donor(output))
        older = [donor for donor in donors if is_legacy(donor.stored)]
        newer = [donor for donor in donors if donor not in older]
        for donor in older if newer else ():
            donor.header = upgraded(donor.stored, newer[0].header.job["method"])
        headers = [donor.header for donor in donors]
        largest = max(donors, key=lambda donor: len(donor.header.points) * donor.header.samples)
        header = dataclasses.replace(
            _widest(largest.header, headers),
            shards=_union(donors),
            versions=joined_versions(*(each.versions for each in headers)),
        )
        for donor in donors:
            found = differences(donor.header, header)
            changed = changed_inputs(donor.header.inputs, header.inputs)
            _refuse(donor, largest, found + [f"{name}: other content" for name in changed])
        header = _with_all_columns(header, headers)
        for donor in donors:
            _refuse(donor, largest, changed_shapes(donor.header, header))
        if note and newer and any(donor.has_older_sweeps() for donor in older):
            note(OLDER_SWEEPS)
        if note and any(keeps_double(d.stored) and not keeps_double(d.header) for d in older):
            note(f"{OLDER_PRECISION}; the other samples did not")
        repeated = assemble(target, header, donors)
        tidy(target)
        return repeated


def _refuse(donor: Donor, largest: Donor, found: list[str]) -> None:
    if found:
        raise InputError(
            f"{donor.path} and {largest.path} are not parts of one job:\n  " + "\n  ".join(found)
        )


def _widest(header: Header, others: Sequence[Header]) -> Header:
    """One shard may have gained samples, and others a correction, observables or retries."""
    alike = [header, *(other for other in others if other.points == header.points)]
    richest = max(alike, key=lambda other: len(other.job["run"]["observables"]))
    run = richest.job["run"] | {key: header.job["run"][key] for key in ("samples", "seed")}
    job = {"model": header.job["model"], "method": header.job["method"], "run": run}
    most = max(alike, key=lambda other: other.job.get("correction", {}).get("samples", 0))
    if most.correction:
        job["correction"] = most.job["correction"]
    retries = _all_retries([other.retries for other in others])
    corrections = _all_retries([other.correction_retries for other in others])
    if last := corrections if most.correction else retries:
        job["retry"] = last[-1].settings
    inputs = richest.inputs | header.inputs
    return dataclasses.replace(
        header, job=job, inputs=inputs, retries=retries, correction_retries=corrections
    )


def _all_retries(ladders: Sequence[Sequence[Retry]]) -> tuple[Retry, ...]:
    steps = [retry for ladder in sorted(ladders, key=len, reverse=True) for retry in ladder]
    return tuple({identity(retry.settings): retry for retry in steps}.values())


def _with_all_columns(header: Header, others: Sequence[Header]) -> Header:
    """Each slot gets every column that any file has for it."""
    known: dict[object, Shapes] = {}
    for other in others:
        for layer in other.layers:
            for point, shapes in enumerate(layer.shapes):
                had = known.get(key := layer.identity(point), {})
                known[key] = had | shapes if len(had) >= len(shapes) else shapes | had
    by_layer = [
        [dict(known.get(layer.identity(point), {})) for point in range(len(header.points))]
        for layer in header.layers
    ]
    for layer, points in zip(header.layers, by_layer, strict=True):
        if not all(points):
            raise InputError(
                f"some shards lack points {layer.place(points.index({}))}: run the same job on "
                "one of them first"
            )
    # A level or a retry that only some files have may be without the observables of others.
    names = {name for other in others for name in other.columns}
    for other in others:
        if other.job["run"]["observables"] != header.job["run"]["observables"]:
            gained = names - other.columns.keys() - {"energy_flow"}
            for points in by_layer[1:]:
                for own, first in zip(points, by_layer[0], strict=True):
                    own |= {name: shape for name, shape in first.items() if name in gained}
    return header.with_shapes(by_layer)


def _union(donors: Sequence[Donor]) -> Shards:
    splits = {donor.header.shards.count: donor for donor in donors}
    if 1 in splits:
        return Shards()
    if len(splits) > 1:
        held = "; ".join(f"{donor.path} holds {donor.header.shards}" for donor in splits.values())
        raise InputError(f"these shards come from different splits of the job: {held}")
    (count,) = splits
    members = {member for donor in donors for member in donor.header.shards.members}
    return Shards() if len(members) == count else Shards(count, tuple(sorted(members)))
